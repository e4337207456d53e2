"""Whole trips are compared over the same vehicles: those that finished under every driver."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean

from ocbf_traci.results.files import read_csv
from ocbf_traci.study.rows import Row

_MEANS = ("trip_time_s", "trip_fuel_ml", "trip_co2_g", "trip_electricity_wh")
# Runs that differ in one of these have other vehicles, or other trips under the same names.
_DEMAND = (
    *("seed", "demand_scale", "duration", "warmup", "streams", "arrivals", "routes"),
    *("scenario", "sumocfg", "net", "nodes", "departure_jitter"),
)


def match_trips(rows: Sequence[Row], folder_of: Callable[[str], Path]) -> None:
    """Change the trip measures of runs.csv in place, wherever runs of one demand differ in them."""
    alike = defaultdict(list)
    for row in rows:
        if row["trip_vehicles"]:
            alike[tuple(map(row.get, _DEMAND))].append(row)
    for group in alike.values():
        for row in group:
            row["trips_left_out"] = 0
        counts = {(row["demanded"], row["finished"], row["trip_vehicles"]) for row in group}
        if len(counts) == 1 and group[0]["demanded"] == group[0]["finished"]:
            continue  # the usual case, which is not worth reading every vehicle for
        runs = {row["run"]: row["trip_vehicles"] for row in group}
        trips = {run: _trips(folder_of(run), count) for run, count in runs.items()}
        common = set.intersection(*map(set, trips.values()))
        for row in group:
            own = trips[row["run"]]
            row["trips_left_out"] = len(own) - len(common)
            if row["trips_left_out"]:
                row["trip_vehicles"] = len(common)
                for measure in _MEANS:
                    values = [own[name].get(measure) or 0 for name in sorted(common)]
                    known = values and row.get(measure) is not None
                    row[measure] = fmean(values) if known else None


def _trips(folder: Path, count: int) -> dict[str, Row]:
    """The trips in a run's means: those that ended, less the earliest for the warm-up."""
    ended = [row for row in read_csv(folder / "vehicles.csv") if row["trip_time_s"] is not None]
    ended.sort(key=lambda row: row["arrival_s"])
    return {row["id"]: row for row in ended[-count:]}
