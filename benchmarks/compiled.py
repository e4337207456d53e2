"""Check that a compiled wheel gives the same results as the plain source, byte for byte.

    python -m benchmarks.compiled WHEEL [CASE ...]

It runs cases of the safety campaign with each. The exit status is 1 if any differs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import replace
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from benchmarks.campaign_cases import FIRST_WIDE_CASE, draw_case, write_case

ROOT = Path(__file__).resolve().parent.parent
DURATION_S = 60
COPIES_A_PLAN = 2100188  # its controller pickles views, and a coordinator gives those plans
COMPARED = ("vehicles.csv", "sumo/fcd.csv")
# In a process of its own, so that PYTHONPATH decides which build it is.
RUN = """
import sys
from pathlib import Path
import ocbf_traci.cosim.loop
from ocbf_traci.runner import run_settings
from ocbf_traci.scenario.load import load_settings
from benchmarks.compiled import short_case

print(ocbf_traci.cosim.loop.__file__)
settings = load_settings(**short_case(int(sys.argv[1])), fcd=True, fcd_format="csv")
run_settings(settings, Path("run"), report=False)
"""


def short_case(number: int) -> dict[str, object]:
    case = replace(draw_case(number), duration_s=DURATION_S)
    return write_case(case, Path("input")) | case.settings | {"stall_limit": 90}


def covering_cases() -> list[int]:
    """Few cases that between them have each road, controller, coordinator and setting."""
    seen: set[object] = set()
    numbers = [COPIES_A_PLAN]
    for number in range(FIRST_WIDE_CASE, FIRST_WIDE_CASE + 1000):
        case = draw_case(number)
        traits = {case.scenario, *case.settings, *case.variation}
        traits |= {value for value in case.settings.values() if isinstance(value, str)}
        if traits - seen:
            seen |= traits
            numbers.append(number)
    return numbers


def results(number: int, site: Path, suffix: str) -> list[bytes]:
    """The files that are compared, or none if the run failed."""
    with tempfile.TemporaryDirectory(prefix="ocbf-compiled-") as folder:
        done = subprocess.run(
            [sys.executable, "-c", RUN, str(number)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join((str(site), str(ROOT)))},
            capture_output=True,
            encoding="utf-8",
            check=False,
        )
        if done.returncode:
            print(f"With the package in {site}:", *done.stderr.splitlines()[-6:], sep="\n    ")
            return []
        if (loaded := done.stdout.splitlines()[0]) != str(site / f"ocbf_traci/cosim/loop{suffix}"):
            sys.exit(f"Python loaded {loaded}, and not loop{suffix}. Is the wheel a compiled one?")
        return [Path(folder, "run", name).read_bytes() for name in COMPARED]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("wheel", type=Path)
    parser.add_argument("cases", type=int, nargs="*", metavar="CASE")
    args = parser.parse_args()
    differing = 0
    with tempfile.TemporaryDirectory(prefix="ocbf-wheel-") as site:
        with zipfile.ZipFile(args.wheel) as wheel:
            wheel.extractall(site)
        for number in args.cases or covering_cases():
            compiled = results(number, Path(site), EXTENSION_SUFFIXES[0])
            same = bool(compiled) and compiled == results(number, ROOT, ".py")
            differing += not same
            print("same   " if same else "DIFFERS", number, draw_case(number), flush=True)
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
