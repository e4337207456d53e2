"""Flow against density by Edie's definitions, over stretches of road and periods of time."""

from itertools import pairwise
from typing import Any

import numpy as np

from ocbf_traci.records import Stretch, Totals
from ocbf_traci.results.driven_path import DrivenPath

STRETCH_M = 100.0  # about: an edge is cut into equal parts
SHORTEST_M = 30.0
MISSED_SHARE = 0.1  # of a stretch, as when vehicles depart a few metres into it
PERIOD_S = 30.0
BIN_VPKM = 4.0


def note_flow(course: DrivenPath, start: float, end: float, totals: Totals) -> None:
    """Add the time spent and the distance driven on each stretch that lies within the zone."""
    stretches: list[Stretch] = []
    places: list[float] = []
    for lane, base in course.edges():
        if lane.internal or lane.length < SHORTEST_M:
            continue
        parts = max(1, round(lane.length / STRETCH_M))
        length_m = lane.length / parts
        used = {each.index for each, _ in course.lanes if each.edge == lane.edge}
        for part in range(parts):
            since, slack_m = base + part * length_m, MISSED_SHARE * length_m
            if start - slack_m <= since < min(end + slack_m - length_m, course.last_m):
                if (key := (lane.edge, part)) not in totals.stretches:
                    totals.stretches[key] = Stretch(length_m)
                totals.stretches[key].lanes |= used
                stretches.append(totals.stretches[key])
                places += (max(since, start), min(since + length_m, course.last_m))
    times_s = course.times_at(places)
    for index, stretch in enumerate(stretches):
        from_s, to_s = times_s[2 * index : 2 * index + 2]
        first, last = (max(0, int((at - totals.begin_s) / PERIOD_S)) for at in (from_s, to_s))
        cuts_s = (totals.begin_s + PERIOD_S * period for period in range(first + 1, last + 1))
        marks = [(from_s, places[2 * index])]
        marks += [*((at, course.place_at(at)) for at in cuts_s), (to_s, places[2 * index + 1])]
        if (missing := last + 1 - len(stretch.spent_s)) > 0:
            stretch.spent_s.extend([0.0] * missing)
            stretch.driven_m.extend([0.0] * missing)
        for period, (before, after) in enumerate(pairwise(marks), first):
            stretch.spent_s[period] += after[0] - before[0]
            stretch.driven_m[period] += after[1] - before[1]


def flow_density(totals: Totals) -> dict[str, Any]:
    """For a lane. Each stretch gives a point for each period, and points are binned by density."""
    whole = int((totals.end_s - totals.begin_s) / PERIOD_S)
    points = [np.empty((2, 0))]
    for each in totals.stretches.values():
        sums = np.array([each.spent_s[:whole], each.driven_m[:whole]])
        points.append(sums / (each.length_m * len(each.lanes) * PERIOD_S))
    density, flow = np.hstack(points) * [[1000], [3600]]
    bins = np.where(density > 0, density // BIN_VPKM, -1)
    groups = [bins == each for each in sorted(set(bins.tolist()) - {-1})]
    return {
        "density_vpkm": [round(float(density[group].mean()), 2) for group in groups],
        "flow_vph": [round(float(flow[group].mean()), 1) for group in groups],
        "highest_flow_vph": [round(float(flow[group].max()), 1) for group in groups],
        "points": [int(group.sum()) for group in groups],
    }
