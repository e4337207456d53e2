"""Each measure of a run: where its summary keeps it, and how it is shown."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

COST = "objective_with_wait"  # the wait counts, so that holding vehicles back is no gain
TRIP = "trip_time_s"  # for roads on which a queue can also stand outside the zones
CAPACITY = "discharge_per_lane_vph"
HARD_BRAKING_MPS2 = -3.0
CRITICAL_TTC_S, CRITICAL_DRAC_MPS2, CRITICAL_PET_S = 3.0, 3.0, 2.0  # as in SUMO's SSM device
_ENERGY, _FLOW = "m²/s³", "vehicles/h"


class Measure(NamedTuple):
    """`key` is its column in a study. A share is stored from 0 to 1, and shown in %."""

    key: str
    path: str  # in summary.json, with dots; empty for a measure that only a study has
    name: str
    unit: str = ""
    decimals: int = 2
    # A count or an extreme is shown for all seeds together: a mean would hide a rare fault.
    over_seeds: Callable[[list[float]], float] | None = None
    out_of: str = ""  # the path of the number that it is a share of

    @property
    def heading(self) -> str:
        is_users = self.name == self.key and not self.path
        name = self.name if is_users else self.name[0].upper() + self.name[1:]
        return f"{name} ({self.unit})" if self.unit else name

    @property
    def factor(self) -> float:
        return 100 if self.unit == "%" else 1

    def of(self, summary: Mapping[str, Any] | None) -> Any:
        """From a summary, or from one of its groups. None if that has no such figure."""
        value = look_up(summary, self.path)
        if self.out_of and value is not None:
            whole = look_up(summary, self.out_of)
            return value / whole if whole else None
        return sum(value.values()) if isinstance(value, Mapping) else value

    def shown(self, summary: Mapping[str, Any]) -> Any:
        """The same in its unit. A fleet that burns nothing has no fuel to show."""
        if (value := self.of(summary)) is None or (self.unit == "ml" and not value):
            return None
        return self.factor * value


def look_up(value: Any, path: str) -> Any:
    for key in path.split("."):
        value = value.get(key) if value else None
    return value


def _mean(key: str, name: str, unit: str, decimals: int = 2) -> Measure:
    return Measure(key, f"mean.{key}", name, unit, decimals)


def _p95(key: str, name: str) -> Measure:
    return Measure(f"{key}_p95_s", f"p95.{key}_s", f"{name}, 95th percentile", "s", 1)


def _trip(key: str, name: str, unit: str, decimals: int = 1) -> Measure:
    return Measure(f"trip_{key}", f"trip.{key}", name, unit, decimals)


def _count(part: str, key: str, name: str) -> Measure:
    return Measure(key, f"{part}.{key}", name, "", 0, sum)


def _extreme(key: str, name: str, unit: str) -> Measure:
    return Measure(key, f"safety.{key}", name, unit, 2, max if key.startswith("max") else min)


def _share(key: str, path: str, name: str, out_of: str = "") -> Measure:
    return Measure(key, path, name, "%", 1, None, out_of)


_ALL = (
    _count("vehicles", "demanded", "vehicles"),
    _count("vehicles", "entered", "entered"),
    _count("vehicles", "finished", "finished"),
    _count("vehicles", "unfinished", "unfinished"),
    _count("vehicles", "never_entered", "never entered"),
    _mean("travel_time_s", "travel time", "s"),
    _p95("travel_time", "travel time"),
    _mean("entry_wait_s", "entry wait", "s"),
    _p95("entry_wait", "entry wait"),
    _mean("energy", "energy", _ENERGY),
    _mean("objective", "objective", _ENERGY),
    _mean(COST, "cost", _ENERGY),
    _mean("empty_road_objective", "objective on an empty road", _ENERGY),
    _mean("objective_ratio", "objective over the empty road's", ""),
    _mean("fuel_ml", "fuel", "ml", 1),
    _mean("co2_g", "CO₂", "g", 1),
    Measure("throughput_vph", "throughput_vph", "throughput", _FLOW, 0),
    _mean("rms_jerk_mps3", "RMS jerk", "m/s³"),
    _share("hard_braking_share", "safety.hard_braking_share", "braked over 3 m/s²"),
    _extreme("min_ttc_s", "least time to collision", "s"),
    _count("safety", "collisions", "collisions"),
    _count("safety", "cav_collisions", "collisions with a CAV"),
    _count("safety", "teleports", "teleports"),
    _count("safety", "headway_violations", "headway violations"),
    _share(
        "headway_violation_share",
        "safety.headway_violations",
        "broke the headway",
        "vehicles.entered",
    ),
    _count("safety", "headway_inherited", "inside it at takeover"),
    _count("safety", "headway_cut_in", "inside it after a cut-in"),
    _extreme("min_headway_margin_m", "least margin by own driving", "m"),
    _count("control", "qps", "QPs"),
    _count("control", "infeasible_qps", "infeasible QPs"),
    _count("control", "guard_interventions", "guard interventions"),
    _count("control", "messages", "messages"),
    Measure("cav_objective", "by_kind.cav.mean.objective", "CAVs' objective", _ENERGY),
    Measure("human_objective", "by_kind.human.mean.objective", "humans' objective", _ENERGY),
    Measure("hindsight_objective", "hindsight.objective", "objective in hindsight", _ENERGY),
    _trip("vehicles", "trips in a run", "", 0),
    _trip("time_s", "trip time", "s", 2),
    _trip("fuel_ml", "trip fuel", "ml"),
    _count("trip", "left_out", "trips left out")._replace(key="trips_left_out", path=""),
    Measure("overload_demand_vph", "overload.demand_vph", "demand on an overloaded edge", _FLOW, 0),
    Measure("overload_capacity_vph", "overload.capacity_vph", "what that edge carries", _FLOW, 0),
    _count("safety", "controlled_collisions", "collisions under control"),
    _count("vehicles", "idle", "idle at the end"),
    _count("vehicles", "controlled", "controlled"),
    _count("vehicles", "removed", "taken off the road"),
    _count("safety", "headway_inside", "inside the headway"),
    _share(
        "headway_inside_share", "safety.headway_inside", "inside the headway", "vehicles.entered"
    ),
    _share("headway_inside_time_share", "safety.headway_inside_time_share", "time inside it"),
    _extreme("min_margin_m", "least margin", "m"),
    _count("safety", "headway_handed_over", "inside it while handed over"),
    _extreme("max_drac_mps2", "greatest deceleration to avoid a crash", "m/s²"),
    _extreme("min_pet_s", "least post-encroachment time", "s"),
    _count("safety", "critical_ttc", f"vehicles with TTC under {CRITICAL_TTC_S:g} s"),
    _count("safety", "critical_drac", f"vehicles with DRAC over {CRITICAL_DRAC_MPS2:g} m/s²"),
    _count("safety", "critical_pet", f"vehicles with PET under {CRITICAL_PET_S:g} s at a crossing"),
    _mean("delay_s", "delay", "s", 1),
    _mean("electricity_wh", "electricity", "Wh", 1),
    _mean("model_fuel_ml", "fuel by the papers' model", "ml", 1),
    _p95("delay", "delay"),
    _trip("electricity_wh", "trip electricity", "Wh"),
    Measure("discharge_vph", "discharge_vph", "discharge", _FLOW, 0),
    Measure(CAPACITY, CAPACITY, "capacity", f"{_FLOW} a lane", 0),
    _trip("co2_g", "trip CO₂", "g"),
    *(
        Measure(f"{kind}_headway_violations", path, f"headway violations by {who}", "", 0, sum)
        for kind, who in (("cav", "CAVs"), ("human", "humans"))
        for path in [f"by_kind.{kind}.safety.headway_violations"]
    ),
    _count("control", "overruled", "requests overruled"),
    _mean("speed_mps", "mean speed", "m/s"),
)
MEASURES = {measure.key: measure for measure in _ALL}
ZONE_MEASURES = (
    Measure("vehicles", "vehicles", "vehicles", "", 0),
    MEASURES["delay_s"],
    Measure("max_queue_m", "", "longest queue", "m", 0),
    *(MEASURES[key] for key in ("discharge_vph", "fuel_ml", "electricity_wh")),
)
_OF_A_BARRIER = (
    Measure("min_value", "min_value", "least value", "", 2, min),
    _share("share_below_zero", "share_below_zero", "steps below zero"),
)
_OF_AN_APPROACH = (
    Measure("vehicles", "vehicles", "vehicles in a run", "", 0),
    Measure("delay_s", "delay_s", "delay", "s", 1),
    Measure("max_delay_s", "max_delay_s", "longest delay", "s", 1, max),
    Measure("entry_wait_s", "entry_wait_s", "entry wait", "s", 1),
)
_OF_AN_ORIGIN = tuple(
    MEASURES[key]
    for key in """demanded travel_time_s travel_time_p95_s entry_wait_s entry_wait_p95_s energy
    objective objective_with_wait headway_violations""".split()  # noqa: SIM905
)
# Those that have an entry for each of several things: with a title, the thing, and its measures.
PARTS_OF_A_SUMMARY: dict[str, tuple[str, str, tuple[Measure, ...]]] = {
    "barriers": ("Barriers", "Barrier", _OF_A_BARRIER),
    "by_approach": ("Delay by approach", "Approach", _OF_AN_APPROACH),
    "by_origin": ("By origin lane", "Lane", _OF_AN_ORIGIN),
}


def entries_of(summary: Mapping[str, Any], part: str) -> dict[str, Any]:
    """By the names that a reader knows them by. An older run lacks some parts."""
    entries = summary.get(part, {}).items()
    return {f"{e['street']} ({key})" if e.get("street") else key: e for key, e in entries}
