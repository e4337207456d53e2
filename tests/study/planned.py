"""A study whose runs are made up by the test, for what needs no simulation."""

from pathlib import Path

from ocbf_traci.comparison.study import Study
from ocbf_traci.results.measures import MEASURES, TRIP
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.study.plan import axes_in, plan_comparison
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
        own = measures(case.keys | {"seed": (seed := case.settings.seed)})
        own = own if isinstance(own, dict) else {TRIP: own}
        runs.append(
            case.keys
            | dict.fromkeys(MEASURES, 0)
            | {"run": case.run, "seed": seed, "status": "ok", "controlled": 1}
            | own
            | {TRIP: own.get(TRIP, 1) * (0.99 + seed / 100)}
        )
    return study_of(runs, base, columns=axes, reference=reference, ranked_by=TRIP)


def study_of(runs, base, **manifest):
    usual = {"kind": "compare", "complete": True, "failures": [], "hindsight": False}
    usual["seeds"] = sorted({run["seed"] for run in runs})
    return Study(Path(), usual | {"settings": base.model_dump(mode="json")} | manifest, runs)
