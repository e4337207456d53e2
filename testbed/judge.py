"""Judge a run's safety from SUMO's trajectory file, with no code of the product.

Four things are checked at every step: no two bodies overlap, every CAV in a zone keeps its
headway to the vehicle ahead along its lanes, no CAV brakes harder than its type's decel in a zone
or just after one, and every vehicle drives to its end without a jump.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from testbed.judge_blame import Blame
from testbed.judge_input import Floats, Ints, Road, Trajectories

OVERLAP_TOLERANCE_M = 0.02
HEADWAY_TOLERANCE_M = 0.01
BRAKING_TOLERANCE_MPS2 = 0.01
JERK_TOLERANCE_MPS3 = 0.01
LOOK_AHEAD_M = 300.0
WIDEST_JUNCTION_M = 60.0  # a network without internal links jumps over its junctions
AFTER_ZONE_S = 5.0  # a crash this soon after a hand-back is still the controller's
AFTER_ZONE_M = 200.0  # and so is emergency braking this near
HUMAN_BRAKING_MPS2 = 9.0
ROLLING_MPS2, DRAG_PER_M = 0.1, 2e-4  # a car's resistance, which slows it without the brakes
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
    platoon_headway_s: float | None = None  # behind a CAV
    everywhere: bool = False  # CAVs are answerable outside the zones too
    speed_noise_mps2: float = 0.0
    lag_s: float = 0.0
    jerk_limit_mps3: float | None = None
    resistance: bool = False

    @property
    def reaction_s(self) -> float:
        """The time that a real vehicle loses before its brakes act in full."""
        return self.lag_s + self.braking_mps2 / (2 * (self.jerk_limit_mps3 or np.inf))


@dataclass
class Verdict:
    """Findings, each a sentence that names the vehicles and the time."""

    vehicles: int = 0
    rows: int = 0
    cav_overlaps: list[str] = field(default_factory=list)
    human_overlaps: list[str] = field(default_factory=list)
    hit_by_humans: list[str] = field(default_factory=list)  # the CAV stood, or had the way
    # Without internal links SUMO draws a body straight across the junction that it jumps over,
    # and so through vehicles beside it or waiting outside. They are listed here.
    drawn_across: list[str] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    inherited: list[str] = field(default_factory=list)
    cut_ins: list[str] = field(default_factory=list)
    emergency_braking: list[str] = field(default_factory=list)
    forced_braking: list[str] = field(default_factory=list)  # by a human
    jerks: list[str] = field(default_factory=list)  # over the limit, which an emergency may be
    teleports: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)


def judge(rows: Trajectories, road: Road, rules: Rules) -> Verdict:
    verdict = Verdict(vehicles=len(rows.names), rows=len(rows.step))
    if verdict.rows:
        is_cav = np.array([name in rules.cavs for name in rows.names])[rows.vehicle]
        driven = is_cav & (rules.everywhere | _in_zone(rows, road, rules))
        leader, gap = _leaders(rows, road)
        blame = Blame(rows, road, is_cav, leader, gap)
        answerable = _until_after(rows, driven, rows.step * rows.step_s, AFTER_ZONE_S)
        _judge_overlaps(rows, road, is_cav, answerable, blame, verdict)
        _judge_headways(rows, rules, is_cav, driven, leader, gap, verdict)
        _judge_braking(rows, rules, driven, blame, verdict)
        _judge_jerks(rows, rules, driven, verdict)
        _judge_journeys(rows, road, verdict)
    return verdict


def _in_zone(rows: Trajectories, road: Road, rules: Rules) -> np.ndarray:
    stretch = np.array([rules.zone_lanes.get(lane, (np.inf, np.inf)) for lane in road.lanes])
    start_m, end_m = stretch[rows.lane].T
    return (rows.position >= start_m) & (rows.position <= end_m)


def _until_after(rows: Trajectories, driven: np.ndarray, clock: Floats, span: float) -> np.ndarray:
    """CAVs in a zone or just out of one. Elsewhere SUMO's driver has them."""
    last = np.maximum.accumulate(np.where(driven, np.arange(len(driven)), -1))
    return (last >= 0) & (rows.vehicle[last] == rows.vehicle) & (clock - clock[last] <= span + 1e-9)


def _judge_overlaps(
    rows: Trajectories,
    road: Road,
    is_cav: np.ndarray,
    answerable: np.ndarray,
    blame: Blame,
    verdict: Verdict,
) -> None:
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
    touches: dict[frozenset[int], list[int]] = {}
    touching = np.flatnonzero(depth > OVERLAP_TOLERANCE_M)
    for k in touching[np.argsort(rows.step[first[touching]])]:
        touches.setdefault(frozenset(rows.vehicle[[first[k], second[k]]]), []).append(k)
    for each in touches.values():
        k = each[np.argmax(depth[each])]
        a, b = first[k], second[k]
        found = verdict.human_overlaps
        if answerable[a] or answerable[b]:
            other, cav = sorted((first[each[0]], second[each[0]]), key=is_cav.__getitem__)
            is_hit = not is_cav[other] and blame.human_hit(cav, other)
            found = verdict.hit_by_humans if is_hit else verdict.cav_overlaps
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
    rows: Trajectories,
    rules: Rules,
    is_cav: np.ndarray,
    driven: np.ndarray,
    leader: Ints,
    gap: Floats,
    verdict: Verdict,
) -> None:
    """Blame each spell inside the headway on a takeover, a cut-in or the CAV itself.

    A spell is not blamed on the CAV only if it had no safe state since the takeover or the cut-in.
    """
    headway = np.full(len(gap), rules.headway_s)
    if rules.platoon_headway_s is not None:
        headway[is_cav[leader]] = min(rules.platoon_headway_s, rules.headway_s)
    margin = gap - headway * rows.speed - rules.standstill_gap_m
    inside = driven & (margin < -HEADWAY_TOLERANCE_M)
    if not inside.any():
        return
    lost_m = rules.reaction_s * np.maximum(rows.speed - rows.speed[leader], 0.0)
    reserve = np.minimum(margin - lost_m, gap - _gap_to_brake(rows, rules, headway, leader, is_cav))
    takeover = driven & (rows.first | ~np.roll(driven, 1))
    ahead = np.where(leader < 0, -1, rows.vehicle[leader])
    new_pair = takeover | (ahead != np.roll(ahead, 1))
    paired_at = np.maximum.accumulate(np.where(new_pair, np.arange(len(gap)), 0))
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
        elif rows.changed_lane[since]:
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


def _gap_to_brake(
    rows: Trajectories, rules: Rules, headway: Floats, leader: Ints, is_cav: np.ndarray
) -> Floats:
    """The gap from which full braking just keeps the headway if the leader brakes fully too."""
    own = np.minimum(rows.braking, rules.braking_mps2)
    other = np.maximum(own, np.where(is_cav[leader], own[leader], HUMAN_BRAKING_MPS2))
    speed, leader_speed = rows.speed, rows.speed[leader]
    closing = speed**2 / (2 * own) - leader_speed**2 / (2 * other) + headway**2 * own / 2
    closing += speed * rules.reaction_s
    leader_stops_first = rules.reaction_s + speed / own - headway > leader_speed / other
    return rules.standstill_gap_m + np.where(leader_stops_first, closing, 0.0)


def _judge_braking(
    rows: Trajectories, rules: Rules, driven: np.ndarray, blame: Blame, verdict: Verdict
) -> None:
    """Each spell of braking beyond decel is blamed by its start. A CAV is listed once a kind."""
    allowed = BRAKING_TOLERANCE_MPS2 + rules.speed_noise_mps2
    if rules.resistance:
        allowed = allowed + ROLLING_MPS2 + DRAG_PER_M * np.roll(rows.speed, 1) ** 2
    hard = rows.excess_braking > allowed
    hard &= _until_after(rows, driven, rows.odometer, AFTER_ZONE_M)
    starts, ends = np.flatnonzero(np.diff(hard, prepend=False, append=False)).reshape(-1, 2).T
    forced, listed = np.zeros(len(hard), dtype=bool), set()
    # In order of time, and within a step from the front, so that a leader is judged first.
    for k in np.lexsort((-rows.position[starts], rows.step[starts])):
        row, end = starts[k], ends[k]
        is_forced = blame.human_forced(row, forced, rules.headway_s + rules.reaction_s)
        forced[row:end] = is_forced
        if (rows.vehicle[row], is_forced) not in listed:
            listed.add((rows.vehicle[row], is_forced))
            decel, excess = rows.braking[row], rows.excess_braking[row:end].max()
            (verdict.forced_braking if is_forced else verdict.emergency_braking).append(
                f"{rows.where(row)} brakes at {decel + excess:.2f} m/s², with a decel of {decel:g}"
            )


def _judge_jerks(rows: Trajectories, rules: Rules, driven: np.ndarray, verdict: Verdict) -> None:
    if rules.jerk_limit_mps3 is None:
        return
    jerk = np.abs(np.diff(rows.speed, 2)) / rows.step_s**2
    allowed = rules.jerk_limit_mps3 + JERK_TOLERANCE_MPS3 + 2 * rules.speed_noise_mps2 / rows.step_s
    moving = driven & ~rows.first & (rows.speed > 0)  # braking ends at once at a standstill
    over = np.flatnonzero((jerk > allowed) & moving[:-2] & moving[1:-1] & moving[2:])
    _, firsts = np.unique(rows.vehicle[over], return_index=True)
    verdict.jerks = [f"{rows.where(k + 2)} jerks at {jerk[k]:.1f} m/s³" for k in over[firsts]]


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
