"""Carry a study out from the command line, with progress on standard error."""

import shutil
import sys
from contextlib import closing
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ocbf_traci.comparison.study import Study as StoredStudy
from ocbf_traci.comparison.study import read_study
from ocbf_traci.errors import OcbfError
from ocbf_traci.report.study.alerts import alerts_of, warnings_of
from ocbf_traci.report.study.findings import conclude
from ocbf_traci.report.study.tables import leading_tables, study_tables
from ocbf_traci.report.tables import PIPE_WIDTH, Table
from ocbf_traci.study.batch import Question, Study, processes_for


def run_in_terminal(
    question: Question, out: Path | None, overwrite: bool, jobs: int | None, scheduler: str | None
) -> int:
    """Run a study, write its files, print its table, and return the exit status."""
    processes = processes_for(jobs, scheduler)
    study = Study(question, out)
    with study.claim(overwrite):
        return _carry_out(study, processes, scheduler)


def run_and_tabulate(study: Study, processes: int, scheduler: str | None) -> None:
    """For a study whose folder is held."""
    try:
        _run_with_progress(study, processes, scheduler)
    except (KeyboardInterrupt, OcbfError):
        if study.finished:
            study.write_tables()
            _say(f"{study.finished} of {len(study.runs)} runs are kept in {study.folder.path}.")
            _say("The same command resumes the study.")
        raise
    study.write_tables()


def _carry_out(study: Study, processes: int, scheduler: str | None) -> int:
    run_and_tabulate(study, processes, scheduler)
    if len(study.failures) < len(study.runs):
        print_summary(read_study(study.folder.path))
        study.draw()
        print(f"Report: {study.folder.path / 'report.html'}")
    if study.failures:
        _say(f"{len(study.failures)} of {len(study.runs)} runs failed, as runs.csv records.")
        _say("The same command tries them again, and keeps the others.")
    return 1 if study.failures else 0


def print_summary(study: StoredStudy) -> None:
    """The report's first screen. The conclusion comes last, where the eye is."""
    for warning in warnings_of(study):
        _say(f"Warning: {warning}")
    for table in leading_tables(study, study_tables(study)):
        print_table(table)
    print(*alerts_of(study), *conclude(study), sep="\n\n", end="\n\n")


def print_table(table: Table) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else PIPE_WIDTH
    print(table.title, table.text(width), table.note, sep="\n", end="\n\n")


def _run_with_progress(study: Study, processes: int, scheduler: str | None) -> None:
    total = len(study.runs)
    done = total - len(study.pending)
    if done:
        _say(f"Resuming {study.folder.path}: {done} of {total} runs are done already.")
    console = Console(stderr=True)
    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        disable=not console.is_terminal,
        refresh_per_second=2,
        transient=True,
    )
    with bar, closing(study.execute(processes, scheduler, _say)) as outcomes:
        task = bar.add_task("Runs", total=total, completed=done)
        for count, outcome in enumerate(outcomes, done + 1):
            bar.advance(task)
            if not console.is_terminal:
                _say(f"{count}/{total} {outcome.run}")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
