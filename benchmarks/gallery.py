"""Draw the README's picture of the paper's merge: four drivers on the same arrivals.

python -m benchmarks.gallery
"""

import io
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

import ocbf_traci
from benchmarks.results_runs import FIRST_SEED
from ocbf_traci.report.figures import house_style

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "images" / "merge.png"
DRIVERS = {"human": "Humans", "steady": "steady", "ocbf": "ocbf", "slot": "slot"}
FROM_S, TO_S, SAMPLE_S = 60, 150, 0.5
SPEEDS_MPS, SHOWN_M = (10, 34), (0, 500)


def trajectories(controller: str) -> list[np.ndarray]:
    """For each vehicle, rows of time, place from west to east, and speed."""
    rows = defaultdict(list)
    with ocbf_traci.Simulation(controller=controller, duration=TO_S, seed=FIRST_SEED) as simulation:
        for time_s in np.arange(0, TO_S + SAMPLE_S, SAMPLE_S):
            simulation.run_until(float(time_s))
            for each in simulation.vehicles:
                rows[each["id"]].append((simulation.time, each["x_m"], each["speed_mps"]))
    return [np.array(track) for track in rows.values()]


def draw() -> None:
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    panels = figure.subplots(1, len(DRIVERS), sharey=True)
    for axes, (controller, title) in zip(panels, DRIVERS.items(), strict=True):
        steps = np.array([step for track in trajectories(controller) for step in pairwise(track)])
        scale = Normalize(*SPEEDS_MPS)
        lines = LineCollection(steps[:, :, :2], array=steps[:, 1, 2], norm=scale, cmap="viridis")
        lines.set(linewidth=0.8, capstyle="round")
        axes.add_collection(lines)
        axes.grid(False)
        axes.set(title=title, xlabel="Time (s)", xlim=(FROM_S, TO_S), ylim=SHOWN_M)
    panels[0].set_ylabel("From west to east (m)")
    figure.colorbar(lines, ax=panels, label="Speed (m/s)", pad=0.01, extend="both")
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    Image.open(png).convert("RGB").quantize(256).save(PICTURE, optimize=True)


if __name__ == "__main__":
    with house_style():
        draw()
