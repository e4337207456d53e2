"""Record the README's animation from the real sumo-gui.

xvfb-run -s "-screen 0 1400x900x24" python benchmarks/record_gui.py
"""

import tempfile
from pathlib import Path

from PIL import Image

from ocbf_traci.cosim import gui, launch
from ocbf_traci.cosim.loop import Cosimulation
from ocbf_traci.road.describe import describe
from ocbf_traci.road.zones import find_zones
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.scenario.prepare import LOG, prepare

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "images" / "merge.gif"
CLOSE_UP_M = (290, -38.08, 470, 19.92)
SIZE = (1080, 348)
START_S, LENGTH_S, STEPS_PER_FRAME = 30, 20, 2


def record(folder: Path) -> list[Path]:
    """Run the default scenario, and take a screenshot every few steps."""
    settings = load_settings(gui_speed=1000)
    plan = prepare(settings, folder)
    plan.inputs["gui-settings-file"] = [gui.add_view(settings, folder)]
    plan.options |= gui.window_options(settings)
    zones = find_zones(plan.network, settings.zone_length)
    shots = []
    with launch.in_subprocess(plan.arguments(), folder / LOG, gui=True) as sumo:
        simulation = Cosimulation(
            sumo, plan.network, zones, settings, arrivals=plan.demand, subscribe=True, paint=True
        )
        gui.show_zones(sumo, describe(plan.network, zones, settings))
        sumo.gui.setBoundary(gui.VIEW, *CLOSE_UP_M)
        for step in range(round((START_S + LENGTH_S) / settings.step)):
            if simulation.time_s >= START_S and step % STEPS_PER_FRAME == 0:
                shots.append(folder / f"{step}.png")
                sumo.gui.screenshot(gui.VIEW, str(shots[-1]), *SIZE)
            sumo.simulationStep()
            simulation.step()
    return shots[1:]  # the first is drawn before the view has taken its size


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        frames = [Image.open(shot).convert("RGB") for shot in record(Path(folder))]
    # One palette for all frames lets the file store only what moves.
    palette = frames[len(frames) // 2].quantize(64, method=Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    PICTURE.parent.mkdir(exist_ok=True)
    first.save(PICTURE, save_all=True, append_images=rest, duration=100, loop=0)
    print(f"{PICTURE}: {len(frames)} frames, {PICTURE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
