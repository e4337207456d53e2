"""What control costs beside a bare libsumo loop on the same files, against the targets.

    python -m benchmarks.speed                               the whole table
    python -m benchmarks.speed --duration 600 --repeats 1    quicker, but more of it is start-up

Runs on Linux and macOS. Times are the CPU time of whole processes with default outputs, for each
vehicle-step: one vehicle on the road for one step. The exit status is 1 if a target is missed.
"""

import argparse
import compileall
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import median

from testbed.town import write_town

ROOT = Path(__file__).resolve().parent.parent
PRODUCT = (sys.executable, str(ROOT / "run_cosim.py"))
# The bare loop's speed modes. On the merge SUMO's checks are off, or its drivers would jam where
# CAVs do not. In the town they stay on.
NO_CHECKS, ALL_CHECKS = 96, 31


@dataclass(frozen=True)
class Timing:
    """What one process took, and what it printed."""

    cpu_s: float
    wall_s: float
    peak_mb: float
    output: str

    def __str__(self) -> str:
        return f"{self.cpu_s:8.2f} s {self.peak_mb:5.0f} MB"


@dataclass(frozen=True)
class Row:
    """A measured figure, and the most that it may be."""

    name: str
    value: float
    target: float | None
    detail: str = ""

    @property
    def missed(self) -> bool:
        return self.target is not None and self.value > self.target

    def __str__(self) -> str:
        verdict = "MISSED" if self.missed else "met" if self.target else ""
        figures = f"{self.value:8.2f}{self.target or '':>8}"
        return f"{self.name:40}{figures}  {verdict:8}{self.detail}".rstrip()


def time_process(command: Sequence[object], folder: Path) -> Timing:
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), cwd=folder, stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        said = output.read()
    if process.returncode:
        sys.exit(f"{process.args} ended with status {process.returncode}:\n{said[-2000:]}")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Timing(usage.ru_utime + usage.ru_stime, wall_s, peak_mb, said)


def run_product(folder: Path, *options: object) -> Timing:
    return time_process([*PRODUCT, *options, "--out", folder / "run", "--overwrite"], folder)


def product_step_us(folder: Path, *options: object) -> float:
    cpu_s = run_product(folder, *options).cpu_s
    summary = json.loads((folder / "run" / "summary.json").read_text(encoding="utf-8"))
    if not summary["complete"]:
        sys.exit(f"The run with {options} is incomplete: {' '.join(summary['warnings'])}")
    return _each_us(cpu_s, summary["vehicles"]["network_steps"])


def loop_step_us(folder: Path, script: str, argument: object, config: Path) -> float:
    """The cost of a vehicle-step in one of the loops beside this file."""
    command = [sys.executable, Path(__file__).with_name(script), argument, "-c", config]
    timing = time_process([*command, "--no-step-log", "--no-warnings"], folder)
    return _each_us(timing.cpu_s, int(timing.output.split()[-1]))


def _each_us(cpu_s: float, steps: int) -> float:
    if not steps:
        sys.exit("No vehicle set off. Give a greater --duration.")
    return 1e6 * cpu_s / steps


def measure(folder: Path, duration_s: float, repeats: int) -> Iterator[Row]:
    def beside(
        name: str, target: float | None, bare: Callable[[], float], ours: Callable[[], float]
    ) -> Row:
        # In turns, because a machine's speed drifts.
        turns = [(bare(), ours()) for _ in range(repeats)]
        bare_us, our_us = map(median, zip(*turns, strict=True))
        detail = f"{our_us:.1f} µs against {bare_us:.1f} µs"
        return Row(f"{name}, times the bare loop", our_us / bare_us, target, detail)

    product, loop = partial(product_step_us, folder), partial(loop_step_us, folder)

    # A run of humans leaves the merge's demand in files that plain SUMO can read.
    merge = ("--duration", duration_s, "--seed", 1, "--controller")
    humans = [*PRODUCT, *merge, "human", "--driver", "krauss", "--out", folder / "humans"]
    time_process(humans, folder)
    bare = partial(loop, "bare_loop.py", NO_CHECKS, folder / "humans" / "sumo" / "run.sumocfg")
    yield beside("merge, ocbf", 4.5, bare, partial(product, *merge, "ocbf"))
    yield beside("merge, slot", 5.5, bare, partial(product, *merge, "slot"))

    config = write_town(folder, duration_s / 2)
    town = ("--sumocfg", config, "--controller", "slot")
    bare = partial(loop, "bare_loop.py", ALL_CHECKS, config)
    yield beside("town, slot", 5.5, bare, partial(product, *town))
    yield beside("town, half CAVs", 5, bare, partial(product, *town, "--penetration", 0.5))
    yield beside("town, attach", None, bare, partial(loop, "attached_loop.py", "slot", config))

    starts = [run_product(folder, "--duration", 5).cpu_s for _ in range(repeats)]
    yield Row("start-up, s", median(starts), 2)

    once_mb, tenfold_mb = (
        run_product(folder, "--duration", times * duration_s).peak_mb for times in (1, 10)
    )
    detail = f"{tenfold_mb:.0f} MB against {once_mb:.0f} MB"
    yield Row("peak memory at ten times the duration", tenfold_mb / once_mb, 1.25, detail)


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text(encoding="utf-8").splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, SUMO {version('eclipse-sumo')}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--duration", type=float, default=3600, help="of the merge, s; the town gets half"
    )
    parser.add_argument("--repeats", type=int, default=3, help="of each time; the median counts")
    args = parser.parse_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1.")
    print(hardware())
    print(f"{'':40}{'Measured':>8}{'Target':>8}")
    compileall.compile_dir(ROOT / "ocbf_traci", quiet=1)  # as a first run does, where it may
    missed = False
    with tempfile.TemporaryDirectory(prefix="ocbf-speed-") as folder:
        for row in measure(Path(folder), args.duration, args.repeats):
            print(row, flush=True)
            missed |= row.missed
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
