"""The settings that a study sweeps: whom each one concerns, and how it is written."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ocbf_traci.own_code import CODE_KEYS, UNCONTROLLED
from ocbf_traci.settings import METERING_KEYS

Row = Mapping[str, Any]

HUMANS, STEADY, UNCOORDINATED, CONTROLLED = range(4)  # each level has one more thing than the last
# These have a column in every study. Any other setting has one where it is swept.
STANDING = ("alpha", "noise", "demand_scale", "penetration", "delay", "loss", "trigger")

# A setting that is in none of these lists may matter to anyone, so all run at each value.
_FOR_CAVS = ("penetration", "cav_types", "platoon_headway", "automated")
_FOR_CONTROL = (
    *CODE_KEYS,
    *("params", "solver", "class_k", "class_k_gain", "clf_rate", "slack_weight", "guard", "v_min"),
    *("slot_lane_choice", "slot_reordering", "slot_revision", "slot_max_passes"),
    *("slot_pacing", "slot_platoons"),
    *("noise", "position_noise", "speed_noise", "sensor_gap_error", "sensor_speed_error"),
    *("log", "lag", "jerk_limit", "resistance", "plant_error"),
    *("delay", "loss", "loss_burst", "blackouts"),
    *("trigger", "trigger_position", "trigger_speed", "trigger_timeout"),
)
# Each setting's heading, and its form in a sentence. Others go by their own names.
_WORDS = {
    "alpha": ("α", "α = {:g}"),
    "demand_scale": ("Demand scale", "demand × {:g}"),
    "noise": ("Noise", ""),
    "penetration": ("Share of CAVs", "{:.0%} CAVs"),
    "delay": ("Message delay (s)", "delay {:g} s"),
    "loss": ("Share of messages lost", "loss {:.0%}"),
    "trigger": ("Trigger", "{} trigger"),
    "headway": ("Headway (s)", "headway {} s"),
    "platoon_headway": ("Platoon headway (s)", "platoon headway {} s"),
    "zone_length": ("Zone length (m)", "zones of {} m"),
    "step": ("Step (s)", "step {} s"),
    "signals": ("Signals", "signals {}"),
}
_VALUE_WORDS: dict[tuple[str, Any], str] = {
    ("noise", True): "with noise",
    ("noise", False): "no noise",
    ("signals", "keep"): "signals as built",
    ("signals", "actuated"): "actuated signals",
    ("signals", "off"): "no signals",
    ("signals", "fixed"): "fixed signals",
    ("platoon_headway", "none"): "no platoon headway",
}


def is_human(row: Row) -> bool:
    return bool(row["controller"] == "human")


def is_baseline(row: Row) -> bool:
    """SUMO's drivers have every vehicle."""
    return row["controller"] in UNCONTROLLED


def level_of(row: Row, by_name: bool = False) -> int:
    """`by_name` takes a controller's row at 0% CAVs for the controller's."""
    if not (by_name or has_cavs(row)):
        return HUMANS
    return UNCONTROLLED[::-1].index(row["controller"]) if is_baseline(row) else CONTROLLED


def has_cavs(row: Row) -> bool:
    """A controller's row at 0% is a run of humans alone."""
    return bool(row["penetration"])


def is_metered(row: Row) -> bool:
    return row.get("metering") not in (None, "none")


def is_partial(row: Row) -> bool:
    """Its means leave out vehicles that did not get to their trip's end."""
    return bool(row["unfinished"] or row["never_entered"] or row.get("removed"))


def concerns(key: str, controller: str) -> bool:
    """Whether a setting can change the figures of a controller, or of a baseline."""
    setting = key.partition(".")[0]
    if setting in (*_FOR_CONTROL, *METERING_KEYS):
        return (controller in UNCONTROLLED) == (setting in METERING_KEYS)
    return controller != "human" or setting not in _FOR_CAVS


def axes_of(row: Row, axes: Iterable[str]) -> list[str]:
    """Those of `axes` on which a row has a place. A method has none on those that it sets."""
    own = (key for key in axes if row.get(key) is not None and key not in set_by_method(row))
    return [key for key in own if concerns(key, row["controller"])]


def set_by_method(row: Row) -> list[str]:
    return str(row.get("method_sets") or "").split()


def are_alike(row: Row, baseline: Row) -> bool:
    """Whether a baseline has what a method sets, as far as that can change its driving."""
    keys = {*set_by_method(row), *set_by_method(baseline)} - {"alpha", "driver"}
    if level_of(baseline) != UNCOORDINATED:
        keys -= {"headway", "platoon_headway", "standstill_gap", "clearance"}
    if level_of(baseline) == HUMANS:
        keys -= set(_FOR_CAVS)
    return all(row[key] == baseline[key] for key in keys if concerns(key, baseline["controller"]))


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def heading(key: str) -> str:
    return _WORDS.get(key, (key.removeprefix("params."),))[0]


def value_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g}" if is_number(value) else str(value)


def phrase(key: str, value: Any) -> str:
    """A setting as it is said in a sentence."""
    if (key, value) in _VALUE_WORDS:
        return _VALUE_WORDS[key, value]
    if key not in _WORDS:
        return f"{heading(key)} = {value_text(value)}"
    return _WORDS[key][1].format(value if key in STANDING else value_text(value))


def case_of(row: Row, axes: Iterable[str]) -> str:
    """What tells a row of summary.csv from every other, written as --reference takes it."""
    values = (
        f"{key}={str(row[key]).lower() if isinstance(row[key], bool) else row[key]}"
        for key in axes_of(row, axes)
    )
    return " ".join([row["label"], *values])


def swept_axes(rows: Iterable[Row], axes: Sequence[str]) -> list[str]:
    """Those of `axes` that take more than one value, but for what the labels say."""
    values: dict[str, set[Any]] = {key: set() for key in axes}
    for row in rows:
        for key in axes_of(row, axes):
            values[key].add(row[key])
    return [key for key in axes if len(values[key]) > 1 and key != "metering"]
