"""The cases of the paper's Table I, and its published values."""

from ocbf_traci.settings import Settings
from ocbf_traci.study.plan import Case, plan_cases
from ocbf_traci.study.rows import Row
from ocbf_traci.study.sweep import Sweep

ALPHAS = (0.01, 0.25, 0.4)
DEMAND_SCALES = (1.0, 0.5)
_VISSIM = "human w99"  # W99 is Vissim's motorway model
_COLUMNS = ("published_travel_time_s", "published_energy", "published_objective")
# Xiao, Cassandras and Belta, Table I, by method, α and noise.
_PUBLISHED = {
    ("cbf", 0.25, False): (14.7539, 19.7241, None),
    (_VISSIM, 0.01, False): (31.5351, 17.0415, 19.2993),
    ("ocbf", 0.01, False): (22.6763, 6.7674, 8.4458),
    ("ocbf", 0.01, True): (22.7636, 8.8133, 10.4780),
    (_VISSIM, 0.25, False): (31.5351, 17.0415, 73.4767),
    ("ocbf", 0.25, False): (16.1588, 9.6914, 38.3694),
    ("ocbf", 0.25, True): (16.1811, 11.2944, 39.6146),
    (_VISSIM, 0.4, False): (31.5351, 17.0415, 107.3404),
    ("ocbf", 0.4, False): (14.4820, 14.6545, 53.3915),
    ("ocbf", 0.4, True): (14.4996, 16.4412, 54.5177),
}


def paper_cases(base: Settings, seeds: int) -> list[Case]:
    """Table I at the stated demand and at half of it, with the fair baselines added."""
    sweeps: list[Sweep] = [
        {"controller": ["cbf"], "alpha": [0.25]},  # CBF has no α
        {"controller": ["human", "ocbf"], "alpha": ALPHAS, "noise": [False, True]},
    ]
    sweeps = [{**sweep, "demand_scale": DEMAND_SCALES} for sweep in sweeps]
    return [case for sweep in sweeps for case in plan_cases(base, sweep, seeds)]


def published(row: Row) -> Row:
    """Table I's values for a row of summary.csv. They are empty where the table has no such row."""
    values = _PUBLISHED.get((row["label"], row["alpha"], row["noise"]), (None, None, None))
    return dict(zip(_COLUMNS, values, strict=True))
