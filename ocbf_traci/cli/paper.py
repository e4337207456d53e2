"""`paper`: the paper's Table I and its two figures, beside the published values."""

import argparse

from ocbf_traci.cli.compare import add_study_options, command_line, run_study
from ocbf_traci.cli.options import user_path

FULL_SEEDS, FULL_DURATION_S = 5, 3600.0
QUICK_SEEDS, QUICK_DURATION_S = 3, 600.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quick",
        action="store_true",
        help=f"{QUICK_SEEDS} seeds of {QUICK_DURATION_S:g} s, in place of the full study",
    )
    parser.add_argument(
        "--duration",
        type=float,
        metavar="SECONDS",
        help=f"time during which vehicles arrive (default: {FULL_DURATION_S:g})",
    )
    parser.add_argument("--out", type=user_path, metavar="DIR", help="the study's folder")
    parser.add_argument("--overwrite", action="store_true", help="replace the study in --out")
    add_study_options(parser, FULL_SEEDS)


def main(args: argparse.Namespace) -> int:
    from ocbf_traci.scenario.load import load_settings
    from ocbf_traci.study.batch import Question
    from ocbf_traci.study.paper import paper_cases

    seeds = QUICK_SEEDS if args.quick else FULL_SEEDS
    duration_s = QUICK_DURATION_S if args.quick else FULL_DURATION_S
    base = load_settings(
        "merge",
        duration=duration_s if args.duration is None else args.duration,
        seed=args.first_seed or 0,
    )
    cases = paper_cases(base, seeds if args.seeds is None else args.seeds)
    return run_study(Question("paper", base, cases, command_line()), args)
