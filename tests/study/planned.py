"""A study whose runs are made up by the test, for what needs no simulation."""

from pathlib import Path

from ocbf_traci.report.study.axes import TRIP
from ocbf_traci.report.study.data import Study
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.study.plan import axes_in, plan_comparison
from ocbf_traci.study.reference import read_reference
from ocbf_traci.study.rows import MEASURE_PATHS
from ocbf_traci.study.statistics import summary_rows
from ocbf_traci.study.sweep import checked_sweep


def planned(vary, seeds=1, **settings):
    """The base settings, the cases and the columns."""

    def load(**changes):
        return load_settings(**settings | changes)

    base, sweep = checked_sweep(load, vary.items())
    return base, plan_comparison(base, sweep, seeds, load, named=False), axes_in(sweep)


def study_with(measures, vary, reference=None, **settings):
    """`measures` gives a row's trip time, or a dict. The seeds spread times by a hundredth."""
    base, cases, axes = planned(vary, 3, **settings)
    runs = []
    for case in cases:
        own, seed = measures(case.keys), case.settings.seed
        own = own if isinstance(own, dict) else {TRIP: own}
        runs.append(
            case.keys
            | dict.fromkeys(MEASURE_PATHS, 0)
            | {"run": case.run, "seed": seed, "status": "ok", "controlled": 1}
            | own
            | {TRIP: own.get(TRIP, 1) * (0.99 + seed / 100)}
        )
    chosen = read_reference(reference, runs, axes) if reference else None
    manifest = {"kind": "compare", "columns": axes, "reference": reference}
    manifest["settings"] = base.model_dump(mode="json")
    return Study(Path(), manifest, summary_rows(runs, TRIP, axes, chosen), runs)
