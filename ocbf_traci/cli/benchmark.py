"""`benchmark`: the published benchmarks of mixed traffic, beside the published figures."""

import argparse
from pathlib import Path

from ocbf_traci.cli.compare import add_study_options, command_line
from ocbf_traci.cli.options import parse_assignment, user_path
from ocbf_traci.cli.status import stop_gently_on_signals
from ocbf_traci.comparison.benchmarks import BENCHMARKS

SEEDS = 3
FOLDER = Path("runs", "benchmark")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenarios", nargs="*", metavar="SCENARIO", help=f"of {', '.join(BENCHMARKS)} (all)"
    )
    parser.add_argument(
        "--controllers",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="beside human and uncoordinated; yours is MODULE:NAME "
        "(default: follower-stopper pi-saturation ocbf slot)",
    )
    parser.add_argument(
        "--set",
        nargs="+",
        action="extend",
        metavar="KEY=VALUE",
        help="a setting for every road, or params.NAME of your controller",
    )
    parser.add_argument(
        "--out", type=user_path, default=FOLDER, metavar="DIR", help=f"where to write ({FOLDER})"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the runs in --out")
    add_study_options(parser, SEEDS)


def main(args: argparse.Namespace) -> int:
    from ocbf_traci.study.benchmark import plan_benchmark, run_benchmark

    changes, first = dict(map(parse_assignment, args.set or ())), args.first_seed or 0
    seeds = range(first, first + (SEEDS if args.seeds is None else args.seeds))
    names = [name.strip().casefold() for name in args.scenarios]
    questions = plan_benchmark(names, args.controllers or (), seeds, changes, command_line())
    changed = [f"{key}={value}" for key, value in changes.items() if not key.startswith("params")]
    stop_gently_on_signals()
    return run_benchmark(questions, changed, args.out, args.overwrite, args.jobs, args.scheduler)
