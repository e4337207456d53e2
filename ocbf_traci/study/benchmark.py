"""Run the published benchmarks: a study for each road, and one report of them all."""

import contextlib
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ocbf_traci.comparison.benchmarks import BENCHMARKS
from ocbf_traci.comparison.scores import HUMAN, MANIFEST, UNCOORDINATED, read_benchmark
from ocbf_traci.control import plugins
from ocbf_traci.errors import InputError
from ocbf_traci.report.benchmark import opening_of, table_of, write_benchmark_report
from ocbf_traci.results.files import FORMAT, PAGE_FILE, read_versioned, write_json
from ocbf_traci.results.folder import held
from ocbf_traci.scenario.load import load_settings, revise
from ocbf_traci.scenario.validation import suggestion
from ocbf_traci.study.batch import Question, Study, processes_for
from ocbf_traci.study.plan import axes_in, plan_cases
from ocbf_traci.study.sweep import ROAD_KEYS
from ocbf_traci.study.terminal import print_table, run_and_tabulate

USUAL = ("follower-stopper", "pi-saturation", "ocbf", "slot")
_DESIRED_SPEED = "params.desired_speed"
_OWN_OPTIONS = {"controller": "--controllers", "seed": "--first-seed"}


def plan_benchmark(
    names: Sequence[str],
    controllers: Sequence[str],
    seeds: range,
    changes: Mapping[str, Any],
    command: str,
) -> dict[str, Question]:
    """By road. With no names it has them all, and with no controllers the usual ones."""
    for key in changes:
        if key in (*ROAD_KEYS, *_OWN_OPTIONS):
            remedy = f"Use {_OWN_OPTIONS[key]}." if key in _OWN_OPTIONS else "Use compare for that."
            raise InputError(f"A benchmark's {key} cannot be set with --set. {remedy}")
    for name in names:
        if name not in BENCHMARKS:
            raise InputError(
                f"{name!r} is not one of the benchmarks {', '.join(BENCHMARKS)}."
                + suggestion(name, BENCHMARKS)
            )
    return {
        name: _question(name, controllers or USUAL, seeds, changes, command)
        for name in names or BENCHMARKS
    }


def _question(
    name: str, controllers: Sequence[str], seeds: range, changes: Mapping[str, Any], command: str
) -> Question:
    base = load_settings(name, **{**changes, "seed": seeds.start})
    # Swept, so that each controller gets only the parameters that it takes.
    sweep: dict[str, list[Any]] = {f"params.{key}": [each] for key, each in base.params.items()}
    # The run ends with its arrivals, so that the backlog shows, and never sooner.
    base = revise(base, params={}, drain_limit=0, stall_limit=base.duration, gui=False)
    runs = [revise(base, controller=each) for each in (HUMAN, UNCOORDINATED, *controllers)]
    for settings in runs:
        plugins.check(settings)
    sweep["controller"] = list(dict.fromkeys(each.controller for each in runs))
    sweep["driver"] = [base.driver]
    if USUAL[0] in sweep["controller"]:
        sweep.setdefault(_DESIRED_SPEED, [BENCHMARKS[name].desired_speed_mps])
    cases = plan_cases(base, sweep, seeds.stop - seeds.start)
    return Question("compare", base, cases, command, axes=axes_in(sweep))


def run_benchmark(
    questions: Mapping[str, Question],
    changes: list[str],
    out: Path,
    overwrite: bool,
    jobs: int | None,
    scheduler: str | None,
) -> int:
    """Run what is missing, print the tables, write the report, and give the exit status."""
    processes = processes_for(jobs, scheduler)
    studies = {name: Study(question, out / name) for name, question in questions.items()}
    with held(out), contextlib.ExitStack() as claims:
        _refuse_others_files(out)
        for study in studies.values():  # so that all are checked before any is run
            claims.enter_context(study.claim(overwrite))
        for name, study in studies.items():
            print(f"{name}: {len(study.runs)} runs", file=sys.stderr, flush=True)
            run_and_tabulate(study, processes, scheduler)
        command = next(iter(questions.values())).command
        manifest = {"format": FORMAT, "command": command, "scenarios": list(studies)}
        write_json(out / MANIFEST, manifest | {"changes": changes})
        roads = read_benchmark(out)[1]
        for road in roads:
            print_table(table_of(road))
        opening = opening_of(roads, changes)
        print(*opening.alerts, *opening.findings, sep="\n\n", end="\n\n")
        print(f"Report: {write_benchmark_report(out)}")
    return 1 if any(study.failures for study in studies.values()) else 0


def _refuse_others_files(out: Path) -> None:
    if (out / MANIFEST).exists():
        read_versioned(out / MANIFEST)
    elif taken := [name for name in (PAGE_FILE, "figures", "tables") if (out / name).exists()]:
        raise InputError(f"{out / taken[0]} is not a benchmark's. Choose another --out.")
