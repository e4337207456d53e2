"""Judge a run's safety from SUMO's trajectory file, with no code of the product.

Three things are checked at every step: no two bodies overlap, every CAV in a zone keeps its
headway to the vehicle ahead along its lanes, and every vehicle drives to its end without a jump.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from benchmarks.judge_input import Floats, Ints, Road, Trajectories

OVERLAP_TOLERANCE_M = 0.02
HEADWAY_TOLERANCE_M = 0.01
LOOK_AHEAD_M = 300.0
WIDEST_JUNCTION_M = 60.0  # a network without internal links jumps over its junctions
AFTER_ZONE_S = 5.0  # a crash this soon after a hand-back is still the controller's
HUMAN_BRAKING_MPS2 = 9.0
TAKEOVER_SLACK_M = 0.5  # noise can carry a vehicle this far in before its first command acts


@dataclass(frozen=True)
class Rules:
    """What a run promised."""

    cavs: Collection[str]
    zone_lanes: Mapping[str, tuple[float, float]]  # the controlled stretch of each, m
    headway_s: float = 1.8
    standstill_gap_m: float = 0.0
    braking_mps2: float = 5.886
    # In a shipped scenario the product chooses when a vehicle departs, so it inherits nothing.
    own_departures: bool = False


@dataclass
class Verdict:
    """Findings, each a sentence that names the vehicles and the time."""

    vehicles: int = 0
    rows: int = 0
    cav_overlaps: list[str] = field(default_factory=list)
    human_overlaps: list[str] = field(default_factory=list)
    # Without internal links SUMO draws a body straight across the junction that it jumps over,
    # and so through vehicles beside it or waiting outside. They are listed here.
    drawn_across: list[str] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    inherited: list[str] = field(default_factory=list)
    cut_ins: list[str] = field(default_factory=list)
    teleports: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)


def judge(rows: Trajectories, road: Road, rules: Rules) -> Verdict:
    verdict = Verdict(vehicles=len(rows.names), rows=len(rows.step))
    if verdict.rows:
        is_cav = np.array([name in rules.cavs for name in rows.names])[rows.vehicle]
        _judge_overlaps(rows, road, _answerable(rows, road, rules, is_cav), verdict)
        _judge_headways(rows, road, rules, is_cav, verdict)
        _judge_journeys(rows, road, verdict)
    return verdict


def _in_zone(rows: Trajectories, road: Road, rules: Rules) -> np.ndarray:
    stretch = np.array([rules.zone_lanes.get(lane, (np.inf, np.inf)) for lane in road.lanes])
    start_m, end_m = stretch[rows.lane].T
    return (rows.position >= start_m) & (rows.position <= end_m)


def _answerable(rows: Trajectories, road: Road, rules: Rules, is_cav: np.ndarray) -> np.ndarray:
    """CAVs in a zone or just out of one. Elsewhere SUMO's driver has them."""
    index = np.arange(len(rows.step))
    last = np.maximum.accumulate(np.where(_in_zone(rows, road, rules), index, -1))
    recent = (index - last) * rows.step_s <= AFTER_ZONE_S
    return is_cav & (last >= 0) & (rows.vehicle[last] == rows.vehicle) & recent


def _judge_overlaps(rows: Trajectories, road: Road, is_cav: np.ndarray, verdict: Verdict) -> None:
    east, north = np.sin(np.radians(rows.angle)), np.cos(np.radians(rows.angle))
    # SUMO maps a lane's length onto its shape, and with it the part of a body that lies on it.
    on_lane = np.minimum(rows.position, rows.length)
    stretch = on_lane * ((road.drawn_lengths / road.lengths)[rows.lane] - 1)
    half_length, half_width = (rows.length + stretch) / 2, rows.width / 2
    x, y = rows.x - half_length * east, rows.y - half_length * north
    first, second = _near_pairs(rows.step, x, y, np.hypot(half_length, half_width))
    # Two rectangles overlap unless one of their four axes separates them.
    cosine = np.abs(east[first] * east[second] + north[first] * north[second])
    sine = np.abs(east[first] * north[second] - north[first] * east[second])
    dx, dy = x[first] - x[second], y[first] - y[second]
    depth = np.full(len(first), np.inf)
    for own, other in ((first, second), (second, first)):
        along = half_length[own] + half_length[other] * cosine + half_width[other] * sine
        across = half_width[own] + half_length[other] * sine + half_width[other] * cosine
        depth = np.minimum(depth, along - np.abs(dx * east[own] + dy * north[own]))
        depth = np.minimum(depth, across - np.abs(dx * north[own] - dy * east[own]))
    deepest: dict[frozenset[int], int] = {}
    touching = np.flatnonzero(depth > OVERLAP_TOLERANCE_M)
    for k in touching[np.argsort(depth[touching])]:
        deepest[frozenset((rows.vehicle[first[k]], rows.vehicle[second[k]]))] = k
    for k in deepest.values():
        a, b = first[k], second[k]
        found = verdict.cav_overlaps if is_cav[a] or is_cav[b] else verdict.human_overlaps
        if _is_drawn_across(rows, road, a, b) or _is_drawn_across(rows, road, b, a):
            found = verdict.drawn_across
        found.append(f"{rows.where(a)} overlaps {rows.who(b)} by {depth[k]:.2f} m")


def _is_drawn_across(rows: Trajectories, road: Road, jumping: int, waiting: int) -> bool:
    """One body spans a jump. The other is beside it, or waits on a road that leads elsewhere."""
    own, other = int(rows.lane[jumping]), int(rows.lane[waiting])
    if road.has_internal_lanes or own == other or rows.position[jumping] >= rows.length[jumping]:
        return False
    waits = rows.position[waiting] >= rows.length[waiting] and not road.leads_to(other, own)
    return bool(waits or road.edges[own] == road.edges[other])


def _near_pairs(step: Ints, x: Floats, y: Floats, radius: Floats) -> tuple[Ints, Ints]:
    """Rows of one step whose enclosing circles meet, by a sweep along one oblique axis."""
    along = 0.8 * x + 0.6 * y
    reach = 2 * radius.max()
    key = along + step * (np.ptp(along) + 2 * reach)
    order = np.argsort(key)
    key = key[order]
    firsts, seconds = [order[:0]], [order[:0]]
    active, offset = np.arange(len(key)), 0
    while len(active):
        offset += 1
        active = active[active + offset < len(key)]
        active = active[key[active + offset] - key[active] < reach]
        a, b = order[active], order[active + offset]
        near = np.hypot(x[a] - x[b], y[a] - y[b]) < radius[a] + radius[b]
        firsts.append(a[near])
        seconds.append(b[near])
    return np.concatenate(firsts), np.concatenate(seconds)


def _leaders(rows: Trajectories, road: Road) -> tuple[Ints, Floats]:
    """For each row: the row of the vehicle ahead along its lanes (or -1), and the gap to it."""
    count, lane_count = len(rows.step), len(road.lanes)
    place = rows.step * lane_count + rows.lane
    order = np.lexsort((rows.position, place))
    place = place[order]
    leader, gap = np.full(count, -1), np.full(count, np.inf)
    followed = np.flatnonzero(place[1:] == place[:-1])
    leader[order[followed]] = order[followed + 1]
    gap[order[followed]] = np.diff(rows.position[order])[followed]

    # The first vehicle of a lane looks along the lanes that it goes on to.
    begins = rows.first | (rows.lane != np.roll(rows.lane, 1))
    stay = np.cumsum(begins) - 1
    paths = []
    for lanes in np.split(rows.lane[begins], np.flatnonzero(rows.first[begins])[1:]):
        driven = tuple(lanes.tolist())
        paths += [road.lanes_ahead(driven[k:], LOOK_AHEAD_M) for k in range(len(driven))]
    depth = max(map(len, paths))
    ahead = np.array([path + (-1,) * (depth - len(path)) for path in paths], dtype=int)
    looking = np.flatnonzero(leader < 0)
    distance = road.lengths[rows.lane[looking]] - rows.position[looking]
    for column in ahead.T:
        lane = column[stay[looking]]
        looking, distance, lane = looking[lane >= 0], distance[lane >= 0], lane[lane >= 0]
        wanted = rows.step[looking] * lane_count + lane
        rearmost = np.minimum(np.searchsorted(place, wanted), count - 1)
        hit = place[rearmost] == wanted
        leader[looking[hit]] = order[rearmost[hit]]
        gap[looking[hit]] = distance[hit] + rows.position[order[rearmost[hit]]]
        looking, distance = looking[~hit], (distance + road.lengths[lane])[~hit]
    return leader, gap


def _judge_headways(
    rows: Trajectories, road: Road, rules: Rules, is_cav: np.ndarray, verdict: Verdict
) -> None:
    """Blame each spell inside the headway on a takeover, a cut-in or the CAV itself.

    A spell is not blamed on the CAV only if it had no safe state since the takeover or the cut-in.
    """
    driven = is_cav & _in_zone(rows, road, rules)
    leader, gap = _leaders(rows, road)
    margin = gap - rules.headway_s * rows.speed - rules.standstill_gap_m
    inside = driven & (margin < -HEADWAY_TOLERANCE_M)
    if not inside.any():
        return
    reserve = np.minimum(margin, gap - _gap_to_brake(rows, rules, leader, is_cav))
    takeover = driven & (rows.first | ~np.roll(driven, 1))
    ahead = np.where(leader < 0, -1, rows.vehicle[leader])
    new_pair = takeover | (ahead != np.roll(ahead, 1))
    paired_at = np.maximum.accumulate(np.where(new_pair, np.arange(len(gap)), 0))
    edge = road.edges[rows.lane]
    changed_lane = ~rows.first & (edge == np.roll(edge, 1)) & (rows.lane != np.roll(rows.lane, 1))
    ends = np.append(np.flatnonzero(~inside | new_pair), len(gap))

    blamed: dict[tuple[int, int], None] = {}
    last_blame = verdict.violations
    for row in np.flatnonzero(inside & (new_pair | ~np.roll(inside, 1))):
        since = paired_at[row]
        other = leader[since]
        slack = 0.0 if inside[since:row].any() else TAKEOVER_SLACK_M
        by_sumo = rows.first[other] or not driven[other] or takeover[other]
        if (reserve[since:row] >= slack).any():
            blame = verdict.violations
        elif takeover[since]:
            departed = rules.own_departures and rows.first[since]
            blame = verdict.violations if departed else verdict.inherited
        elif changed_lane[since]:
            blame = verdict.violations
        elif inside[since - 1] and gap[since] > gap[since - 1]:
            blame = last_blame  # the leader left, and showed the next one
        elif not is_cav[other] or (by_sumo and not rules.own_departures):
            blame = verdict.cut_ins
        else:
            blame = verdict.violations
        last_blame = blame
        if (id(blame), rows.vehicle[row]) not in blamed:
            blamed[id(blame), rows.vehicle[row]] = None
            worst = row + np.argmin(margin[row : ends[np.searchsorted(ends, row, "right")]])
            blame.append(
                f"{rows.where(row)} goes {-margin[worst]:.2f} m inside its headway "
                f"to {rows.who(leader[row])}"
            )


def _gap_to_brake(rows: Trajectories, rules: Rules, leader: Ints, is_cav: np.ndarray) -> Floats:
    """The gap from which full braking just keeps the headway if the leader brakes fully too."""
    own = np.minimum(rows.braking, rules.braking_mps2)
    other = np.maximum(own, np.where(is_cav[leader], own[leader], HUMAN_BRAKING_MPS2))
    speed, leader_speed, headway = rows.speed, rows.speed[leader], rules.headway_s
    closing = speed**2 / (2 * own) - leader_speed**2 / (2 * other) + headway**2 * own / 2
    leader_stops_first = speed / own - headway > leader_speed / other
    return rules.standstill_gap_m + np.where(leader_stops_first, closing, 0.0)


def _judge_journeys(rows: Trajectories, road: Road, verdict: Verdict) -> None:
    moved = np.hypot(np.diff(rows.x), np.diff(rows.y))
    too_far = moved > WIDEST_JUNCTION_M + rows.speed[1:] * rows.step_s
    jumped = ~rows.first[1:] & (too_far | (np.diff(rows.step) != 1))
    verdict.teleports = [f"{rows.where(row)} jumps" for row in np.flatnonzero(jumped)]
    # Every route that is judged ends where the network does.
    for _, end in pairwise([*np.flatnonzero(rows.first), len(rows.step)]):
        row, lane = end - 1, rows.lane[end - 1]
        left_m = road.lengths[lane] - rows.position[row]
        reach_m = (rows.speed[row] + 5 * rows.step_s) * rows.step_s + 0.5
        if left_m > reach_m or road.edges[lane] not in road.last_edges:
            verdict.unfinished.append(f"{rows.where(row)} is last seen")
