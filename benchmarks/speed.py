"""What control costs beside SUMO itself, timed as whole processes with default outputs.

    python -m benchmarks.speed                  every part, about an hour
    python -m benchmarks.speed floor help       only these
    python -m benchmarks.speed --quick town     short runs, once each, less the cost of starting

Runs on Linux and macOS. A vehicle-step is one vehicle on the road for one step. Times are CPU
time, which other work on the machine changes little. The parts `traci`, `ecos`, `help` and
`gui` use the clock.
"""

import argparse
import compileall
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path
from statistics import median

import sumolib

from benchmarks.crowded_roads import JAM_APPROACH_M, write_corridor, write_jam, write_town

ROOT = Path(__file__).resolve().parent.parent
PRODUCT = (sys.executable, str(ROOT / "run_cosim.py"))
STEP_S = 0.1
CONTROLLERS = ("ocbf", "slot")
QUIET = ("--no-step-log", "--no-warnings")
TARGETS = {
    "ocbf": 2.5,
    "slot": 3.0,
    "ocbf, compiled": 1.6,
    "slot, compiled": 2.0,
}  # x the bare loop
HALF_CAVS_TARGET = 1.5  # x all CAVs
DEMAND_TARGET = 1.5  # x normal demand


@dataclass(frozen=True)
class Timing:
    cpu_s: float
    wall_s: float
    peak_mb: float
    output: str
    steps: int = 0  # vehicle-steps anywhere on the road
    zone_steps: int = 0
    simulated_s: float = 0.0

    @property
    def step_us(self) -> float:
        return 1e6 * self.cpu_s / self.steps

    def __str__(self) -> str:
        text = f"{self.cpu_s:8.2f} s {self.peak_mb:5.0f} MB"
        if self.steps:
            text += f" {self.steps:11,} vehicle-steps {self.step_us:7.1f} µs each"
        return text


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


class Bench:
    """The parts of the benchmark. Each times its own yardstick, because machines drift."""

    def __init__(
        self,
        folder: Path,
        hour_s: float,
        short_s: float,
        repeats: int,
        compiled: Path | None,
        quick: bool,
    ) -> None:
        self.compiled, self.quick = compiled, quick
        self._start_s: dict[str, float] = {}
        self.folder, self.hour_s, self.short_s, self.repeats = folder, hour_s, short_s, repeats

    def _product(self, *options: object, program: Sequence[object] = PRODUCT) -> Timing:
        out = self.folder / "run"
        timing = time_process([*program, *options, "--out", out, "--overwrite"], self.folder)
        summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
        if not summary["complete"]:
            print(f"  (this run was incomplete: {' '.join(summary['warnings'])})")
        counts = summary["vehicles"]
        return replace(
            timing,
            steps=counts["network_steps"],
            zone_steps=counts["steps"],
            simulated_s=summary["end_s"],
        )

    def _run(self, *options: object, program: Sequence[object] = PRODUCT) -> Timing:
        """A quick run would be mostly start-up, so the time of a nearly empty run is taken off."""
        timing = self._product(*options, program=program)
        if not self.quick:
            return timing
        if (key := str(program)) not in self._start_s:
            empty = [*program, "--duration", 5, "--out", self.folder / "empty", "--overwrite"]
            self._start_s[key] = min(time_process(empty, self.folder).cpu_s for _ in range(2))
        if timing.cpu_s <= self._start_s[key]:
            sys.exit("A run took no longer than its start. Give a greater --duration.")
        return replace(timing, cpu_s=timing.cpu_s - self._start_s[key])

    def _loop(self, name: str, *arguments: object) -> Timing:
        """One of the loops beside this file. In a quick run, only the loop itself is timed."""
        command = [sys.executable, Path(__file__).with_name(name), *arguments, *QUIET]
        timing = time_process(command, self.folder)
        loop_s, steps = timing.output.splitlines()[-1].split()
        cpu_s = float(loop_s) if self.quick else timing.cpu_s
        return replace(timing, cpu_s=cpu_s, steps=int(steps))

    def _bare(self, config: Path) -> Timing:
        return self._loop("bare_loop.py", "-c", config)

    def _in_turns(
        self, first: Callable[[], Timing], second: Callable[[], Timing]
    ) -> tuple[Timing, Timing]:
        firsts, seconds = zip(*((first(), second()) for _ in range(self.repeats)), strict=True)
        return _median(firsts), _median(seconds)

    def _town(self) -> Path:
        return write_town(self.folder, self.hour_s / 3, STEP_S)

    def _hour(self, controller: str, program: Sequence[object] = PRODUCT) -> Timing:
        return self._run("--controller", controller, "--duration", self.hour_s, program=program)

    def _compiled_hour(self, controller: str) -> Timing:
        """Call it after the plain build's hour, whose results it must repeat."""
        results = self.folder / "run" / "vehicles.csv"
        plain, timing = results.read_bytes(), self._hour(controller, [self.compiled])
        if results.read_bytes() != plain:
            sys.exit(f"{self.compiled} gives other results. Was it built from this source?")
        return timing

    def _beside_an_hour(self, controller: str, *options: object) -> tuple[Timing, Timing]:
        """A run, and the mean of an ordinary hour before it and one after it."""
        before = self._hour(controller)
        timing = self._run("--controller", controller, *options)
        return timing, _median([before, self._hour(controller)])

    def floor(self) -> None:
        """The paper's demand: plain SUMO, the bare loop, and the product, in turns."""
        same = self.folder / "same"
        making = ("--controller", "human", "--driver", "krauss", "--duration", self.hour_s)
        time_process([*PRODUCT, *making, "--out", same], self.folder)
        config = same / "sumo" / "run.sumocfg"
        options = ["-c", config, *QUIET]
        turns: dict[str, list[Timing]] = defaultdict(list)
        for _ in range(self.repeats):
            turns["plain"].append(
                time_process([sumolib.checkBinary("sumo"), *options], self.folder)
            )
            for controller in CONTROLLERS:
                turns["bare"].append(self._bare(config))
                turns[controller].append(self._hour(controller))
                if self.compiled:
                    turns[f"{controller}, compiled"].append(self._compiled_hour(controller))
        bare = _median(turns["bare"])
        _show("plain sumo", _median(turns.pop("plain")))
        _show("bare libsumo loop", bare, _spread(turns.pop("bare")))
        for controller in turns:
            timing = _median(turns[controller])
            ratio = timing.step_us / bare.step_us
            in_zone = ratio * timing.steps / timing.zone_steps
            note = _against(ratio, "the bare loop", TARGETS[controller])
            note += f" ({in_zone:.2f} x if only steps in the zone count)"
            _show(controller, timing, f"{_spread(turns[controller])}  {note}")

    def town(self) -> None:
        """A town's .sumocfg, against the bare loop on the same files."""
        config = self._town()
        self._over_bare(config, lambda name: self._run("--sumocfg", config, "--controller", name))

    def attach(self) -> None:
        """The town in a user's own libsumo loop, against the bare loop."""
        config = self._town()
        self._over_bare(config, lambda name: self._loop("attached_loop.py", name, "-c", config))

    def _over_bare(self, config: Path, run: Callable[[str], Timing]) -> None:
        for controller in CONTROLLERS:
            bare, timing = self._in_turns(partial(self._bare, config), partial(run, controller))
            _show("bare libsumo loop", bare)
            ratio = timing.step_us / bare.step_us
            _show(controller, timing, _against(ratio, "the bare loop", TARGETS[controller]))

    def half(self) -> None:
        """Half CAVs against all CAVs, for each vehicle-step, on the merge and in the town."""
        roads = {"merge": ("--duration", self.hour_s), "town": ("--sumocfg", self._town())}
        for (name, road), controller in product(roads.items(), CONTROLLERS):
            run = partial(self._run, *road, "--controller", controller)
            full, half = self._in_turns(run, partial(run, "--set", "penetration=0.5"))
            note = _against(half.step_us / full.step_us, "all CAVs", HALF_CAVS_TARGET)
            _show(f"{name}, {controller}", half, f"{note} ({half.cpu_s / full.cpu_s:.2f} x in all)")

    def demand(self) -> None:
        """Ten times the demand on `intersection` over normal demand, for each vehicle-step."""
        for controller in CONTROLLERS:
            run = partial(self._run, "--scenario", "intersection", "--controller", controller)
            usual, ten = self._in_turns(
                partial(run, "--duration", self.hour_s),
                partial(run, "--duration", self.hour_s / 12, "--set", "demand_scale=10"),
            )
            _show(f"{controller}, normal", usual)
            note = _against(ten.step_us / usual.step_us, "normal demand", DEMAND_TARGET)
            _show(f"{controller}, ten times", ten, note)

    def traci(self) -> None:
        """The product over a socket."""
        self._slow_path("traci", "--backend", "traci")

    def ecos(self) -> None:
        """The product with cvxpy and ECOS, as a direct implementation would be."""
        self._slow_path("ECOS", "--solver", "ecos")

    def _slow_path(self, name: str, *options: str) -> None:
        """Two short runs tell start-up from the cost of a step, so start-up counts only once."""
        long, fast = self._beside_an_hour("ocbf", *options, "--duration", self.short_s)
        long, fast = _by_clock(long), _by_clock(fast)  # much of it is waiting for a socket
        _show(f"{name}, {self.short_s:g} s", long)
        hour_s, how = long.cpu_s, "measured"
        if self.short_s != self.hour_s:
            short = _by_clock(self._product(*options, "--duration", self.short_s / 6))
            _show(f"{name}, {self.short_s / 6:g} s", short)
            each_s = (long.cpu_s - short.cpu_s) / (long.zone_steps - short.zone_steps)
            hour_s, how = long.cpu_s + each_s * (fast.zone_steps - long.zone_steps), "projected"
        print(
            f"  {name} takes {hour_s:.1f} s ({how}) for {self.hour_s:g} s of demand: "
            f"{hour_s / fast.cpu_s:.1f} x the default's {fast.cpu_s:.1f} s"
        )

    def long(self) -> None:
        """Ten times the duration."""
        for controller in CONTROLLERS:
            ten, one = self._beside_an_hour(controller, "--duration", 10 * self.hour_s)
            _show(controller, ten, f"{ten.cpu_s / one.cpu_s:.2f} x as long")

    def jam(self) -> None:
        """Many vehicles at once: a jam in one long zone."""
        roads = write_jam(self.folder, self.hour_s / 12)
        self._crowded(*roads, "--set", f"zone_length={JAM_APPROACH_M}")

    def corridor(self) -> None:
        """Many vehicles at once: a motorway with 30 on-ramps."""
        self._crowded(*write_corridor(self.folder, 30, self.hour_s / 12))

    def _crowded(self, network: Path, routes: Path, *options: object) -> None:
        files = ("--net", network, "--routes", routes, "--set", f"step={STEP_S}")
        for controller in CONTROLLERS:
            crowded, usual = self._beside_an_hour(controller, *files, *options)
            at_once = [run.steps * STEP_S / run.simulated_s for run in (crowded, usual)]
            in_zone = (crowded.cpu_s / crowded.zone_steps) / (usual.cpu_s / usual.zone_steps)
            note = (
                f"{crowded.step_us / usual.step_us:.2f} x the usual ({in_zone:.2f} x in zones), "
                f"with {at_once[0]:.0f} vehicles at once against {at_once[1]:.0f}"
            )
            _show(controller, crowded, note)

    def help(self) -> None:
        """The time to answer --help."""
        timings = [time_process([*PRODUCT, "--help"], self.folder) for _ in range(9)]
        _show("--help", _by_clock(_median(timings)))

    def gui(self) -> None:
        """sumo-gui under Xvfb, at the paper's demand and its default pace, start-up included."""
        if not shutil.which("xvfb-run"):
            print("  not measured: xvfb-run is not installed")
            return
        timing = self._product(
            "--gui", "--duration", self.short_s, program=("xvfb-run", "-a", *PRODUCT)
        )
        _show("GUI", _by_clock(timing), f"{timing.simulated_s / timing.wall_s:.2f} x real time")


def _median(timings: Sequence[Timing]) -> Timing:
    middle = sorted(timings, key=lambda timing: timing.cpu_s)[len(timings) // 2]
    return replace(
        middle,
        cpu_s=median(timing.cpu_s for timing in timings),
        wall_s=median(timing.wall_s for timing in timings),
    )


def _by_clock(timing: Timing) -> Timing:
    return replace(timing, cpu_s=timing.wall_s)


def _against(ratio: float, yardstick: str, target: float) -> str:
    return f"{ratio:.2f} x {yardstick}, target {target:g}: {'met' if ratio <= target else 'MISSED'}"


def _spread(timings: Sequence[Timing]) -> str:
    times = [timing.cpu_s for timing in timings]
    return f"({min(times):.1f} to {max(times):.1f} s)"


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text(encoding="utf-8").splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, SUMO {version('eclipse-sumo')}"
    )


def _show(name: str, timing: Timing, note: str = "") -> None:
    print(f"  {name:18}{timing}  {note}".rstrip(), flush=True)


PARTS: dict[str, Callable[[Bench], None]] = {
    name: part for name, part in vars(Bench).items() if name[0] != "_"
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--duration", type=float, default=3600, help="of the main runs, s")
    parser.add_argument(
        "--short", type=float, default=120, help="of the traci, ECOS and GUI runs, s"
    )
    parser.add_argument(
        "--repeats", type=int, default=5, help="turns of a part with a target; the median counts"
    )
    parser.add_argument(
        "--compiled",
        type=lambda name: Path(name).absolute(),
        help="a compiled ocbf-traci, for floor",
    )
    parser.add_argument("--quick", action="store_true", help="under a minute a part, and rougher")
    if parser.parse_args().quick:
        parser.set_defaults(duration=600, short=20, repeats=1)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    print(hardware())
    compileall.compile_dir(ROOT / "ocbf_traci", quiet=1)  # as a first run does, where it may
    with tempfile.TemporaryDirectory(prefix="ocbf-speed-") as folder:
        bench = Bench(
            Path(folder), args.duration, args.short, args.repeats, args.compiled, args.quick
        )
        for name in args.parts or PARTS:
            print(f"{name}: {PARTS[name].__doc__}", flush=True)
            PARTS[name](bench)


if __name__ == "__main__":
    main()
