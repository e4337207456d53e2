"""What a large network costs before the first step, timed as whole processes.

    python -m benchmarks.start_up               grids of 30 x 30 and 95 x 95, about 3 minutes
    python -m benchmarks.start_up --sides 30 --net town.net.xml

Runs on Linux and macOS. The yardstick is plain `sumo`, which loads the network and ends.
"""

import argparse
import tempfile
from pathlib import Path

import sumolib

from benchmarks.speed import PRODUCT, hardware, time_process

BLOCK_M = 200
MOST_JUNCTIONS_IN_FULL = 1000


def write_grid(folder: Path, side: int) -> Path:
    network = folder / f"grid{side}.net.xml"
    shape = ["--grid", "--grid.number", side, "--grid.length", BLOCK_M, "--alphanumerical-ids=0"]
    time_process([sumolib.checkBinary("netgenerate"), *shape, "-o", network], folder)
    return network


def one_zone_run(folder: Path, network: Path) -> list[object]:
    """A minute of crossing traffic at one junction of a grid."""
    routes = folder / "crossing.rou.xml"
    routes.write_text(
        '<routes><flow id="east" from="0/1to1/1" to="1/1to2/1" end="60" period="6"/>'
        '<flow id="north" from="1/0to1/1" to="1/1to1/2" end="60" period="6"/></routes>',
        encoding="utf-8",
    )
    files = ["--net", network, "--routes", routes, "--out", folder / "run", "--overwrite"]
    return [*PRODUCT, "run", *files, "--zone", "1/1"]


def measure(folder: Path, network: Path, repeats: int, more: dict[str, list[object]]) -> None:
    commands: dict[str, list[object]] = {
        "plain sumo": [sumolib.checkBinary("sumo"), "-n", network, "--end", 0],
        "inspect": [*PRODUCT, "inspect", "--net", network],
        **more,
    }
    turns = [[time_process(each, folder) for each in commands.values()] for _ in range(repeats)]
    best = [min(timings, key=lambda each: each.wall_s) for timings in zip(*turns, strict=True)]
    for name, timing in zip(commands, best, strict=True):
        print(f"  {name:18}{timing}  {timing.wall_s / best[0].wall_s:5.1f} x", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sides", type=int, nargs="*", default=[30, 95], help="in junctions")
    parser.add_argument("--net", type=Path, nargs="*", default=[], help="other networks")
    parser.add_argument("--repeats", type=int, default=2, help="the quickest counts")
    args = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory(prefix="ocbf-start-up-") as name:
        folder = Path(name)
        for side in args.sides:
            print(f"A grid of {side} x {side}", flush=True)
            network = write_grid(folder, side)
            more = {"run, one zone": one_zone_run(folder, network)}
            if side * side <= MOST_JUNCTIONS_IN_FULL:
                more["inspect --json"] = [*PRODUCT, "inspect", "--net", network, "--json"]
            measure(folder, network, args.repeats, more)
        for network in (path.resolve() for path in args.net):
            print(network.name, flush=True)
            in_full: list[object] = [*PRODUCT, "inspect", "--net", network, "--json"]
            measure(folder, network, args.repeats, {"inspect --json": in_full})


if __name__ == "__main__":
    main()
