"""`compare`: run every combination of some settings over several seeds."""

import argparse
import shlex
import sys
from typing import TYPE_CHECKING

from ocbf_traci.cli.options import add_run_options, settings_from
from ocbf_traci.cli.status import stop_gently_on_signals
from ocbf_traci.study import DEFAULT_SEEDS

if TYPE_CHECKING:
    from ocbf_traci.study.batch import Question

# Each sweep's option, the type of its values, and what they are.
_SWEEPS: dict[str, tuple[type, str, str]] = {
    "controllers": (str, "NAME", "controllers to compare (default: ocbf cbf slot human)"),
    "alphas": (float, "ALPHA", "weights of time against energy"),
    "drivers": (str, "DRIVER", "only these human drivers, in place of the fair baselines"),
    "demand-scales": (float, "FACTOR", "factors on the demand"),
    "penetrations": (float, "SHARE", "shares of CAVs"),
    "delays": (float, "SECONDS", "message delays"),
    "losses": (float, "SHARE", "shares of messages lost"),
    "triggers": (str, "TRIGGER", "time, event or both"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to compare")
    for name, (kind, metavar, meaning) in _SWEEPS.items():
        group.add_argument(
            f"--{name}", nargs="+", action="extend", type=kind, metavar=metavar, help=meaning
        )
    group.add_argument(
        "--hindsight", action="store_true", help="add the best trajectories in hindsight (slow)"
    )
    add_study_options(parser, DEFAULT_SEEDS)
    add_run_options(parser)


def add_study_options(parser: argparse.ArgumentParser, default_seeds: int) -> None:
    group = parser.add_argument_group("the study")
    group.add_argument(
        "--seeds", type=int, metavar="N", help=f"how many (default: {default_seeds})"
    )
    group.add_argument("--first-seed", type=int, metavar="SEED", help="count them from here")
    group.add_argument("--jobs", type=int, metavar="N", help="runs at once (default: all cores)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def main(args: argparse.Namespace) -> int:
    from ocbf_traci.study.batch import Question
    from ocbf_traci.study.plan import Sweep, plan_comparison

    base = settings_from(args, **({} if args.first_seed is None else {"seed": args.first_seed}))
    axes = {name: getattr(args, name) or () for name in (n.replace("-", "_") for n in _SWEEPS)}
    seeds = DEFAULT_SEEDS if args.seeds is None else args.seeds
    cases = plan_comparison(base, Sweep(**axes), seeds, named=bool(args.controller))
    return answer(Question("compare", base, cases, command_line(), args.hindsight), args)


def answer(question: "Question", args: argparse.Namespace) -> int:
    from ocbf_traci.study.terminal import conduct

    stop_gently_on_signals()
    return conduct(question, args.out, args.overwrite, args.jobs, args.scheduler)


def command_line() -> str:
    return shlex.join(["ocbf-traci", *sys.argv[1:]])
