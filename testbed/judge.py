"""Judge a run's safety from SUMO's trajectory file, with no code of the product.

Four things are checked at every step: no body overlaps another or a person, every CAV in a zone
keeps its headway to the vehicle ahead along its lanes, no CAV brakes much harder than its type's
decel in a zone or just after one, and every vehicle drives to its end without a jump.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from testbed.judge_blame import Blame
from testbed.judge_bodies import Boxes, all_boxes, touches
from testbed.judge_demand import Destination
from testbed.judge_headways import judge_headways
from testbed.judge_input import Floats, Incident, Ints, Trajectories
from testbed.judge_leaders import leaders
from testbed.judge_road import Road
from testbed.judge_verdict import Rules, Verdict

BRAKING_TOLERANCE_MPS2 = 0.01  # beyond decel, braking is shown from here
BRAKING_FAULT_MPS2 = 0.5  # and is a fault from here
JERK_TOLERANCE_MPS3 = 0.01
WIDEST_JUNCTION_M = 60.0  # a network without internal links jumps over its junctions
AFTER_ZONE_S = 5.0  # a crash this soon after a hand-back is still the controller's
AFTER_ZONE_M = 200.0  # and so is emergency braking this near
AFTER_HANDOVER_S = 60.0  # both are, this long after SUMO's driver had a CAV in a zone
GREATEST_ACCEL_MPS2 = 6.0  # a motorcycle's
ROLLING_MPS2, DRAG_PER_M = 0.1, 2e-4  # a car's resistance, which slows it without the brakes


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
        judge_headways(rows, rules, is_cav, driven, leader, gap, verdict)
        _judge_braking(rows, rules, near_zone, blame, leader, verdict)
        _judge_jerks(rows, rules, driven, verdict)
        _judge_journeys(rows, road, rules, incidents, verdict)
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
    rows: Trajectories, road: Road, rules: Rules, incidents: Sequence[Incident], verdict: Verdict
) -> None:
    moved = np.hypot(np.diff(rows.x), np.diff(rows.y))
    too_far = moved > WIDEST_JUNCTION_M + rows.speed[1:] * rows.step_s
    jumped = ~rows.first[1:] & (too_far | (np.diff(rows.step) != 1))
    jumps = set(np.flatnonzero(jumped).tolist())
    # A short one, or one past the route's end, shows only in SUMO's warnings.
    jumps |= {rows.find(e.name, e.time_s - rows.step_s) for e in incidents if not e.other} - {-1}
    for row in sorted(jumps):
        verdict.note(verdict.teleports, f"{rows.where(row)} jumps", row)
    for name, row in zip(rows.names, rows.starts[1:] - 1, strict=True):
        goal = rules.destinations.get(name) or rules.destinations.get(name.rpartition(".")[0])
        if not _arrives(rows, road, row, goal):
            verdict.note(verdict.unfinished, f"{rows.where(row)} is last seen", row)


def _arrives(rows: Trajectories, road: Road, row: int, goal: Destination | None) -> bool:
    """Whether the next step takes a vehicle to its destination, or off the network's end."""
    lane, position_m = int(rows.lane[row]), rows.position[row]
    reach_m = (rows.speed[row] + GREATEST_ACCEL_MPS2 * rows.step_s) * rows.step_s + 0.5
    left_m = road.lengths[lane] - position_m
    if left_m <= reach_m and road.edges[lane] in road.last_edges:
        return True
    # A run that is cut short leaves vehicles standing, perhaps just before their destinations.
    if goal is None or (rows.speed[row] == 0 and rows.step[row] == rows.step.max()):
        return False
    onward = road.lanes_within(lane, reach_m - left_m, by_any_lane=True)
    for each, begins_m in (onward | {lane: -road.lengths[lane]}).items():
        if road.lanes[each].rpartition("_")[0] == goal.edge:
            length_m = road.lengths[each]
            at_m = min(goal.position_m + length_m * (goal.position_m < 0), length_m)
            if left_m + begins_m + at_m <= reach_m:
                return True
    return False
