"""Carry a study out: run what is missing, save each run as it ends, then write the tables."""

import json
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ocbf_traci.comparison.axes import STANDING, concerns, set_by_method, swept_axes
from ocbf_traci.comparison.reference import read_reference
from ocbf_traci.comparison.summary import summary_rows
from ocbf_traci.cosim.options import refuse_unsafe
from ocbf_traci.errors import InputError
from ocbf_traci.results.files import MAP_FILE, write_csv, write_json
from ocbf_traci.results.folder import LISTING, held
from ocbf_traci.results.measures import COST, TRIP
from ocbf_traci.results.zones import ZONE_COLUMNS, flat
from ocbf_traci.road.describe import streets
from ocbf_traci.scenario.prepare import CONFIG, ROUTES, prepare, zones_to_control
from ocbf_traci.scenario.shipped import DRIVERS
from ocbf_traci.settings import Settings
from ocbf_traci.study.cluster import check_address, run_on_cluster
from ocbf_traci.study.inputs import Inputs, digest, versions
from ocbf_traci.study.metrics import Metrics, add_metrics, check_metrics
from ocbf_traci.study.plan import Case, longest_first
from ocbf_traci.study.process import Job, Outcome, available_cores, run_locally
from ocbf_traci.study.rows import Row, match_bottlenecks, run_row
from ocbf_traci.study.store import StudyFolder
from ocbf_traci.study.trips import match_trips

MAX_JOBS = 1024


class Tables(NamedTuple):
    """The rows of a study's three files."""

    runs: list[Row]
    summary: list[Row]
    zones: list[Row]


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
    metrics: Metrics = field(default_factory=dict)


def processes_for(jobs: int | None, scheduler: str | None) -> int:
    """Check where a study is to run, and say how many runs this machine would make at once."""
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"--jobs is {jobs}. Give the number of runs at once, 1 to {MAX_JOBS}.")
    if scheduler:
        check_address(scheduler)
    return jobs or available_cores()


def _check_files(settings: Settings) -> tuple[set[str], dict[str, Any]]:
    """Find bad input before a folder is made or cleared. Gives SUMO's input files, and a map."""
    with tempfile.TemporaryDirectory(prefix="ocbf-study-") as folder:
        plan = prepare(settings, Path(folder))
        if settings.is_controlled:
            refuse_unsafe(plan.option)
        zones_to_control(plan.network, settings)
        made = {path.name for path in Path(folder).iterdir()}
    return made | {CONFIG, ROUTES, "view.xml", LISTING}, streets(plan.network)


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
        if chosen:
            read_reference(chosen, keys, question.axes)
        check_metrics(question.metrics, keys[0])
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
                "ranked_by": _deciding_measure(question),
                "metrics": list(question.metrics),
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
        others = dict.fromkeys(
            [*question.axes, *(key for row in keys for key in set_by_method(row))]
        )
        roads = [key for key in others if key not in STANDING and concerns(key, "human")]
        samples = {
            (
                case.settings.is_controlled,
                case.settings.driver in DRIVERS or case.settings.driver,
                *(case.keys[key] for key in roads),
            ): case.settings
            for case in question.cases
        }
        prepared, maps = zip(*map(_check_files, samples.values()), strict=True)
        self._prepared = tuple(set().union(*prepared))
        self._map = maps[0] if all(each == maps[0] for each in maps) else {**maps[0], "roads": []}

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

    def write_tables(self) -> Tables:
        """Write runs.csv, summary.csv and zones.csv, from the stored runs alone."""
        folder, cases = self.folder, self.question.cases
        summaries = {run: folder.summary(run) for run in self.runs}
        runs = [
            run_row(c, summaries[c.run], folder.run_folder(c.run), self.failures.get(c.run, ""))
            for c in cases
        ]
        match_trips(runs, folder.run_folder)
        match_bottlenecks(runs, summaries)
        failed_metrics = add_metrics(runs, self.question.metrics, folder.run_folder)
        zones = [
            {"run": case.run, **case.keys, "seed": case.settings.seed, **flat(zone)}
            for case in cases
            for zone in (summaries[case.run] or {}).get("zones", ())
        ]
        tables = Tables(runs, summary_rows(folder.manifest, runs), zones)
        for name, rows in tables._asdict().items():
            write_csv(folder.path / f"{name}.csv", rows, None if rows else ZONE_COLUMNS)
        write_json(folder.path / MAP_FILE, self._map)
        simulated = sorted({row["sumo_version"] for row in runs} - {None})
        folder.update(
            versions=versions() | ({"sumo": " and ".join(simulated)} if simulated else {}),
            complete=not self.pending and not self.failures,
            failures=[{"run": run, "error": why} for run, why in sorted(self.failures.items())],
            failed_metrics=failed_metrics,
        )
        return tables

    def draw(self) -> None:
        from ocbf_traci.report.study import write_study_report

        drawn = write_study_report(self.folder.path)
        self.folder.update(drawn=[path.relative_to(self.folder.path).as_posix() for path in drawn])

    def _fingerprint(self, settings: Settings) -> str:
        parts = [settings.model_dump(mode="json"), self._inputs.digests(settings), versions()]
        return digest(json.dumps([*parts, self.question.hindsight], sort_keys=True).encode())
