"""Judge a run's safety from SUMO's trajectory file, with no code of the product.

Four things are checked at every step: no body overlaps another or a person, every CAV in a zone
keeps its headway to the vehicle ahead along its lanes, no CAV brakes much harder than its type's
decel in a zone or just after one, and every vehicle drives to its end without a jump.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from testbed.judge_blame import Blame
from testbed.judge_bodies import Boxes, all_boxes, touches
from testbed.judge_input import Floats, Incident, Ints, Trajectories
from testbed.judge_road import Road

HEADWAY_TOLERANCE_M = 0.01
BRAKING_TOLERANCE_MPS2 = 0.01  # beyond decel, braking is shown from here
BRAKING_FAULT_MPS2 = 0.5  # and is a fault from here
JERK_TOLERANCE_MPS3 = 0.01
LOOK_AHEAD_M = 300.0
WIDEST_JUNCTION_M = 60.0  # a network without internal links jumps over its junctions
AFTER_ZONE_S = 5.0  # a crash this soon after a hand-back is still the controller's
AFTER_ZONE_M = 200.0  # and so is emergency braking this near
AFTER_HANDOVER_S = 60.0  # both are, this long after SUMO's driver had a CAV in a zone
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
    # The steps at which the plugin drove each CAV in a zone. At any other it had handed it over.
    commanded: Mapping[str, Collection[int]] | None = None  # None if it handed nobody over

    @property
    def reaction_s(self) -> float:
        """The time that a real vehicle loses before its brakes act in full."""
        return self.lag_s + self.braking_mps2 / (2 * (self.jerk_limit_mps3 or np.inf))


@dataclass
class Verdict:
    """Findings, each a sentence that names the vehicles and the time."""

    vehicles: int = 0
    rows: int = 0
    collisions: list[str] = field(default_factory=list)  # that SUMO reports, and a CAV answers for
    excused_collisions: list[str] = field(default_factory=list)
    cav_overlaps: list[str] = field(default_factory=list)
    human_overlaps: list[str] = field(default_factory=list)
    hit_by_humans: list[str] = field(default_factory=list)  # it had the way, and could not help it
    # Without internal links SUMO draws a body straight across the junction that it jumps over,
    # and so through vehicles beside it or waiting outside. They are listed here.
    drawn_across: list[str] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    inherited: list[str] = field(default_factory=list)
    cut_ins: list[str] = field(default_factory=list)
    emergency_braking: list[str] = field(default_factory=list)
    slight_braking: list[str] = field(default_factory=list)  # too little beyond decel for a fault
    forced_braking: list[str] = field(default_factory=list)  # by a human or a person
    jerks: list[str] = field(default_factory=list)  # over the limit, which an emergency may be
    teleports: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)
    # For a sentence: the row at which it began, and the other party's or -1. Persons' rows are
    # numbered on from the vehicles'.
    scenes: dict[str, tuple[int, int]] = field(default_factory=dict)

    def note(self, found: list[str], sentence: str, row: int, other: int = -1) -> None:
        found.append(sentence)
        self.scenes[sentence] = int(row), int(other)


def judge(
    rows: Trajectories, road: Road, rules: Rules, incidents: Sequence[Incident] = ()
) -> Verdict:
    verdict = Verdict(vehicles=len(rows.names), rows=len(rows.step))
    if verdict.rows:
        is_cav, driven, handed_over = who_drives(rows, road, rules)
        leader, gap = leaders(rows, road)
        boxes, time_s = all_boxes(rows, road), rows.step * rows.step_s
        blame = Blame(rows, road, boxes, is_cav, leader, gap, rules.reaction_s)
        let_go = _until_after(rows, handed_over, time_s, AFTER_HANDOVER_S)
        answerable = let_go | _until_after(rows, driven, time_s, AFTER_ZONE_S)
        near_zone = let_go | _until_after(rows, driven, rows.odometer, AFTER_ZONE_M)
        _judge_overlaps(rows, road, boxes, answerable, blame, verdict)
        _judge_collisions(rows, incidents, answerable, blame, verdict)
        _judge_headways(rows, rules, is_cav, driven, leader, gap, verdict)
        _judge_braking(rows, rules, near_zone, blame, leader, verdict)
        _judge_jerks(rows, rules, driven, verdict)
        _judge_journeys(rows, road, incidents, verdict)
    return verdict


def who_drives(rows: Trajectories, road: Road, rules: Rules) -> tuple[np.ndarray, ...]:
    """For each row: it is a CAV's; the plugin should be driving; it has handed the CAV over."""
    is_cav = np.array([name in rules.cavs for name in rows.names])[rows.vehicle]
    in_zone = is_cav & _in_zone(rows, road, rules)
    handed_over = in_zone & (rules.commanded is not None)
    for vehicle, name in enumerate(rows.names):
        if steps := (rules.commanded or {}).get(name):
            own = rows.rows_of(vehicle)
            handed_over[own] &= ~np.isin(rows.step[own], list(steps))
    return is_cav, in_zone | (is_cav & rules.everywhere), handed_over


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
    boxes: Boxes,
    answerable: np.ndarray,
    blame: Blame,
    verdict: Verdict,
) -> None:
    """A pair is listed once. The CAV is excused only if it is at the start of each touch."""
    count = len(rows.step)
    party = np.append(rows.vehicle, len(rows.names) + rows.persons.person)
    answerable = np.append(answerable, np.zeros(len(party) - count, dtype=bool))
    pairs: dict[tuple[int, int], list[tuple[int, int, float]]] = {}
    for a, b, depth in touches(boxes):
        if a < count:
            pairs.setdefault((party[a], party[b]), []).append((a, b, depth))
    for each in pairs.values():
        a, b, depth = max(each, key=lambda touch: touch[2])
        begins = [each[0], *(now for last, now in pairwise(each) if now[0] != last[0] + 1)]
        found, scene = verdict.human_overlaps, each[0]
        if any(answerable[one] or answerable[two] for one, two, _ in each):
            blamed = [touch for touch in begins if not blame.excuses(*touch[:2])]
            found = verdict.cav_overlaps if blamed else verdict.hit_by_humans
            scene = (blamed or begins)[0]
        if b < count and (_is_drawn_across(rows, road, a, b) or _is_drawn_across(rows, road, b, a)):
            found = verdict.drawn_across
        verdict.note(found, f"{rows.where(a)} overlaps {rows.who(b)} by {depth:.2f} m", *scene[:2])


def _judge_collisions(
    rows: Trajectories,
    incidents: Sequence[Incident],
    answerable: np.ndarray,
    blame: Blame,
    verdict: Verdict,
) -> None:
    """SUMO's own, whether or not the rectangles meet. A pair is listed once a kind."""
    listed = set()
    for time_s, *names in (each for each in incidents if each.other):
        a, b = sorted(rows.find(name, time_s) for name in names)
        if a < 0 or not any(answerable[row] for row in (a, b) if row < len(answerable)):
            continue
        is_excused = blame.excuses(*blame.first_touch(a, b))
        if (key := (frozenset(names), is_excused)) not in listed:
            listed.add(key)
            found = verdict.excused_collisions if is_excused else verdict.collisions
            verdict.note(found, f"{rows.where(a)} collides with {rows.who(b)}", a, b)


def _is_drawn_across(rows: Trajectories, road: Road, jumping: int, waiting: int) -> bool:
    """One body spans a jump. The other is beside it, or waits on a road that leads elsewhere."""
    own, other = int(rows.lane[jumping]), int(rows.lane[waiting])
    if road.has_internal_lanes or own == other or rows.position[jumping] >= rows.length[jumping]:
        return False
    waits = rows.position[waiting] >= rows.length[waiting] and not road.leads_to(other, own)
    return bool(waits or road.edges[own] == road.edges[other])


def leaders(rows: Trajectories, road: Road) -> tuple[Ints, Floats]:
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
            depth = f"goes {-margin[worst]:.2f} m inside its headway to {rows.who(leader[row])}"
            verdict.note(blame, f"{rows.where(row)} {depth}", row, leader[row])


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
    rows: Trajectories,
    rules: Rules,
    answerable: np.ndarray,
    blame: Blame,
    leader: Ints,
    verdict: Verdict,
) -> None:
    """Each spell of braking beyond decel is blamed by its start. A CAV is listed once a kind."""
    by_brakes = rows.excess_braking - rules.speed_noise_mps2
    if rules.resistance:
        by_brakes -= ROLLING_MPS2 + DRAG_PER_M * np.roll(rows.speed, 1) ** 2
    hard = answerable & (by_brakes > BRAKING_TOLERANCE_MPS2)
    starts, ends = np.flatnonzero(np.diff(hard, prepend=False, append=False)).reshape(-1, 2).T
    forced, listed = np.zeros(len(hard), dtype=bool), set()
    # In order of time, and within a step from the front, so that a leader is judged first.
    for k in np.lexsort((-rows.position[starts], rows.step[starts])):
        row, end = starts[k], ends[k]
        is_forced = blame.human_forced(row, forced, rules.headway_s + rules.reaction_s)
        forced[row:end] = is_forced
        is_fault = by_brakes[row:end].max() > BRAKING_FAULT_MPS2 - 1e-4  # speeds are rounded
        found = verdict.emergency_braking if is_fault else verdict.slight_braking
        found = verdict.forced_braking if is_forced else found
        if (rows.vehicle[row], id(found)) not in listed:
            listed.add((rows.vehicle[row], id(found)))
            decel, excess = rows.braking[row], rows.excess_braking[row:end].max()
            braking = f"brakes at {decel + excess:.2f} m/s², with a decel of {decel:g}"
            verdict.note(found, f"{rows.where(row)} {braking}", row, leader[row])


def _judge_jerks(rows: Trajectories, rules: Rules, driven: np.ndarray, verdict: Verdict) -> None:
    if rules.jerk_limit_mps3 is None:
        return
    jerk = np.abs(np.diff(rows.speed, 2)) / rows.step_s**2
    allowed = rules.jerk_limit_mps3 + JERK_TOLERANCE_MPS3 + 2 * rules.speed_noise_mps2 / rows.step_s
    moving = driven & ~rows.first & (rows.speed > 0)  # braking ends at once at a standstill
    over = np.flatnonzero((jerk > allowed) & moving[:-2] & moving[1:-1] & moving[2:])
    _, firsts = np.unique(rows.vehicle[over], return_index=True)
    verdict.jerks = [f"{rows.where(k + 2)} jerks at {jerk[k]:.1f} m/s³" for k in over[firsts]]


def _judge_journeys(
    rows: Trajectories, road: Road, incidents: Sequence[Incident], verdict: Verdict
) -> None:
    moved = np.hypot(np.diff(rows.x), np.diff(rows.y))
    too_far = moved > WIDEST_JUNCTION_M + rows.speed[1:] * rows.step_s
    jumped = ~rows.first[1:] & (too_far | (np.diff(rows.step) != 1))
    jumps = set(np.flatnonzero(jumped).tolist())
    # A short one, or one past the route's end, shows only in SUMO's warnings.
    jumps |= {rows.find(e.name, e.time_s - rows.step_s) for e in incidents if not e.other} - {-1}
    for row in sorted(jumps):
        verdict.note(verdict.teleports, f"{rows.where(row)} jumps", row)
    # Every route that is judged ends where the network does.
    for _, end in pairwise([*np.flatnonzero(rows.first), len(rows.step)]):
        row, lane = end - 1, rows.lane[end - 1]
        left_m = road.lengths[lane] - rows.position[row]
        reach_m = (rows.speed[row] + 5 * rows.step_s) * rows.step_s + 0.5
        if left_m > reach_m or road.edges[lane] not in road.last_edges:
            verdict.note(verdict.unfinished, f"{rows.where(row)} is last seen", row)
