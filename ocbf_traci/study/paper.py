"""The cases of the paper's Table I."""

from ocbf_traci.settings import Settings
from ocbf_traci.study.plan import Case, plan_cases
from ocbf_traci.study.sweep import Sweep

ALPHAS = (0.01, 0.25, 0.4)
DEMAND_SCALES = (1.0, 0.5)


def paper_cases(base: Settings, seeds: int) -> list[Case]:
    """Table I at the stated demand and at half of it, with the fair baselines added."""
    sweeps: list[Sweep] = [
        {"controller": ["cbf"], "alpha": [0.25]},  # CBF has no α
        {"controller": ["human", "ocbf"], "alpha": ALPHAS, "noise": [False, True]},
    ]
    sweeps = [{**sweep, "demand_scale": DEMAND_SCALES} for sweep in sweeps]
    return [case for sweep in sweeps for case in plan_cases(base, sweep, seeds)]
