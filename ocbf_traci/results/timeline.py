"""How the traffic fared from period to period: its speed, the flow out, and the backlog."""

from collections.abc import Iterable
from math import ceil
from typing import Any

import numpy as np

from ocbf_traci.records import Totals
from ocbf_traci.results.vehicle_table import Selection

PERIOD_S = 25.0
MOST_PERIODS = 200  # a longer run has longer ones


def note_speeds(speeds_mps: Iterable[float], now: float, totals: Totals) -> None:
    """Add a sample of the vehicles that are in a zone."""
    if not (speeds := list(speeds_mps)):
        return
    period, sums = max(0, int((now - totals.begin_s) / PERIOD_S)), totals.speeds
    if (missing := period + 1 - len(sums.samples)) > 0:
        sums.sums_mps.extend([0.0] * missing)
        sums.samples.extend([0] * missing)
    sums.sums_mps[period] += sum(speeds) / len(speeds)
    sums.samples[period] += 1


def timeline(vehicles: Selection, totals: Totals) -> dict[str, Any]:
    """For each whole period: the mean speed in the zones, the rate at which trips ended, and how
    many vehicles were waiting to enter at its end."""
    whole = int((totals.end_s - totals.begin_s) / PERIOD_S)
    joined = max(1, ceil(whole / MOST_PERIODS))
    period_s, sums = joined * PERIOD_S, totals.speeds
    ends_s = totals.begin_s + period_s * np.arange(whole // joined + 1)
    speeds = []
    for first in range(0, whole - joined + 1, joined):
        samples = sum(sums.samples[first : first + joined])
        total = sum(sums.sums_mps[first : first + joined])
        speeds.append(round(total / samples, 3) if samples else None)

    def count_by(times_s: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(times_s), ends_s)  # an unknown time sorts last

    wished_s, has_entered = vehicles["arrival_s"], vehicles["status"] != "never_entered"
    entered_s = (wished_s + vehicles["entry_wait_s"])[has_entered]
    return {
        "period_s": period_s,
        "mean_speed_mps": speeds,
        "outflow_vph": (
            np.diff(count_by(wished_s + vehicles["trip_time_s"])) * 3600 / period_s
        ).tolist(),
        "backlog": (count_by(wished_s) - count_by(entered_s))[1:].tolist(),
    }
