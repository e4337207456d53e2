"""Outside the zones: how far the plugin drives a CAV, and the lane changes that it makes there."""

from math import inf

from ocbf_traci.fleet.ports import Itineraries
from ocbf_traci.road.paths import Path
from ocbf_traci.safety.traversal import LaneChange, Scene, Traversal

SHORTEST_RELEASE_M, SPARE_M = 70.0, 16.0
SETTLING_IN_S = 2.0  # for SUMO's driver, before it has to brake for a line
CHANGING_LANE_S = 6.0  # and more for one whose lane ends there
COURTESY_M = 100.0  # behind that one, drivers in the next lane have to let it in
SHORT_OF_A_ZONES_LINE_M = 4.0


def release_m(traversal: Traversal) -> float:
    """How far after its zone a CAV is driven at least. The one behind it, which is still in the
    zone, can so count on its announcements, and does not have it cut in."""
    safe_set, top, trip = traversal.limits.safe_set, traversal.limits.top_speed, traversal.trip
    headway = safe_set.standstill_gap + (safe_set.headway + safe_set.step) * top
    # Half of the road is left for the lane changes that its route may need.
    half = (min(trip.halt, traversal.stop) - trip.end) / 2
    return min(max(SHORTEST_RELEASE_M, headway + SPARE_M), half)


def left_to_sumo_from(traversal: Traversal, scene: Scene, itineraries: Itineraries) -> float:
    """Where a CAV that is automated everywhere needs SUMO's driver: before a stop, a lane's end
    or a junction that no zone controls, and beside another CAV whose lane ends."""
    trip, limits, vehicle = traversal.trip, traversal.limits, traversal.vehicle
    top = limits.top_speed
    approach_m = top * (top / (2 * limits.comfortable_decel) + SETTLING_IN_S + limits.safe_set.step)
    place = traversal.stop - approach_m
    for _, link, lane in trip.path.halts[:1]:
        if lane.edge in itineraries.zones:  # it is in that zone by then, unless it has no way on
            place = min(place, trip.halt - SHORT_OF_A_ZONES_LINE_M)
        else:
            place = min(place, trip.halt - approach_m - (0.0 if link else CHANGING_LANE_S * top))
    for queue in vehicle.queue.beside if vehicle.queue else ():
        for other in queue.vehicles:
            is_ahead = other.position > vehicle.position - vehicle.vtype.length
            if other.driver.caps_speed and is_ahead and _lane_ends(scene.open_road.get(other)):
                place = min(place, vehicle.base + other.position - COURTESY_M)
    return place


def _lane_ends(traversal: Traversal | None) -> bool:
    halts = traversal.trip.path.halts if traversal else ()
    return bool(halts) and halts[0].link is None


def end_of_sight(traversal: Traversal) -> float:
    """Beyond this place it could not stop within the road that it can see."""
    trip = traversal.trip
    if not (trip.path.onward and trip.path.onward[-1][0].links):
        return inf
    lane, start = trip.path.onward[-1]
    stopping = traversal.limits.safe_set.stopping_distance(traversal.vehicle.v)
    return trip.origin + start + lane.length - stopping


def wished_change(traversal: Traversal, itineraries: Itineraries) -> LaneChange | None:
    """SUMO's lane-change model says where it would like to go: for its route, to overtake, or to
    keep right. The plugin makes the change when there is a good gap."""
    vehicle, queue = traversal.vehicle, traversal.vehicle.queue
    if queue is None or not queue.beside or not (side := itineraries.wished_side(vehicle)):
        return None
    own = queue.lane
    lane = next((each.lane for each in queue.beside if each.lane.index == own.index + side), None)
    if lane is None or not own.may_change_to(lane, vehicle.vtype.vehicle_class):
        return None
    path = itineraries.open_road(vehicle, lane)
    if path is None or not _has_room(traversal, path):
        return None
    x, end = vehicle.x, vehicle.base + own.length
    return LaneChange(path, vehicle.base, {own: lane}, lane, x, x, end, required=False)


def _has_room(traversal: Traversal, path: Path) -> bool:
    """Whether it could still stop gently for the first line on a new lane."""
    vehicle = traversal.vehicle
    line = vehicle.base + path.halts[0].line if path.halts else inf
    return traversal.can_stop(line - SETTLING_IN_S * vehicle.v, gently=True)
