"""Measure the tables of docs/results.md.

    python -m benchmarks.results [NAME ...] [--write]

Each run is saved as it ends, so the same command goes on where it was stopped. After a change to
the package, everything is measured anew.
"""

import argparse
import re
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path

from benchmarks.results_cells import incidents
from benchmarks.results_runs import Run, Study, StudyRun
from benchmarks.results_tables import SECTIONS
from ocbf_traci import OcbfError
from ocbf_traci.results.files import write_atomic

PAGE = Path(__file__).resolve().parent.parent / "docs" / "results.md"
IMAGES = PAGE.with_name("images")


def runs_of(name: str) -> list[Run | StudyRun]:
    runs = dict.fromkeys(run for table in SECTIONS[name] for run in table.runs)
    return sorted(runs, key=lambda run: run.seed)


def jobs_of(names: list[str]) -> list[Run | Study]:
    return list(dict.fromkeys(run.job for name in names for run in runs_of(name)))


def measure(runs: list[Run | Study], folder: Path, jobs: int) -> None:
    """A run that fails is reported, and the others go on."""
    folder.mkdir(parents=True, exist_ok=True)
    pool = ProcessPoolExecutor(jobs, get_context("spawn"))
    try:
        started = {pool.submit(run.measure, folder): run for run in runs}
        for count, future in enumerate(as_completed(started), 1):
            try:
                future.result()
                print(f"{count}/{len(runs)} {started[future]}", file=sys.stderr)
            except OcbfError as error:
                print(f"{count}/{len(runs)} {started[future]} FAILED: {error}", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)


def section(name: str, folder: Path) -> str:
    summaries = [summary for run in runs_of(name) if (summary := run.stored(folder))]
    return "\n\n".join([*(t.markdown(folder) for t in SECTIONS[name]), incidents(summaries)])


def write(page: Path, sections: dict[str, str]) -> None:
    text = page.read_text(encoding="utf-8")
    for name, tables in sections.items():
        found = re.search(f"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if not found:
            sys.exit(f"{page} has no place for {name}. Add <!-- {name} --> and <!-- end -->.")
        text = f"{text[: found.start(1)]}{tables}\n{text[found.end(1) :]}"
    write_atomic(page, text)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the tables of docs/results.md.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument(
        "--out", type=Path, default=Path("runs/results"), help="where runs are kept"
    )
    parser.add_argument("--jobs", type=int, default=2, help="runs at once")
    parser.add_argument("--stored", action="store_true", help="show what is kept; run nothing")
    parser.add_argument(
        "--write", action="store_true", help="put them into the page, and their figures"
    )
    arguments = parser.parse_args()
    names, folder = arguments.names or list(SECTIONS), arguments.out
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"there is no table {unknown[0]!r}. Choose from {', '.join(SECTIONS)}.")
    if arguments.jobs < 1:
        parser.error("--jobs must be at least 1.")

    def missing() -> list[Run | Study]:
        return [job for job in jobs_of(names) if not job.file(folder).exists()]

    if not arguments.stored:
        try:
            measure(missing(), folder, arguments.jobs)
        except KeyboardInterrupt:
            sys.exit(f"Stopped with {len(missing())} runs to go. The same command goes on.")
    sections = {name: section(name, folder) for name in names}
    print("\n\n".join(f"## {name}\n\n{tables}" for name, tables in sections.items()))
    if left := missing():
        sys.exit(f"{len(left)} runs are not measured, so the page is left as it is.")
    if arguments.write:
        write(PAGE, sections)
        for job in jobs_of(names):
            if isinstance(job, Study):
                shutil.copy(job.file(folder), IMAGES)


if __name__ == "__main__":
    main()
