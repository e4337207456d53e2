"""Outside the zones: how far the plugin drives a CAV, and the lane changes that it makes there."""

from collections.abc import Callable, Iterator, Mapping
from math import inf

from ocbf_traci.fleet.ports import Itineraries
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import OPEN_ROAD
from ocbf_traci.safety.sources.ahead import following
from ocbf_traci.safety.traversal import LaneChange, Scene, Traversal
from ocbf_traci.step.constraints import OpenGap, cause_of
from ocbf_traci.step.laws import GENTLE_BRAKING
from ocbf_traci.traffic.vehicle import LaneQueue, Vehicle

SHORTEST_RELEASE_M, SPARE_M = 70.0, 16.0
SETTLING_IN_S = 2.0  # for SUMO's driver, before it has to brake for a line
CHANGING_LANE_S = 6.0  # and more for one whose lane ends there
SHORT_OF_A_ZONES_LINE_M = 4.0
LEAVING_A_LANE_S = 12.0  # for each change that a route needs, and once more for the lane's end
OPENING_S = 3.0  # the time in which a gap for such a change is to be opened
MAKING_A_GAP = "making a gap"


def release_m(traversal: Traversal) -> float:
    """How far after its zone a CAV is driven at least. The one behind it, which is still in the
    zone, can so count on its announcements, and does not have it cut in."""
    safe_set, top, trip = traversal.limits.safe_set, traversal.limits.top_speed, traversal.trip
    headway = safe_set.standstill_gap + (safe_set.headway + safe_set.step) * top
    # Half of the road is left for the lane changes that its route may need.
    half = (min(trip.halt, traversal.stop) - trip.end) / 2
    return min(max(SHORTEST_RELEASE_M, headway + SPARE_M), half)


def left_to_sumo_from(traversal: Traversal, itineraries: Itineraries) -> float:
    """Where a CAV that is automated everywhere needs SUMO's driver: before a stop, a lane's end
    or a junction that no zone controls, and on a lane that both directions share."""
    trip, limits = traversal.trip, traversal.limits
    if trip.path.exit.is_shared:
        return -inf
    top = limits.top_speed
    approach_m = top * (top / (2 * limits.comfortable_decel) + SETTLING_IN_S + limits.safe_set.step)
    place = traversal.stop - approach_m
    for _, link, lane in trip.path.halts[:1]:
        if lane.edge in itineraries.zones:  # it is in that zone by then, unless it has no way on
            place = min(place, trip.halt - SHORT_OF_A_ZONES_LINE_M)
        else:
            place = min(place, trip.halt - approach_m - (0.0 if link else CHANGING_LANE_S * top))
    return place


def end_of_sight(traversal: Traversal) -> float:
    """Beyond this place it could not stop within the road that it can see."""
    trip, route = traversal.trip, traversal.trip.path.route
    if not trip.path.onward:
        return inf
    lane, start = trip.path.onward[-1]
    if not lane.links or (route.is_whole and lane.edge == route.edges[-1].id):
        return inf
    stopping = traversal.limits.safe_set.stopping_distance(traversal.vehicle.v)
    return trip.origin + start + lane.length - stopping


def plan_lane_changes(
    cavs: Mapping[Vehicle, Traversal],
    is_lane_held: Callable[[Vehicle], bool],
    scene: Scene,
    itineraries: Itineraries,
) -> None:
    """Give each CAV on the open road its next lane change, and the gaps that it is to open.

    A change that a route needs has its gap opened from both ends, or in dense traffic there would
    be none. Any other is a wish of SUMO's lane-change model, and waits for a gap that is there.
    """
    needs = dict(_needed_lanes(scene, itineraries)) if cavs else {}
    gaps: dict[Vehicle, list[OpenGap]] = {vehicle: [] for vehicle in cavs}
    for vehicle, target in needs.items():
        for follower, leader in _pairs_in_gap(vehicle, target):
            if follower in cavs:
                gaps[follower].append(_drop_behind(cavs[follower], leader, scene))
    for vehicle, traversal in cavs.items():
        assignment, duties = traversal.assignment, traversal.assignment.duties
        others = [each for each in duties.constraints if cause_of(each) != MAKING_A_GAP]
        if (constraints := (*others, *gaps[vehicle])) != duties.constraints:
            assignment.duties = duties._replace(constraints=constraints)
        if not vehicle.heading:
            assignment.change = None
            if not is_lane_held(vehicle):
                lane = needs.get(vehicle) or _wished_lane(traversal, itineraries)
                assignment.change = _change_to(lane, traversal, itineraries) if lane else None


def _needed_lanes(scene: Scene, itineraries: Itineraries) -> Iterator[tuple[Vehicle, LaneQueue]]:
    """All outside the zones whose lanes soon end, humans too, with the lane that each needs."""
    for vehicle in scene.vehicles.values():
        queue, traversal = vehicle.queue, scene.open_road.get(vehicle)
        if not (queue and queue.beside) or queue.lane.internal or vehicle in scene.traversals:
            continue
        if (traversal and traversal.stop < inf) or _is_stalled(vehicle, queue):
            continue  # its stop comes first
        if traversal and vehicle.driver.sets_speed and traversal.trip.zone is OPEN_ROAD:
            path: Path | None = traversal.trip.path
        else:
            path = itineraries.open_road(vehicle, queue.lane)
        side = _side_to_leave_by(path, vehicle.position, itineraries) if path else 0
        target = _beside(vehicle, side) if side else None
        # Whatever blocks that lane is passed first.
        if target and all(front < vehicle.position for _, front in target.lane.blocked):
            yield vehicle, target


def _is_stalled(vehicle: Vehicle, queue: LaneQueue) -> bool:
    return any(rear < vehicle.position <= front for rear, front in queue.lane.blocked)


def _side_to_leave_by(path: Path, position: float, itineraries: Itineraries) -> int:
    """Towards the nearest lane that leads further, if it is time to go there, or else 0."""
    own, end = path.legs[0].lane, _dead_end(path)
    if end == inf or path.halts[0].lane.edge in itineraries.zones:
        return 0
    route = path.route
    better = (
        lane.index - own.index
        for lane in route.edges[0].lanes
        if _dead_end(route.open_road(lane)) > end + SPARE_M
    )
    lanes = min(better, key=abs, default=0)
    if not lanes or end - position > (abs(lanes) + 1) * LEAVING_A_LANE_S * own.speed:
        return 0
    return 1 if lanes > 0 else -1


def _dead_end(path: Path) -> float:
    """Where it stops leading along the route, unless another line comes first."""
    return path.halts[0].line if path.halts and path.halts[0].link is None else inf


def _beside(vehicle: Vehicle, side: int) -> LaneQueue | None:
    """The next lane on one side, if the vehicle may change to it."""
    assert vehicle.queue is not None
    own, vehicle_class = vehicle.queue.lane, vehicle.vtype.vehicle_class
    for queue in vehicle.queue.beside:
        if queue.lane.index == own.index + side and own.may_change_to(queue.lane, vehicle_class):
            return queue
    return None


def _pairs_in_gap(vehicle: Vehicle, target: LaneQueue) -> Iterator[tuple[Vehicle, Vehicle]]:
    """Who would follow whom after a change. Those too fast to let the vehicle in pass it first."""
    index = target.index_at(vehicle.position)
    if index:
        yield vehicle, target.vehicles[index - 1]
    for other in target.vehicles[index:]:
        closing, gap = max(0.0, other.v - vehicle.v), vehicle.position - other.position
        if closing * closing <= 2 * GENTLE_BRAKING * gap:
            yield other, vehicle
            if gap >= _spacing_m(other, vehicle):  # one that stands alongside cannot drop back
                return


def _spacing_m(follower: Vehicle, leader: Vehicle) -> float:
    """Front to front, at which SUMO's driver would change lane at a standstill."""
    return leader.vtype.length + follower.vtype.min_gap


def _drop_behind(traversal: Traversal, other: Vehicle, scene: Scene) -> OpenGap:
    """The spacing comes on top of the headway, so the gap is wide enough at any speed."""
    vehicle = traversal.vehicle
    place = vehicle.base + other.position - _spacing_m(vehicle, other)
    follow = following(traversal, scene, MAKING_A_GAP, other, place)
    slowing_s = max(0.0, vehicle.v - other.v) / GENTLE_BRAKING
    return OpenGap(follow, vehicle.x + (OPENING_S + slowing_s) * vehicle.v)


def _wished_lane(traversal: Traversal, itineraries: Itineraries) -> LaneQueue | None:
    """Where SUMO's lane-change model would like to go, unless the CAV would have to come back."""
    vehicle, queue = traversal.vehicle, traversal.vehicle.queue
    if queue is None or not queue.beside or not (side := itineraries.wished_side(vehicle)):
        return None
    target = _beside(vehicle, side)
    path = itineraries.open_road(vehicle, target.lane) if target else None
    if path is None or _side_to_leave_by(path, vehicle.position, itineraries) == -side:
        return None
    return target


def _change_to(
    target: LaneQueue, traversal: Traversal, itineraries: Itineraries
) -> LaneChange | None:
    vehicle, lane = traversal.vehicle, target.lane
    path = itineraries.open_road(vehicle, lane)
    if vehicle.queue is None or path is None or not _has_room(traversal, path):
        return None
    own = vehicle.queue.lane
    x, end = vehicle.x, vehicle.base + own.length
    return LaneChange(path, vehicle.base, {own: lane}, lane, x, x, end, required=False)


def _has_room(traversal: Traversal, path: Path) -> bool:
    """Whether it could still stop gently for the first line on a new lane."""
    vehicle = traversal.vehicle
    line = vehicle.base + path.halts[0].line if path.halts else inf
    return traversal.can_stop(line - SETTLING_IN_S * vehicle.v, gently=True)
