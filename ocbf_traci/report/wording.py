"""Phrases and notes that the pages of a run and of a study share."""

from collections.abc import Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

HINDSIGHT_NOTE = (
    "The empty road is each vehicle's optimum with nobody else about: a lower bound on the cost of "
    "any undisturbed run within the speed limit. Hindsight is a joint plan for the same entry "
    "times, entry speeds, lanes and order, made knowing every arrival, that keeps the speed, "
    "control and headway limits at points along the way. It is a local optimum and not a lower "
    "bound: the best such plan costs between the empty road and hindsight, so the distance from "
    "hindsight is the least that foresight could save. It says nothing of other orders or lanes, "
    "and leaves the entry wait as it was."
)
_MOST_LISTED = 7
HEADWAY_CAUSES = {
    "headway_violations": "by their own driving",
    "headway_inherited": "inherited at takeover",
    "headway_cut_in": "after a human cut in",
    "headway_handed_over": "while handed over to SUMO's driver",
}


def counted(number: float, noun: str) -> str:
    """'no collision', '1 collision', '2 collisions'."""
    return f"no {noun}" if not number else f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def who_drove(collisions: float, controlled: float) -> str:
    """Keeps what SUMO's drivers did, in CAVs too, apart from what the controller did."""
    return f"{controlled:.0f} under control, {collisions - controlled:.0f} with SUMO driving"


def inside_headway(safety: Mapping[str, Any], headway_s: float) -> str:
    """Who was inside the headway for any reason, how long and how far, from a summary's part."""
    inside, least_m = safety["headway_inside"], safety["min_margin_m"]
    text = f"{counted(inside, 'vehicle')} inside the {headway_s:g} s headway"
    if inside and (share := safety["headway_inside_time_share"]):
        text += f", for {percent(share)} of all time in a zone"
    return text if least_m is None else f"{text}; least margin {least_m:z.2f} m"


def headway_causes(safety: Mapping[str, Any]) -> str:
    """Vehicles by cause. One vehicle can have several."""
    return ", ".join(
        f"{safety[key]:,} {cause}"
        for key, cause in HEADWAY_CAUSES.items()
        if safety.get(key) or key == "headway_violations"
    )


def whose_headways(kinds: Mapping[str, Any], headway_s: float) -> list[str]:
    """A line for the CAVs and one for the humans, from a summary's `by_kind`."""
    lines = []
    for kind, name in (("cav", "CAVs"), ("human", "Humans")):
        if safety := kinds.get(kind, {}).get("safety"):
            causes = f" ({headway_causes(safety)})" if safety["headway_inside"] else ""
            lines.append(
                f"{name}: " * (len(kinds) > 1) + inside_headway(safety, headway_s) + causes
            )
    return lines


def computing_time(own_code: Mapping[str, str], times: Mapping[str, Any]) -> list[str]:
    """Only for a run with a user's code: it differs from one run to the next."""
    calls = [
        f"{each['mean_ms']:.3f} ms for a call of the {key} ({each['longest_ms']:.1f} ms at most)"
        for key, each in times.items()
    ]
    return [f"Computing time: {listed(calls)}."] if own_code and calls else []


def consumption(means: Mapping[str, Any], decimals: int) -> str:
    """'41.2 ml of fuel', '88.0 Wh of electricity', or both for a mixed fleet."""
    fuel_ml, electricity_wh = means["fuel_ml"], means.get("electricity_wh")
    parts = [f"{fuel_ml:.{decimals}f} ml of fuel"] if fuel_ml else []
    if electricity_wh is not None:
        parts.append(f"{electricity_wh:.{decimals}f} Wh of electricity")
    return " and ".join(parts) or "no fuel"


def listed(items: Sequence[str], separator: str = ", ") -> str:
    """Items in a sentence; a long list is cut, and says how many it leaves out."""
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 1], f"{len(items) - _MOST_LISTED + 1:,} more"]
    return items[0] if len(items) == 1 else f"{separator.join(items[:-1])} and {items[-1]}"


def percent(share: float) -> str:
    """A share that is never rounded to none or to all."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}".replace(".0%", "%")


def excess_percent(value: float | None, yardstick: float | None) -> float | None:
    """How far a value is above a yardstick."""
    return None if value is None or not yardstick else 100 * (value / yardstick - 1)


def relative(value: float, yardstick: float) -> str:
    """'3.1% above' or '3.1% below'."""
    side = "above" if value >= yardstick else "below"
    return f"{abs(value / yardstick - 1):.1%} {side}" if yardstick else f"{abs(value):.2f} {side}"


def scenario_name(settings: Mapping[str, Any]) -> str:
    """The scenario's name, or the user's whole file name if it is only called after that."""
    own_file = PureWindowsPath(settings.get("sumocfg") or settings.get("net") or "").name
    name = str(settings["scenario"])
    return own_file if own_file.partition(".")[0] == name else name


def junction_rule(settings: Mapping[str, Any], rules: Sequence[str]) -> str:
    """The rule under which human drivers merge."""
    if settings.get("sumocfg") or settings.get("net") or not rules:
        return "the network's own junction rules"
    rule = f"the {listed(rules)} junction rule{'s' if len(rules) > 1 else ''}"
    if (signals := settings.get("signals")) in ("fixed", "actuated"):
        return f"{signals} signals, and {rule} where there are none"
    return rule
