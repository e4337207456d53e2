"""What control costs beside SUMO itself, timed as whole processes with default outputs.

    python -m benchmarks.speed                  every part, about a quarter of an hour
    python -m benchmarks.speed floor help       only these

Runs on Linux and macOS. A vehicle-step is one vehicle on the road for one step.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from statistics import median_low

import sumolib

from tests.generated_networks import Plan, write_network, write_xml

ROOT = Path(__file__).resolve().parent.parent
PRODUCT = (sys.executable, str(ROOT / "run_cosim.py"))
STEP_S = 0.1
CONTROLLERS = ("ocbf", "slot")


@dataclass(frozen=True)
class Timing:
    wall_s: float
    peak_mb: float
    output: str
    steps: int = 0  # vehicle-steps anywhere on the road
    zone_steps: int = 0
    simulated_s: float = 0.0

    @property
    def step_us(self) -> float:
        return 1e6 * self.wall_s / self.steps

    def __str__(self) -> str:
        text = f"{self.wall_s:8.2f} s {self.peak_mb:5.0f} MB"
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
    return Timing(wall_s, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), said)


class Bench:
    """The parts of the benchmark. Each measurement is made once, and shared between them."""

    def __init__(self, folder: Path, hour_s: float, short_s: float, repeats: int) -> None:
        self.folder, self.hour_s, self.short_s, self.repeats = folder, hour_s, short_s, repeats
        self.product = cache(self._product)

    def _median(self, command: Sequence[object], repeats: int) -> Timing:
        timings = [time_process(command, self.folder) for _ in range(repeats)]
        middle_s = median_low(timing.wall_s for timing in timings)
        return next(timing for timing in timings if timing.wall_s == middle_s)

    def _product(self, *options: object, repeats: int = 1, prefix: Sequence[str] = ()) -> Timing:
        out = self.folder / "run"
        timing = self._median([*prefix, *PRODUCT, *options, "--out", out, "--overwrite"], repeats)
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

    def hour(self, controller: str) -> Timing:
        options = ("--controller", controller, "--duration", self.hour_s)
        return self.product(*options, repeats=self.repeats)

    def floor(self) -> None:
        """The paper's demand: plain SUMO, the bare loop, and the product."""
        same = self.folder / "same"
        making = ("--controller", "human", "--driver", "krauss", "--duration", self.hour_s)
        time_process([*PRODUCT, *making, "--out", same], self.folder)
        options = ["-c", same / "sumo" / "run.sumocfg", "--no-step-log", "--no-warnings"]
        _show("plain sumo", self._median([sumolib.checkBinary("sumo"), *options], self.repeats))
        script = Path(__file__).with_name("bare_loop.py")
        bare = self._median([sys.executable, script, *options], self.repeats)
        bare = replace(bare, steps=int(bare.output.split()[-1]))
        _show("bare libsumo loop", bare)
        for controller in CONTROLLERS:
            timing = self.hour(controller)
            ratio = timing.step_us / bare.step_us
            in_zone = ratio * timing.steps / timing.zone_steps
            note = f"{ratio:.2f} x the bare loop ({in_zone:.2f} x if only steps in the zone count)"
            _show(controller, timing, note)

    def traci(self) -> None:
        """The product over a socket."""
        self._slow_path("traci", "--backend", "traci")

    def ecos(self) -> None:
        """The product with cvxpy and ECOS, as a direct implementation would be."""
        self._slow_path("ECOS", "--solver", "ecos")

    def _slow_path(self, name: str, *options: str) -> None:
        """Two short runs tell start-up from the cost of a step, so start-up counts only once."""
        fast = self.hour("ocbf")
        long = self.product(*options, "--duration", self.short_s)
        _show(f"{name}, {self.short_s:g} s", long)
        hour_s, how = long.wall_s, "measured"
        if self.short_s != self.hour_s:
            short = self.product(*options, "--duration", self.short_s / 6)
            _show(f"{name}, {self.short_s / 6:g} s", short)
            each_s = (long.wall_s - short.wall_s) / (long.zone_steps - short.zone_steps)
            hour_s, how = long.wall_s + each_s * (fast.zone_steps - long.zone_steps), "projected"
        print(
            f"  {name} takes {hour_s:.1f} s ({how}) for {self.hour_s:g} s of demand: "
            f"{hour_s / fast.wall_s:.1f} x the default's {fast.wall_s:.1f} s"
        )

    def long(self) -> None:
        """Ten times the duration."""
        for controller in CONTROLLERS:
            ten = self.product("--controller", controller, "--duration", 10 * self.hour_s)
            _show(controller, ten, f"{ten.wall_s / self.hour(controller).wall_s:.2f} x as long")

    def jam(self) -> None:
        """Many vehicles at once: three times the demand, with a short headway to pack them."""
        crowding = ("--demand-scale", 3, "--set", "headway=1.0")
        self._crowded(*crowding, "--duration", self.hour_s / 6)

    def corridor(self) -> None:
        """Many vehicles at once: a motorway with 30 on-ramps."""
        network, routes = write_corridor(self.folder, 30, self.hour_s / 12)
        self._crowded("--net", network, "--routes", routes, "--set", f"step={STEP_S}")

    def _crowded(self, *options: object) -> None:
        for controller in CONTROLLERS:
            usual, crowded = (
                self.hour(controller),
                self.product("--controller", controller, *options),
            )
            at_once = [run.steps * STEP_S / run.simulated_s for run in (crowded, usual)]
            in_zone = (crowded.wall_s / crowded.zone_steps) / (usual.wall_s / usual.zone_steps)
            note = (
                f"{crowded.step_us / usual.step_us:.2f} x the usual ({in_zone:.2f} x in zones), "
                f"with {at_once[0]:.0f} vehicles at once against {at_once[1]:.0f}"
            )
            _show(controller, crowded, note)

    def help(self) -> None:
        """The time to answer --help."""
        _show("--help", self._median([*PRODUCT, "--help"], 9))

    def gui(self) -> None:
        """sumo-gui under Xvfb, at the paper's demand and its default pace, start-up included."""
        if not shutil.which("xvfb-run"):
            print("  not measured: xvfb-run is not installed")
            return
        timing = self.product("--gui", "--duration", self.short_s, prefix=("xvfb-run", "-a"))
        _show("GUI", timing, f"{timing.simulated_s / timing.wall_s:.2f} x real time")


def write_corridor(folder: Path, ramps: int, duration_s: float) -> tuple[Path, Path]:
    """Traffic from each on-ramp leaves two sections later, so the whole road fills at once."""
    plan, section_m, speed = Plan(), 800, 30.0
    plan.node("leave0", 0, 0)
    flows = []
    for k in range(1, ramps + 1):
        x = (k - 1) * section_m
        places = {"join": (400, 0), "part": (600, 0), "leave": (800, 0), "on": (150, -70)}
        for name, (dx, y) in (places | {"off": (900, -40)}).items():
            plan.node(f"{name}{k}", x + dx, y)
        before = plan.edge(f"leave{k - 1}", f"join{k}", 2, speed, 2)
        beside = plan.edge(f"join{k}", f"part{k}", 3, speed, 2)
        after = plan.edge(f"part{k}", f"leave{k}", 2, speed, 2)
        ramp = plan.edge(f"on{k}", f"join{k}", 1, 22.0)
        plan.edge(f"leave{k}", f"off{k}", 1, 22.0)
        plan.connect(before, beside, [(0, 1), (1, 2)])
        plan.connect(ramp, beside, [(0, 0)])
        plan.connect(beside, after, [(1, 0), (2, 1)])
        last = min(k + 2, ramps)
        ends = {"from": ramp, "to": f"leave{last}-off{last}", "departSpeed": "max"}
        flows.append(
            ("flow", {"id": f"ramp{k}", "end": duration_s, "period": "exp(0.125)", **ends})
        )
    write_network(plan, folder / "corridor.net.xml")
    write_xml(folder / "corridor.rou.xml", "routes", flows)
    return folder / "corridor.net.xml", folder / "corridor.rou.xml"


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
    name: part for name, part in vars(Bench).items() if name[0] != "_" and name != "hour"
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
        "--repeats", type=int, default=3, help="of the main runs; the median counts"
    )
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    print(hardware())
    with tempfile.TemporaryDirectory(prefix="ocbf-speed-") as folder:
        bench = Bench(Path(folder), args.duration, args.short, args.repeats)
        for name in args.parts or PARTS:
            print(f"{name}: {PARTS[name].__doc__}", flush=True)
            PARTS[name](bench)


if __name__ == "__main__":
    main()
