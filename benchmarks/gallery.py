"""Draw the README's pictures: humans and two controllers on the same arrivals.

python -m benchmarks.gallery
"""

import io
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

import ocbf_traci
from benchmarks.motorways import write_motorway
from benchmarks.results_tables import FIRST_SEED
from ocbf_traci.report.figures import house_style

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
DRIVERS = {"human": "Humans", "ocbf": "ocbf", "slot": "slot"}
FROM_S, TO_S, SAMPLE_S = 60, 150, 0.5


@dataclass(frozen=True)
class Picture:
    name: str
    settings: dict
    top_speed_mps: float
    shown_m: tuple[float, float]
    crossing: bool = False  # positions count from the centre, and not from west to east


def trajectories(settings: dict, controller: str) -> list[np.ndarray]:
    """For each vehicle, rows of time, x, y and speed."""
    rows = defaultdict(list)
    with ocbf_traci.Simulation(controller=controller, duration=TO_S, **settings) as simulation:
        for time_s in np.arange(0, TO_S + SAMPLE_S, SAMPLE_S):
            simulation.run_until(float(time_s))
            for each in simulation.vehicles:
                state = simulation.time, each["x_m"], each["y_m"], each["speed_mps"]
                rows[each["id"]].append(state)
    return [np.array(track) for track in rows.values()]


def past_the_centre_m(track: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Distance along the way, which is negative on the arm that the vehicle came by."""
    places = track[:, 1:3] - centre
    driven = np.r_[0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1))]
    return driven - np.abs(places[0]).max()


def draw(picture: Picture) -> None:
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    panels = figure.subplots(1, len(DRIVERS), sharey=True)
    for axes, (controller, title) in zip(panels, DRIVERS.items(), strict=True):
        tracks, steps = trajectories(picture.settings, controller), []
        places = np.concatenate(tracks)[:, 1:3]
        centre = (places.min(axis=0) + places.max(axis=0)) / 2
        for track in tracks:
            along_m = past_the_centre_m(track, centre) if picture.crossing else track[:, 1]
            steps += pairwise(np.column_stack([track[:, 0], along_m, track[:, 3]]))
        steps = np.array(steps)
        scale = Normalize(0, picture.top_speed_mps)
        lines = LineCollection(steps[:, :, :2], array=steps[:, 1, 2], norm=scale, cmap="viridis")
        lines.set(linewidth=0.8, capstyle="round")
        axes.add_collection(lines)
        axes.grid(False)
        axes.set(title=title, xlabel="Time (s)", xlim=(FROM_S, TO_S), ylim=picture.shown_m)
    panels[0].set_ylabel("Past the centre (m)" if picture.crossing else "Along the road (m)")
    figure.colorbar(lines, ax=panels, label="Speed (m/s)", pad=0.01)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    Image.open(png).convert("RGB").quantize(160).save(IMAGES / f"{picture.name}.png", optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as place, house_style():
        on_ramp = write_motorway(Path(place), "short-ramp", FIRST_SEED)
        crossing = {"scenario": "intersection", "seed": FIRST_SEED}
        draw(Picture("merge", {"scenario": "merge", "seed": FIRST_SEED}, 34, (0, 500)))
        draw(Picture("on-ramp", {"sumocfg": on_ramp}, 34, (300, 1200)))
        draw(Picture("intersection", crossing, 16, (-120, 40), crossing=True))


if __name__ == "__main__":
    main()
