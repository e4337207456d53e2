"""The lane changes that are open to a vehicle, and the stretch on which each can be made."""

from collections.abc import Iterator, Sequence
from math import inf

from ocbf_traci.control.view import LANE_CHANGE
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.road.model import Lane
from ocbf_traci.road.paths import Path, Turn
from ocbf_traci.road.sweeps import Sweeps
from ocbf_traci.safety.traversal import NEARLY_M, ROLLING_LENGTHS, LaneChange, Traversal

DEADLINE_M = 0.5  # before the end of the lane
LAST_CHANCE_M = 0.2  # the same, for one that cannot stop sooner
SHORT_EDGE_SHARE = 0.45  # the shortest edges are 0.2 m, and SUMO changes no lane in the last 0.1 m
BETWEEN_CHANGES_S = 2.5
# A change that the route does not need has this long to find its gap, at the speed limit...
RUN_UP_S = 10.0
OVERTIME_S = 5.0  # ...and is given up this much later.
# The gap is due within this share of the zone that is left. A later change leaves a hole in the
# old lane that nobody has time to close.
RUN_UP_SHARE = 0.5
SHORTEST_RUN_UP_S = 4.0  # at the vehicle's own speed; with less, none is begun
PASSING_ROOM_M = 3.0  # before something that stands in the lane
UNHEARD_ROOM_M = (
    20.0  # over an imperfect link, for hearing of its place in the order on the lane that it keeps
)
RETURN_M = 10.0  # after it, beyond the vehicle's own length


Option = tuple[Path, LaneChange | None]  # a way on: the path to follow now, and a change from it


def way_of(option: Option) -> Path:
    """The path on which an option leaves the zone."""
    path, change = option
    return change.path if change else path


def needed_change(traversal: Traversal, sweeps: Sweeps, is_human: bool) -> LaneChange | None:
    """The next change that the route needs: in the zone, or better here than soon after it."""
    trip = traversal.trip
    path, turn = trip.path, trip.path.turn
    if is_human:  # a lane that ends speaks for itself
        ends = turn and turn.leg >= trip.leg and not path.legs[turn.leg].lane.links
        return _required(traversal, turn, sweeps, is_human) if turn and ends else None
    if traversal.stop < trip.end:
        return None  # it keeps to the lane of its stop
    if passing := _passing_turn(traversal):
        return _required(traversal, passing, sweeps)
    if turn and turn.leg >= trip.leg:
        return _required(traversal, turn, sweeps)
    if path.changes:
        better = (
            each for each in optional_changes(traversal, sweeps) if each.path.changes < path.changes
        )
        return next(better, None)
    return None


def options_of(
    entry: QueueEntry,
    paths: Sequence[Path],
    others: Sequence[QueueEntry],
    sweeps: Sweeps,
    run_up_share: float,
    among_humans: bool,
) -> list[Option]:
    """A way to each exit lane that is open to a vehicle, the plainest first."""
    change, path = entry.change, entry.trip.path
    if entry.traversal.stop < entry.trip.end or (
        change and (change.required or change.path.changes < paths[0].changes)
    ):
        return [(path, change)]
    ways: list[Option] = [(each, None) for each in paths]
    for change in optional_changes(entry.traversal, sweeps, run_up_share):
        # Two vehicles that swap lanes gain nothing, and each is in the other's way.
        if not any(
            other.change
            and other.trip.path.exit is change.path.exit
            and other.exit is paths[0].exit
            for other in others
        ):
            ways.append((path, change))
    options: dict[Lane, Option] = {}
    for option in ways:
        # Humans would not make way for a needless crossing.
        if not among_humans or way_of(option).crossings <= paths[0].crossings:
            options.setdefault(way_of(option).exit, option)
    return list(options.values())


def gives_up(traversal: Traversal, change: LaneChange, told_at_once: bool) -> bool:
    """Whether a change that the route does not need would now have to be braked for."""
    limits, vehicle = traversal.limits, traversal.vehicle
    if change.required:
        return False
    # A vehicle that slows to let another pass is passed by the next one too, and so on. So it does
    # that only for a CAV, and only until its gap is due.
    for partner in traversal.assignment.duties.partners:
        other, shift = partner.follow[:2]
        is_to_pass = partner.place == LANE_CHANGE and other.x + shift < vehicle.x
        if is_to_pass and (vehicle.x > change.point or not other.driver.sets_speed):
            return True
    step = limits.safe_set.step
    speed = vehicle.v + limits.u_max * step
    x = vehicle.x + speed * (step + limits.safe_set.lag)
    room = change.line - x - (0.0 if told_at_once else UNHEARD_ROOM_M)
    return x > change.last or (
        room < limits.horizon + limits.clearance
        and room < limits.safe_set.need_to_stop(speed) + limits.clearance
    )


def optional_changes(
    traversal: Traversal, sweeps: Sweeps, run_up_share: float = RUN_UP_SHARE
) -> Iterator[LaneChange]:
    """A change to each lane beside the vehicle that suits its route as well as its own."""
    trip, vehicle, limits = traversal.trip, traversal.vehicle, traversal.limits
    path, top = trip.path, limits.top_speed
    if trip.is_inside:
        return
    for side in (1, -1):
        for target in path.beside(trip.leg, side):
            if target.turn or target.changes > path.changes:
                continue
            origin = trip.origin + trip.legs[0].start
            if any(origin + front > vehicle.x for _, _, front in _blocks(target)):
                continue
            targets: dict[Lane, Lane] = {}
            last = line = inf
            for number, (leg, its_leg) in enumerate(zip(trip.legs, target.legs, strict=False)):
                beside = path.beside(trip.leg + number, side)
                if not beside or beside[0].legs[0].lane is not its_leg.lane:
                    break
                targets[leg.lane], last = its_leg.lane, trip.origin + leg.line
                links = [each for each in (leg.link, its_leg.link) if each]
                if any(sweeps.foes(each, vehicle.vtype.size) for each in links):
                    line = last - max(
                        sweeps.setback(each.source, vehicle.vtype.size) for each in links
                    )
                    break
            last = min(last, vehicle.x + (RUN_UP_S + OVERTIME_S) * top)
            latest = min(last, line - limits.safe_set.need_to_stop(top))
            point = min(
                vehicle.x + RUN_UP_S * top,
                vehicle.x + run_up_share * (trip.end - vehicle.x),
                latest - (2 * limits.safe_set.step + vehicle.vtype.change_s) * top,
            )
            if point - vehicle.x >= SHORTEST_RUN_UP_S * max(vehicle.v, top / 2):
                lane = list(targets.values())[-1]
                yield LaneChange(target, origin, targets, lane, vehicle.x, point, last, False, line)


def _blocks(path: Path) -> Iterator[tuple[int, float, float]]:
    """What stands in a path's lanes: the leg, the rear and the front of each."""
    for number, leg in enumerate(path.legs):
        for rear, front in leg.lane.blocked:
            yield number, leg.start + rear, leg.start + front


def _passing_turn(traversal: Traversal) -> Turn | None:
    """The change that gets a vehicle past something that stands in its lane, if there is one."""
    path, vehicle, limits = traversal.trip.path, traversal.vehicle, traversal.limits
    here, turn = vehicle.x - traversal.trip.origin, path.turn
    block = next((each for each in _blocks(path) if each[2] > here), None)
    if block is None:
        return None
    leg, rear, front = block
    deadline = min(rear - limits.clearance, front - limits.safe_set.standstill_gap)
    stop = here + limits.safe_set.stopping_distance(vehicle.v) + DEADLINE_M
    deadline = max(deadline - PASSING_ROOM_M, stop)  # the guard keeps it off the thing itself
    if turn and turn.deadline < deadline:
        return None
    start, past = path.legs[leg].start, front + vehicle.vtype.length + RETURN_M
    if deadline < start + vehicle.vtype.length and leg > traversal.trip.leg:
        leg -= 1  # there is no room for a change on that edge
        start = path.legs[leg].start
    ways = [
        (way.changes, -side)
        for side in (1, -1)
        for way in path.beside(leg, side)[:1]
        if not (way.turn and start + way.turn.deadline < past + RETURN_M)
        and not any(here < start + end and start + begin < past for _, begin, end in _blocks(way))
    ]
    return Turn(leg, -min(ways)[1], deadline) if ways else None


def _required(
    traversal: Traversal, turn: Turn, sweeps: Sweeps, is_human: bool = False
) -> LaneChange:
    trip, limits = traversal.trip, traversal.limits
    path = trip.path
    number, target = turn.leg, path.beside(turn.leg, turn.side)[0]
    final = path.legs[number]
    lane = target.legs[0].lane
    targets = {final.lane: lane}
    # The stretch goes back for as long as the two lanes run side by side.
    while number > trip.leg:
        earlier = _leading_to(path.beside(number - 1, turn.side), target)
        link = path.legs[number - 1].link
        if earlier is None or (link and link.conflicts):
            break
        own_m = path.legs[number].start - path.legs[number - 1].start
        if abs(earlier.places[target.legs[0].lane][1] - own_m) > DEADLINE_M:
            break  # round a corner one lane is longer, so places on the two would not match
        number, target = number - 1, earlier
        targets[path.legs[number].lane] = target.legs[0].lane
    start = trip.origin + path.legs[number].start
    # On either lane it may have to wait, and must then be out of everybody's way.
    setback = max(sweeps.setback(each, traversal.vehicle.vtype.size) for each in (final.lane, lane))
    room = min(max(limits.deadline_room, DEADLINE_M + setback), final.lane.length / 3)
    room = max(room, DEADLINE_M, limits.safe_set.standstill_gap)
    last, vtype = trip.origin + min(turn.deadline, final.line - room), traversal.vehicle.vtype
    roll_m = ROLLING_LENGTHS * vtype.length if vtype.change_s else 0.0
    least_room = min(room, max(DEADLINE_M + setback, limits.safe_set.standstill_gap))
    end = trip.origin + final.line - least_room
    if roll_m:  # from a standstill at the very end, its rear would stay across the old lane
        last = min(last, max(end - roll_m, (start + end) / 2))
    # No lane is changed in a junction, so it must get onto even the shortest edge.
    if last <= start:
        last = start + SHORT_EDGE_SHARE * path.legs[number].lane.length
    if not is_human and not traversal.can_stop(last):
        # It has only just departed, or the lane has only just been closed.
        stop = traversal.vehicle.x + limits.safe_set.stopping_distance(traversal.vehicle.v)
        stop += limits.safe_set.lag * traversal.vehicle.v + DEADLINE_M
        last = max(last, min(stop, trip.origin + final.line - LAST_CHANCE_M))
    earliest = start + min(traversal.vehicle.vtype.length, (last - start) / 2) - NEARLY_M
    for _, _, front in _blocks(target):
        if (past := start + front + traversal.vehicle.vtype.length) < last - RETURN_M:
            earliest = max(earliest, past)
    # The gap must be ready before anybody has to brake for the deadline, or for the next one.
    speed, later_changes = min(limits.speed_cap, lane.speed), target.changes if target.turn else 0
    spare_s = limits.safe_set.step + limits.safe_set.lag + BETWEEN_CHANGES_S * later_changes
    spare_s += traversal.vehicle.vtype.change_s * (0.5 + later_changes)
    point = last - limits.safe_set.need_to_stop(speed) - spare_s * speed
    point, roll_m = max(earliest, point), max(0.0, min(roll_m, end - last))
    spare_m = max(0.0, min(end, trip.origin + turn.deadline) - last - roll_m)
    return LaneChange(
        target, start, targets, lane, earliest, point, last, True, roll_m=roll_m, spare_m=spare_m
    )


def _leading_to(paths: tuple[Path, ...], target: Path) -> Path | None:
    lane = target.legs[0].lane
    return next((each for each in paths if lane in each.places and each.exit is target.exit), None)
