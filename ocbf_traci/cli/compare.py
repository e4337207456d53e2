"""`compare`: run every combination of some settings over several seeds."""

import argparse
import shlex
import sys
import tempfile
import tomllib
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocbf_traci.cli.options import add_run_options, parse_assignment, settings_from
from ocbf_traci.cli.status import stop_gently_on_signals
from ocbf_traci.errors import InputError
from ocbf_traci.study import DEFAULT_SEEDS, SHORT_FORMS

if TYPE_CHECKING:
    from ocbf_traci.settings import Settings
    from ocbf_traci.study.batch import Question

# Each short form of --vary, the type of its values, and what they are.
_SWEEPS: dict[str, tuple[type, str, str]] = {
    "controllers": (str, "NAME", "who drives (default: ocbf cbf slot steady human)"),
    "alphas": (float, "ALPHA", "weights of time against energy"),
    "drivers": (str, "DRIVER", "only these human drivers, in place of the usual four"),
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
        "--vary",
        nargs="+",
        action="extend",
        metavar="KEY=A,B",
        help="values to try for any setting, or for params.NAME of your own code",
    )
    group.add_argument(
        "--method",
        nargs="+",
        action="append",
        metavar=("NAME", "KEY=VALUE"),
        help="a row with settings of its own, such as: Mine controller=slot headway=1.2",
    )
    group.add_argument(
        "--reference",
        nargs="+",
        metavar="LABEL",
        help="the row that others are compared with, or KEY=VALUE (default: the best humans)",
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
    from ocbf_traci.study.plan import axes_in, plan_comparison
    from ocbf_traci.study.sweep import checked_methods, checked_sweep

    seed = {} if args.first_seed is None else {"seed": args.first_seed}
    load = partial(settings_from, args, **seed)
    asked = [(key, values) for name, key in SHORT_FORMS.items() if (values := getattr(args, name))]
    base, sweep = checked_sweep(load, [*asked, *map(_varied, args.vary or ())])
    seeds = DEFAULT_SEEDS if args.seeds is None else args.seeds
    given = {name: dict(map(parse_assignment, own)) for name, *own in args.method or ()}
    if len(given) < len(args.method or ()) or any("=" in name for name in given):
        raise InputError("Start each --method with a name of its own: --method Mine headway=1.2.")
    methods = checked_methods(given, base, load)
    cases = plan_comparison(base, sweep, seeds, load, named=bool(args.controller), methods=methods)
    reference = " ".join(args.reference) if args.reference else None
    question = Question(
        "compare", base, cases, command_line(), args.hindsight, axes_in(sweep), reference
    )
    _warn_of_overload([case.settings for case in cases])
    return run_study(question, args)


def _warn_of_overload(runs: list["Settings"]) -> None:
    """For the heaviest demand. At its end, the study names the lightest that overloads a road."""
    from ocbf_traci.results.notices import overload_notice
    from ocbf_traci.scenario.foresight import foreseen_overload
    from ocbf_traci.scenario.prepare import prepare, zones_to_control

    controlled = [each for each in runs if each.is_controlled and each.penetration]
    if not controlled:
        return
    heaviest = max(controlled, key=lambda each: each.demand_scale * each.least_headway)
    with tempfile.TemporaryDirectory(prefix="ocbf-study-") as folder:
        plan = prepare(heaviest, Path(folder))
        found = foreseen_overload(plan, zones_to_control(plan.network, heaviest), heaviest)
    if found:
        where = f" on edge {found.edge} at demand × {heaviest.demand_scale:g}"
        text = overload_notice(found.demand_vph, found.capacity_vph, heaviest.least_headway, where)
        print(f"Warning: {text}", file=sys.stderr, flush=True)


def _varied(assignment: str) -> tuple[str, list[Any]]:
    """As after --set, lists and quoted text are TOML, and other values stay text for now."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    key = key.replace("-", "_")
    if key and text.startswith(("[", "{", '"', "'")):
        try:
            return key, tomllib.loads(f"values = [{text}]")["values"]
        except tomllib.TOMLDecodeError:
            raise InputError(
                f"--vary {assignment}: write lists as in TOML, such as entry_speed=[10,15],[15,20]."
            ) from None
    values = [value.strip() for value in text.split(",")]
    if not (key and equals and all(values)):
        raise InputError(
            f"--vary {assignment}: write KEY=A,B,C with no spaces, such as --vary headway=1.8,1.2."
        )
    return key, values


def run_study(question: "Question", args: argparse.Namespace) -> int:
    from ocbf_traci.study.terminal import run_in_terminal

    stop_gently_on_signals()
    return run_in_terminal(question, args.out, args.overwrite, args.jobs, args.scheduler)


def command_line() -> str:
    return shlex.join(["ocbf-traci", *sys.argv[1:]])
