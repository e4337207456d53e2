"""Draw the manual's pictures of trajectories: speeds on the paper's merge, and a ring's waves.

python -m benchmarks.gallery
"""

import io
import math
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

import ocbf_traci
from benchmarks.results_runs import FIRST_SEED
from ocbf_traci.report.charts import PALETTE
from ocbf_traci.report.figures import house_style
from ocbf_traci.results.measures import HARD_BRAKING_MPS2

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "images" / "merge.png"
WAVES = PICTURE.with_name("waves.png")
RING_M, RING_S = 260, 300
DRIVERS = ("uncoordinated", "ocbf", "slot")
MERGE_M, SHOWN_M = 400, 500


def profiles(controller: str) -> tuple[np.ndarray, float]:
    """Each vehicle-step as two points of distance, speed and acceleration. And the share of
    vehicles that braked hard."""
    rows = defaultdict(list)
    with ocbf_traci.Simulation(controller=controller, seed=FIRST_SEED) as simulation:
        while not simulation.done:
            simulation.step()
            for each in simulation.vehicles:
                track, speed = rows[each["id"]], each["speed_mps"]
                driven_m = track[-1][0] + speed * simulation.settings.step if track else 0.0
                track.append((driven_m, speed, each["acceleration_mps2"]))
    steps = np.array([step for track in rows.values() for step in pairwise(track)])
    return steps, simulation.result.summary["safety"]["hard_braking_share"]


def draw() -> None:
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    panels = figure.subplots(1, len(DRIVERS), sharey=True)
    for axes, controller in zip(panels, DRIVERS, strict=True):
        steps, share = profiles(controller)
        is_hard = steps[:, 1, 2] < HARD_BRAKING_MPS2
        for chosen, colour, alpha in ((~is_hard, PALETTE[0], 0.12), (is_hard, PALETTE[1], 0.7)):
            lines = LineCollection(steps[chosen, :, :2], color=colour, alpha=alpha, linewidth=0.6)
            axes.add_collection(lines)
        axes.axvline(MERGE_M, color="#555555", linestyle="--", linewidth=0.8)
        axes.text(MERGE_M + 6, 1, "merge")
        axes.set_title(f"{controller}: {share:.0%} brake hard (orange)", fontsize=9)
        axes.set(xlabel="Distance driven (m)", xlim=(0, SHOWN_M), ylim=(0, 32))
    panels[0].set_ylabel("Speed of each vehicle (m/s)")
    _save(figure, PICTURE)


def laps(controller: str) -> np.ndarray:
    """Each vehicle's states on the ring: the time, its place, its speed, and 1 for a CAV."""
    states = []
    with ocbf_traci.Simulation("ring", controller=controller, seed=FIRST_SEED) as simulation:
        while not simulation.done and simulation.time < RING_S:
            simulation.step()
            for each in simulation.vehicles:
                place_m = math.atan2(each["y_m"], each["x_m"]) / math.tau % 1 * RING_M
                states.append((simulation.time, place_m, each["speed_mps"], each["kind"] == "cav"))
    return np.array(states)


def draw_waves() -> None:
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    panels = figure.subplots(2, 1, sharex=True)
    titles = {"human": "22 human drivers", "slot": "One of them is a CAV under slot (black)"}
    for axes, (controller, title) in zip(panels, titles.items(), strict=True):
        time_s, place_m, speed, is_cav = laps(controller).T
        dots = axes.scatter(time_s, place_m, 1.2, speed, cmap="plasma", vmin=0, vmax=9, linewidth=0)
        axes.scatter(time_s[is_cav > 0], place_m[is_cav > 0], 3, "black", linewidth=0)
        axes.set(title=title, ylabel="Place on the ring (m)", xlim=(0, RING_S), ylim=(0, RING_M))
        axes.grid(False)
    panels[-1].set_xlabel("Time (s)")
    figure.colorbar(dots, ax=panels, label="Speed (m/s)", pad=0.01, aspect=35)
    _save(figure, WAVES)


def _save(figure: Figure, path: Path) -> None:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130)
    Image.open(png).convert("RGB").quantize(256).save(path, optimize=True)


if __name__ == "__main__":
    with house_style():
        draw()
        draw_waves()
