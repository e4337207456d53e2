"""Judge runs in which lane changes take time, from SUMO's trajectories.

    python -m benchmarks.lane_changes [FOLDER ...]

Each shipped scenario, and the network and routes in each FOLDER, is run with a 3 s lane change and
with sublanes. The exit status is 1 if a CAV overlaps another vehicle or breaks its headway.
"""

import argparse
import shutil
import sys
import tempfile
from itertools import product
from pathlib import Path

from ocbf_traci.runner import run_settings
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.scenario.shipped import SCENARIOS
from ocbf_traci.scenario.sumocfg import Sumocfg, write_sumocfg
from testbed.faults import judge_run

OPTIONS = {"3 s": {"lanechange.duration": "3"}, "sublanes": {"lateral-resolution": "0.8"}}


def copy_scenario(source: str, folder: Path, duration_s: float) -> dict[str, str]:
    """Put a scenario's files in a folder, and give its options."""
    if source in SCENARIOS:
        settings = load_settings(source, controller="human", duration=duration_s)
        run_settings(settings, folder.with_name("plain"), report=False)
        shutil.copytree(folder.with_name("plain") / "sumo", folder)
        options = Sumocfg(folder / "run.sumocfg").options
        return {name: value for name, value in options.items() if name != "output-prefix"}
    shutil.copytree(source, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    routes = sorted(folder.glob("*.rou.xml"))[-1]
    files = {"net-file": next(folder.glob("*.net.xml")).name, "route-files": routes.name}
    return files | {"step-length": "0.1"}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="*", metavar="FOLDER")
    parser.add_argument("--shipped", nargs="*", default=list(SCENARIOS))
    parser.add_argument("--controllers", nargs="+", default=["ocbf", "slot"])
    parser.add_argument("--duration", type=float, default=60, help="of the demand, s")
    args = parser.parse_args()
    failed = False
    print("scenario, changes, controller: vehicles, overlaps, violations, teleports, handovers")
    for source in (*args.shipped, *args.folders):
        with tempfile.TemporaryDirectory(prefix="ocbf-lane-changes-") as name:
            folder = Path(name, "input")
            options = copy_scenario(source, folder, args.duration)
            for kind, controller in product(OPTIONS, args.controllers):
                write_sumocfg(folder / "slow.sumocfg", options | OPTIONS[kind])
                settings = load_settings(
                    sumocfg=folder / "slow.sumocfg",
                    controller=controller,
                    duration=args.duration,
                    fcd=True,
                    fcd_format="csv",
                )
                result = run_settings(settings, Path(name, "run"), overwrite=True, report=False)
                verdict = judge_run(result)
                faults = (verdict.cav_overlaps, verdict.violations, verdict.teleports)
                counts = (verdict.vehicles, *map(len, faults), result.summary["handover_reasons"])
                print(f"{Path(source).name}, {kind}, {controller}:", *counts, flush=True)
                for sentence in (found[0] for found in faults if found):
                    print(f"    {sentence}")
                failed |= any(faults) or not result.summary["complete"]
                if not result.summary["complete"]:
                    print(f"    {result.summary['warnings'][0]}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
