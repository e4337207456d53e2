"""How the measures of summary.csv are headed and scaled, in tables and figures alike."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from ocbf_traci.errors import InputError
from ocbf_traci.report.charts import ENERGY, OBJECTIVE, TRAVEL_TIME, TRIP_FUEL, TRIP_TIME
from ocbf_traci.report.study.axes import COST, TRIP, Row
from ocbf_traci.report.study.data import Study, estimate
from ocbf_traci.report.tables import Estimate


class Measure(NamedTuple):
    """A measure of summary.csv, with the heading, decimals and factor that it is shown with."""

    key: str
    heading: str
    decimals: int = 2
    factor: float = 1.0

    def of(self, row: Row) -> Estimate | None:
        return estimate(row, self.key, self.factor)


_KNOWN = (
    Measure("travel_time_s", TRAVEL_TIME),
    Measure("entry_wait_s", "Entry wait (s)"),
    Measure("energy", ENERGY),
    Measure("objective", OBJECTIVE),
    Measure(COST, "Objective with wait (m²/s³)"),
    Measure(f"{COST}_diff", "With wait, less the reference"),
    Measure(TRIP, TRIP_TIME),
    Measure(f"{TRIP}_diff", "Trip, less the reference (s)"),
    Measure("automation_diff", "From automation alone"),
    Measure("control_diff", "From control"),
    Measure("trip_fuel_ml", TRIP_FUEL, 1),
    Measure("trip_vehicles", "Trips in a run", 0),
    Measure("empty_road_objective", "Empty road (m²/s³)"),
    Measure("hindsight_objective", "Hindsight (m²/s³)"),
    Measure("cav_objective", "CAVs' objective (m²/s³)"),
    Measure("human_objective", "Humans' objective (m²/s³)"),
    Measure("headway_violation_share", "Broke the headway (%)", 1, 100),
    Measure("headway_inside_share", "Inside the headway (%)", 1, 100),
    Measure("headway_inside_time_share", "Time inside it (%)", 1, 100),
    Measure("least_margin_m", "Least margin (m)"),
    Measure("min_headway_margin_m", "Least margin by own driving (m)"),
    Measure("min_pet_s", "Least post-encroachment time (s)"),
    Measure("max_drac_mps2", "Greatest deceleration to avoid a crash (m/s²)"),
    Measure("delay_s", "Delay (s)", 1),
    Measure("discharge_per_lane_vph", "Discharge (vehicles/h a lane)", 0),
    Measure("electricity_wh", "Electricity (Wh)", 1),
    Measure("trip_electricity_wh", "Trip electricity (Wh)", 1),
    Measure("model_fuel_ml", "Fuel by the papers' model (ml)", 1),
    Measure("min_ttc_s", "Least time to collision (s)"),
    Measure("collisions", "Collisions in a run"),
    Measure("hard_braking_share", "Braked over 3 m/s² (%)", 1, 100),
    Measure("travel_time_p95_s", "Travel time, p95 (s)", 1),
    Measure("entry_wait_p95_s", "Entry wait, p95 (s)", 1),
    Measure("throughput_vph", "Throughput (vehicles/h)", 0),
    Measure("fuel_ml", "Fuel (ml)", 1),
    Measure("co2_g", "CO₂ (g)", 1),
    Measure("rms_jerk_mps3", "RMS jerk (m/s³)"),
    Measure("qps", "QPs in a run", 0),
    Measure("infeasible_qps", "Infeasible QPs", 0),
    Measure("guard_interventions", "Guard interventions", 0),
    Measure("messages", "Messages in a run", 0),
)
MEASURES = {measure.key: measure for measure in _KNOWN}


def chosen(study: Study, keys: Sequence[str]) -> list[Measure]:
    """The measures that a user names. One without a heading goes by its column's name."""
    known = [key for key in study.rows[0] if f"{key}_ci95" in study.rows[0] or key in MEASURES]
    for key in keys:
        if key not in known:
            near = get_close_matches(str(key), known, n=3) or known[:1]
            raise InputError(
                f"{key!r} is not a measure. Name a column of the summary, such as "
                f"{' or '.join(near)}."
            )
    return list(map(_measure, keys))


def _measure(key: str) -> Measure:
    if key not in MEASURES and (plain := MEASURES.get(key.removesuffix("_diff"))):
        return plain._replace(key=key, heading=f"Δ {plain.heading}")
    return MEASURES.get(key, Measure(key, key))
