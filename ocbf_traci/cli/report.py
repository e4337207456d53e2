"""The `report` command: draw a run's or a study's report again."""

import argparse
import math
from pathlib import Path

from ocbf_traci.cli.options import user_path
from ocbf_traci.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=user_path, help="a run's or a study's folder")
    parser.add_argument(
        "--hindsight",
        action="store_true",
        help="add the best joint plan in hindsight to a short run's report",
    )
    parser.add_argument(
        "--start",
        metavar="SECONDS",
        type=float,
        default=0.0,
        help="simulated time at which a run's replay and trajectory figures start",
    )


def main(args: argparse.Namespace) -> int:
    folder: Path = args.folder
    if not 0 <= args.start < math.inf:
        raise InputError(f"--start is {args.start:g}. Give a time of 0 s or later.")
    is_benchmark = (folder / "benchmark.json").is_file()
    if is_benchmark or (folder / "study.json").is_file():
        if args.hindsight or args.start:
            raise InputError(
                f"{folder} holds a study, and --hindsight and --start are for a single run. "
                "Leave them out, or give the folder of a run."
            )
        from ocbf_traci.report.benchmark import write_benchmark_report
        from ocbf_traci.report.study import write_study_report

        page = write_benchmark_report(folder) if is_benchmark else write_study_report(folder)[0]
    elif (folder / "summary.json").is_file():
        from ocbf_traci.report.run import write_run_report

        page = write_run_report(folder, start_s=args.start, with_hindsight=args.hindsight)
    else:
        raise InputError(
            f"{folder} is not a folder with summary.json or study.json in it. "
            "Give the --out folder of run, compare, paper or benchmark."
        )
    print(f"Wrote {page}, with figures and tables in folders beside it.")
    return 0
