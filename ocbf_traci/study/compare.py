"""A study from Python: what the `compare` command does, with its rows as the answer."""

import contextlib
import operator
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocbf_traci.errors import InputError, OcbfError, RunError
from ocbf_traci.own_code import OwnCode
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.settings import Settings
from ocbf_traci.study import DEFAULT_SEEDS, SHORT_FORMS
from ocbf_traci.study.batch import Question, Study, processes_for
from ocbf_traci.study.metrics import Metrics
from ocbf_traci.study.plan import axes_in, plan_comparison
from ocbf_traci.study.sweep import checked_methods, checked_sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ocbf_traci.report.notebook import Sheet, StudyDisplay

Controller = str | Callable[..., Any]


@dataclass(frozen=True)
class Comparison:
    """The rows of a study's runs.csv, summary.csv and zones.csv, and where they are."""

    runs: list[dict[str, Any]] = field(repr=False)
    summary: list[dict[str, Any]] = field(repr=False)
    out: Path | None
    _display: "StudyDisplay" = field(repr=False, compare=False)
    zones: list[dict[str, Any]] = field(repr=False, default_factory=list)

    def figure(self, name: str = "time-energy", measures: Sequence[str] = ()) -> "Figure":
        """A figure of the study's report, by the name of its file, or of a setting that it varies.

        Against a setting, `measures` chooses the panels, by their columns in `summary`.
        """
        return self._display.figure(name, _listed(measures))

    def table(self, name: str | None = None, measures: Sequence[str] = ()) -> "Sheet":
        """The main table, another by the name of its file, or one of chosen `measures`.

        It shows itself in a notebook, and its `latex()` is a booktabs tabular.
        """
        return self._display.table(name, _listed(measures))

    def __str__(self) -> str:
        return self._display.sheet.text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self._display.sheet.html()


def compare(
    scenario: str | Path | None = None,
    out: str | Path | None = None,
    *,
    controllers: Iterable[Controller] = (),
    alphas: Iterable[float] = (),
    drivers: Iterable[str | Path] = (),
    demand_scales: Iterable[float] = (),
    penetrations: Iterable[float] = (),
    delays: Iterable[float] = (),
    losses: Iterable[float] = (),
    triggers: Iterable[str] = (),
    methods: Mapping[str, Mapping[str, Any]] | None = None,
    metrics: Metrics | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    reference: Controller | None = None,
    seeds: int = DEFAULT_SEEDS,
    first_seed: int | None = None,
    hindsight: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> Comparison:
    """Run every combination over several seeds. The keywords are the command's options.

    `methods` names sets of settings, and `metrics` names functions of a run's result. Files are
    written only if `out` names a folder. Raises InputError, or RunError if every run fails.
    If only some fail, it warns, and their rows say why.
    """
    seeds = _count("seeds", seeds)
    processes = processes_for(None if jobs is None else _count("jobs", jobs), scheduler)
    if first_seed is not None:
        settings["seed"] = first_seed
    if not isinstance(vary, Mapping | None):
        raise InputError(f'vary = {vary!r}: give a dict, such as {{"headway": [1.8, 1.2]}}.')
    short = (controllers, alphas, drivers, demand_scales, penetrations, delays, losses, triggers)
    asked = [
        pair for pair in zip(SHORT_FORMS.values(), map(_listed, short), strict=True) if pair[1]
    ]
    asked += [(key, _listed(values)) for key, values in (vary or {}).items()]

    def load(**changes: Any) -> Settings:
        return load_settings(**{"scenario": scenario, **settings, **changes})

    base, sweep = checked_sweep(load, asked)
    own = checked_methods({} if methods is None else methods, base, load)
    cases = plan_comparison(base, sweep, seeds, load, named="controller" in settings, methods=own)
    chosen = None if reference is None else _label_of(reference, sweep.get("controller", ()))
    given: dict[str, Any] = {name: sweep[key] for name, key in SHORT_FORMS.items() if key in sweep}
    others = {key: values for key, values in sweep.items() if key not in SHORT_FORMS.values()}
    extras: dict[str, Any] = {"methods": own, "vary": others, "reference": chosen}
    extras |= {"seeds": seeds, "hindsight": hindsight}
    given |= {key: value for key, value in extras.items() if value}
    given |= {key: getattr(base, key, value) for key, value in settings.items()}
    words = [repr(str(scenario or base.scenario)), *(f"{k}={v!r}" for k, v in given.items())]
    call = f"ocbf_traci.compare({', '.join(words)})"
    metrics = {} if metrics is None else metrics
    question = Question("compare", base, cases, call, hindsight, axes_in(sweep), chosen, metrics)
    with contextlib.ExitStack() as stack:
        place = out or stack.enter_context(tempfile.TemporaryDirectory(prefix="ocbf-study-"))
        folder = Path(place).expanduser().absolute()
        study = Study(question, folder)
        try:
            with study.claim(overwrite):
                return _carry_out(study, processes, scheduler, stored=bool(out))
        except OSError as error:
            raise RunError(f"Cannot write to {folder}: {error}. Free some space.") from None


def _carry_out(study: Study, processes: int, scheduler: str | None, *, stored: bool) -> Comparison:
    def tell(news: str) -> None:
        if not study.failures:  # those are told together at the end
            warnings.warn(news, stacklevel=2)

    try:
        with contextlib.closing(study.execute(processes, scheduler, tell)) as outcomes:
            for _ in outcomes:
                pass
    except (KeyboardInterrupt, OcbfError) as error:
        if stored and study.finished:
            study.write_tables()
            error.add_note(f"The finished runs are in {study.folder.path}; the same call resumes.")
        raise
    tables = study.write_tables()
    if study.failures:
        run, why = min(study.failures.items())
        news = f"{len(study.failures)} of {len(study.runs)} runs failed. The first, {run}: {why}"
        if len(study.failures) == len(study.runs):
            raise RunError(news)
        warnings.warn(news, stacklevel=3)
    from ocbf_traci.report.notebook import StudyDisplay

    if stored:
        study.draw()
    for news in study.folder.manifest["failed_metrics"]:
        warnings.warn(news, stacklevel=3)
    out, display = study.folder.path if stored else None, StudyDisplay(study.folder.path)
    return Comparison(tables.runs, tables.summary, out, display, tables.zones)


def _listed(values: object) -> list[Any]:
    """One value stands for a list of one."""
    if isinstance(values, str | os.PathLike) or callable(values):
        return [values]
    return list(values) if isinstance(values, Iterable) else [] if values is None else [values]


def _count(name: str, value: Any) -> int:
    try:
        return operator.index(value)
    except TypeError:
        hint = " Seeds are counted from first_seed." if name == "seeds" else ""
        raise InputError(f"{name} = {value!r}: give how many, such as {name}=2.{hint}") from None


def _label_of(reference: Controller, controllers: Sequence[str]) -> str:
    if not callable(reference):
        return str(reference)
    given = (name for name in controllers if getattr(name, "code", None) is reference)
    return str(next(given, OwnCode(reference)))
