"""Carry a study out: run what is missing, save each run as it ends, then write the tables."""

import json
import tempfile
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Literal

from ocbf_traci.cosim.options import refuse_unsafe
from ocbf_traci.errors import InputError
from ocbf_traci.report.study.axes import COST, STANDING, TRIP, concerns, swept_axes
from ocbf_traci.report.study.data import read_study
from ocbf_traci.report.study.findings import overloads
from ocbf_traci.results.files import write_csv
from ocbf_traci.results.folder import LISTING, held
from ocbf_traci.results.notices import NOTHING_CONTROLLED, OVERLOADED
from ocbf_traci.scenario.prepare import CONFIG, ROUTES, prepare, zones_to_control
from ocbf_traci.scenario.shipped import DRIVERS
from ocbf_traci.settings import Settings
from ocbf_traci.study.cluster import check_address, run_on_cluster
from ocbf_traci.study.inputs import Inputs, digest, versions
from ocbf_traci.study.paper import published
from ocbf_traci.study.plan import Case, longest_first
from ocbf_traci.study.process import Job, Outcome, available_cores, run_locally
from ocbf_traci.study.reference import read_reference
from ocbf_traci.study.rows import Row, run_row
from ocbf_traci.study.statistics import summary_rows
from ocbf_traci.study.store import StudyFolder
from ocbf_traci.study.trips import match_trips

MAX_JOBS = 1024
MAX_WARNINGS = 5


@dataclass(frozen=True)
class Question:
    """What a study asks. Where and how fast it runs changes no result, and is not in here."""

    kind: Literal["compare", "paper"]
    base: Settings
    cases: Sequence[Case]
    command: str
    hindsight: bool = False
    axes: Sequence[str] = STANDING  # the settings that have a column
    reference: str | None = None


def processes_for(jobs: int | None, scheduler: str | None) -> int:
    """Check where a study is to run, and say how many runs this machine would make at once."""
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"--jobs is {jobs}. Give the number of runs at once, 1 to {MAX_JOBS}.")
    if scheduler:
        check_address(scheduler)
    return jobs or available_cores()


def _check_files(settings: Settings) -> set[str]:
    """Find bad input before a folder is made, or cleared. Gives the files made for SUMO to read."""
    with tempfile.TemporaryDirectory(prefix="ocbf-study-") as folder:
        plan = prepare(settings, Path(folder))
        if settings.is_controlled:
            refuse_unsafe(plan.option)
        zones_to_control(plan.network, settings)
        made = {path.name for path in Path(folder).iterdir()}
    return made | {CONFIG, ROUTES, "view.xml", LISTING}


def _deciding_measure(question: Question) -> str:
    """Whole trips, wherever a queue can stand outside the zones or a zone can be missing."""
    outside = any(
        run.own_files or run.signals != "keep" or run.metering != "none"
        for run in (case.settings for case in question.cases)
    )
    return TRIP if outside else COST


class Study:
    """A question and its folder. Without `out`, the folder is named after the question."""

    def __init__(self, question: Question, out: Path | None) -> None:
        self.question = question
        self.runs = {case.run: case.settings for case in question.cases}
        keys = [case.keys for case in question.cases]
        swept = swept_axes(keys, question.axes)
        chosen = question.reference
        self._reference = read_reference(chosen, keys, question.axes) if chosen else None
        self.failures: dict[str, str] = {}
        self.pending: list[str] = []
        self._inputs = Inputs()
        marks = {run: self._fingerprint(settings) for run, settings in self.runs.items()}
        alphas = sorted({case.keys["alpha"] for case in question.cases})
        name = digest(json.dumps([sorted(marks.items()), alphas]).encode())[:8]
        inputs: dict[str, str] = {}
        for settings in self.runs.values():
            inputs |= self._inputs.digests(settings)
        self.folder = StudyFolder(
            out or Path("runs", f"{question.kind}-{name}"),
            {
                "kind": question.kind,
                "command": question.command,
                "settings": question.base.model_dump(mode="json"),
                "seeds": sorted({settings.seed for settings in self.runs.values()}),
                "axes": swept,
                "columns": list(question.axes),
                "reference": chosen,
                "alphas": alphas,
                "hindsight": question.hindsight,
                "versions": versions(),
                "installed": versions(),
                "inputs": inputs,
                "runs": marks,
            },
            self.runs,
        )
        # Runs differ in their files only by the user's drivers and what concerns humans, and
        # the baselines refuse no option.
        roads = [key for key in question.axes if key not in STANDING and concerns(key, "human")]
        samples = {
            (
                case.settings.is_controlled,
                case.settings.driver in DRIVERS or case.settings.driver,
                *(case.keys[key] for key in roads),
            ): case.settings
            for case in question.cases
        }
        self._prepared = tuple(set().union(*map(_check_files, samples.values())))

    @property
    def finished(self) -> int:
        """How many runs have their results stored."""
        return len(self.runs) - len(self.pending) - len(self.failures)

    @contextmanager
    def claim(self, overwrite: bool) -> Iterator[None]:
        """Hold the folder, and find the runs that it still lacks."""
        with held(self.folder.path):
            self.folder.open(overwrite)
            self.pending = [run for run in longest_first(self.runs) if not self.folder.summary(run)]
            yield

    def execute(
        self, processes: int, scheduler: str | None, tell: Callable[[str], None]
    ) -> Generator[Outcome, None, None]:
        """Run what is missing, and yield each outcome once it is saved."""
        if not self.pending:
            return
        jobs = [
            Job(
                run,
                self.runs[run].model_dump(mode="json"),
                self.question.hindsight,
                self._inputs.given_code(self.runs[run]),
                self._prepared,
            )
            for run in self.pending
        ]
        if scheduler:
            outcomes = run_on_cluster(jobs, self._inputs.parcel, scheduler, tell)
        else:
            outcomes = run_locally(jobs, processes)
        with closing(outcomes):
            for outcome in outcomes:
                if outcome.bad_input:
                    raise InputError(outcome.error)
                if outcome.error:
                    self.failures[outcome.run] = outcome.error
                    tell(f"Run {outcome.run} failed: {outcome.error}")
                else:
                    self.folder.save(outcome, self.runs[outcome.run])
                self.pending.remove(outcome.run)
                yield outcome
                if len(self.pending) == processes - 1:  # a core has just come free
                    for module in ("scipy.special", "ocbf_traci.report.figures"):
                        import_module(module)

    def rows(self) -> list[Row]:
        """The rows of runs.csv, from the stored runs alone."""
        folder = self.folder
        rows = [
            run_row(
                case,
                folder.summary(case.run),
                folder.run_folder(case.run),
                self.failures.get(case.run, ""),
            )
            for case in self.question.cases
        ]
        match_trips(rows, folder.run_folder)
        return rows

    def write_tables(self) -> list[Row]:
        """Write runs.csv and summary.csv, and return the summary."""
        folder, rows = self.folder, self.rows()
        ranked_by = _deciding_measure(self.question)
        summary = summary_rows(rows, ranked_by, self.question.axes, self._reference)
        if self.question.kind == "paper":
            summary = [row | published(row) for row in summary]
        write_csv(folder.path / "runs.csv", rows)
        write_csv(folder.path / "summary.csv", summary)
        simulated = sorted({row["sumo_version"] for row in rows} - {None})
        folder.update(
            versions=versions() | ({"sumo": " and ".join(simulated)} if simulated else {}),
            complete=not self.pending and not self.failures,
            failures=[{"run": run, "error": why} for run, why in sorted(self.failures.items())],
        )
        return summary

    def warnings(self) -> list[str]:
        """What runs say about the scenario: a warning of one run alone stays in its summary."""
        summaries = filter(None, map(self.folder.summary, self.runs))
        texts = (text for summary in summaries for text in summary["warnings"])
        # The study says this once for all runs. A signal that is compared with is no mistake.
        known = (OVERLOADED, *[NOTHING_CONTROLLED] * ("signals" in self.folder.manifest["axes"]))
        counts = Counter(text for text in texts if not text.startswith(known))
        seeds = len(self.folder.manifest["seeds"])
        usual = [text for text, count in counts.most_common(MAX_WARNINGS) if count >= seeds]
        return overloads(read_study(self.folder.path)) + usual

    def draw(self) -> None:
        from ocbf_traci.report.study import write_study_report

        drawn = write_study_report(self.folder.path)
        self.folder.update(drawn=[path.relative_to(self.folder.path).as_posix() for path in drawn])

    def _fingerprint(self, settings: Settings) -> str:
        parts = [settings.model_dump(mode="json"), self._inputs.digests(settings), versions()]
        return digest(json.dumps([*parts, self.question.hindsight], sort_keys=True).encode())
