"""Keep a junction clear: a vehicle gets a place in the order only with room for it beyond."""

from collections.abc import Set
from math import inf

from ocbf_traci.coordination.queue_entry import NEAR_M, Reservation
from ocbf_traci.road.model import Lane
from ocbf_traci.step.laws import QUEUE_GAP_M
from ocbf_traci.traffic.vehicle import Vehicle

SLOW_MPS, QUEUED_MPS = 2.0, 5.0  # nearly standing, and moving up in a queue
SPARE_PLACE_M = 7.5
WAVE_VEHICLES = 3  # so many behind one that sets off will move before a newcomer reaches them


class Room:
    """Shares out the free road beyond each junction, while one order is made."""

    def __init__(self, outside: Set[str], fringe: Set[str], among_humans: bool) -> None:
        """These edges lead into the zone, and those from the fringe of the network."""
        self.may_run_out = False  # something stands beyond a junction that could be blocked
        self._outside = outside
        self._fringe = fringe
        self._among_humans = among_humans
        self._seen: set[Lane] = set()
        self._left: dict[Lane, tuple[float, bool]] = {}  # the free length, and whether it is empty

    def begin(self) -> None:
        self._left.clear()
        self._seen.clear()
        self.may_run_out = False

    def spare_m(self, request: Reservation) -> float:
        """One who comes from outside leaves a spare place, so that no ring can fill up and lock."""
        entries = self._outside if request.following else self._fringe
        if request.links[0][0].source.edge not in entries:
            return 0.0
        entry = request.entry
        return SPARE_PLACE_M + entry.spacing - entry.vehicle.vtype.length - QUEUE_GAP_M

    def reserve(self, request: Reservation, can_hold: bool) -> bool:
        """Take a vehicle's length of the road beyond, unless there is none and it can wait."""
        vehicle, link = request.entry.vehicle, request.links[-1][0]
        if vehicle.x > request.exit:
            return True
        blocks_others = link.crosses or (
            len(request.links) > 1 and any(each.crosses for each, _ in request.links)
        )
        is_far = request.line - vehicle.x > request.entry.traversal.limits.horizon + NEAR_M
        if is_far and (link.target in self._seen or not blocks_others):
            return True
        self._seen.add(link.target)
        free, is_empty = self._left.get(link.target) or _room(request, self._among_humans)
        self.may_run_out |= blocks_others and free < inf
        if is_far:
            return True
        length, spare = vehicle.vtype.length, self.spare_m(request)
        # A road too short for even one vehicle must still take one at a time.
        if blocks_others and can_hold and free < length + spare and not is_empty:
            return False
        self._left[link.target] = (free - request.entry.spacing, False)
        return True


def last_beyond(request: Reservation) -> Vehicle | None:
    """The vehicle that has to move on, for there to be more room after a junction."""
    queues = (queue for queue, start in request.entry.trip.upcoming if start > request.exit - 0.01)
    return next((queue.vehicles[-1] for queue in queues if queue.vehicles), None)


def _is_blocked_beyond(request: Reservation) -> bool:
    """Whether something stands so near the junction that a body would not fit behind it."""
    trip = request.entry.trip
    clear = request.exit + trip.vehicle.vtype.length + QUEUE_GAP_M
    for other, front in trip.ahead():
        if front > request.exit:
            return other.v < SLOW_MPS and front - other.vtype.length < clear
    return False


def _room(request: Reservation, among_humans: bool) -> tuple[float, bool]:
    """The length that will be free once all there have closed up behind what stands."""
    trip, end = request.entry.trip, inf
    for line, link, _ in trip.path.halts:
        # A green may end at any moment. So where a queue would stand in the junction, none forms.
        is_tight = trip.origin + line < request.exit + trip.vehicle.vtype.length
        if link and link.signal and (is_tight or not link.is_green):
            end = trip.origin + line
            if is_tight and among_humans and (link.is_closed or _is_blocked_beyond(request)):
                return 0.0, False  # a driver would pull in across it, and the two would lock
            break
    there: list[tuple[Vehicle, float]] = []  # the last first, each with the place of its front
    for queue, start in trip.upcoming:
        if start > min(end - 0.01, request.exit + 2 * NEAR_M):
            break
        if start > request.exit - 0.01:
            there += [(each, start + each.position) for each in reversed(queue.vehicles)]
        elif start > request.line - 0.01:  # a human in the junction has reserved nothing
            humans = (each for each in reversed(queue.vehicles) if not each.driver.sets_speed)
            there += [(each, start + each.position) for each in humans]
    if request.following and all(each.driver.sets_speed for each, _ in there):
        return inf, True  # the order at the next junction sees to them
    end = min(end, request.following.line + QUEUE_GAP_M) if request.following else end
    if trip.path.halts and not trip.signal and any(each.v < QUEUED_MPS for each, _ in there):
        end = min(end, trip.halt + QUEUE_GAP_M)  # such a queue may stop there at any moment
    there, taken = [each for each in there if each[1] < end], 0.0
    for index, (vehicle, front) in enumerate(there):
        wave = there[index : index + WAVE_VEHICLES + 1]
        if vehicle.v < SLOW_MPS and not any(each.v > each.last_v for each, _ in wave):
            return front - vehicle.vtype.length - request.exit - taken - QUEUE_GAP_M, False
        taken += vehicle.vtype.length + QUEUE_GAP_M
    return end - request.exit - taken, not taken
