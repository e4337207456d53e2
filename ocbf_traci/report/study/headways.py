"""How a study says who was inside the headway: for any reason first, then by cause."""

from collections.abc import Sequence

from ocbf_traci.report.study.axes import Row
from ocbf_traci.report.study.data import Study
from ocbf_traci.report.wording import HEADWAY_CAUSES, counted, headway_causes, percent

INSIDE = ("headway_inside_share", "headway_inside_time_share", "least_margin_m")
OWN_DRIVING = "headway_violation_share"
HEADWAY_NOTE = (
    "Inside the headway counts vehicles that were so for any reason, and its time is a share of "
    "all time in a zone. The least margin is the worst of all seeds. Those that broke the headway "
    "did so by their own driving; the table on safety has the other causes."
)


def headway_keys(study: Study) -> tuple[str, ...]:
    """The measures to draw, the share of vehicles first. Older studies have only violations."""
    known = any(row.get(INSIDE[0]) is not None for row in study.rows)
    return INSIDE if known else (OWN_DRIVING, "min_headway_margin_m")


def headway_words(study: Study, row: Row) -> str:
    """A clause on a row's vehicles."""
    headway = f"the {study.setting('headway', row):g} s headway"
    share, time_share, least_m = (row.get(key) for key in INSIDE)
    if share is None:
        return f"{_vehicles(row[OWN_DRIVING])} broke {headway}"
    text = f"{_vehicles(share)} came inside {headway}"
    if share:
        text += f" ({percent(row[OWN_DRIVING])} by their own driving)"
        text += f", for {percent(time_share or 0)} of the time"
    return text if least_m is None else f"{text}, with a least margin of {least_m:z.2f} m"


def headway_totals(runs: Sequence[Row]) -> str:
    """A sentence on some runs together."""
    totals = {
        key: sum(run.get(key) or 0 for run in runs) for key in (*HEADWAY_CAUSES, "headway_inside")
    }
    if any(run.get("headway_inside") is None for run in runs):
        return f"They had {counted(totals['headway_violations'], 'headway violation')}."
    if all(run.get(INSIDE[0]) is None for run in runs):
        return "Headways are measured only in zones."
    text = f"{counted(totals['headway_inside'], 'vehicle').capitalize()} came inside the headway"
    if totals["headway_inside"]:
        times_s = [(run["travel_time_s"] or 0) * run["finished"] for run in runs]
        shares = [run["headway_inside_time_share"] or 0 for run in runs]
        inside_s = sum(share * time_s for share, time_s in zip(shares, times_s, strict=True))
        text += f" ({headway_causes(totals)})"
        text += f", for {percent(inside_s / sum(times_s))} of the time" if any(times_s) else ""
    margins_m = [run["min_margin_m"] for run in runs if run["min_margin_m"] is not None]
    return text + (f", and the least margin was {min(margins_m):z.2f} m." if margins_m else ".")


def _vehicles(share: float | None) -> str:
    return f"{percent(share)} of vehicles" if share else "no vehicle"
