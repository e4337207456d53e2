"""Keep a junction clear: a vehicle gets its turn only with room for it on the road beyond."""

from collections.abc import Set
from math import inf

from ocbf_traci.coordination.booking import NEAR_M, QUEUE_GAP_M, Reservation
from ocbf_traci.road.model import Lane
from ocbf_traci.traffic.vehicle import Vehicle

SLOW_MPS = 2.0
SPARE_PLACE_M = 7.5
WAVE_VEHICLES = 3  # so many behind one that sets off will move before a newcomer reaches them


class Room:
    def __init__(self, outside: Set[str], fringe: Set[str]) -> None:
        """These edges lead into the zone, and those from the fringe of the network."""
        self._outside = outside
        self._fringe = fringe
        self._left: dict[Lane, tuple[float, bool]] = {}  # the free length, and whether it is empty

    def begin(self) -> None:
        self._left.clear()

    def spare_m(self, claim: Reservation) -> float:
        """One who comes from outside leaves a spare place, so that no ring can fill up and lock."""
        entries = self._outside if claim.following else self._fringe
        if claim.links[0][0].source.edge not in entries:
            return 0.0
        booking = claim.booking
        return SPARE_PLACE_M + booking.spacing - booking.vehicle.build.length - QUEUE_GAP_M

    def reserve(self, claim: Reservation, can_hold: bool) -> bool:
        """Take a vehicle's length of the road beyond, unless there is none and it can wait."""
        vehicle, link = claim.booking.vehicle, claim.links[-1][0]
        if (
            claim.line - vehicle.x > claim.booking.agent.ability.horizon + NEAR_M
            or vehicle.x > claim.exit
        ):
            return True
        free, is_empty = self._left.get(link.target) or _room(claim)
        length, spare = vehicle.build.length, self.spare_m(claim)
        blocks_others = any(not each.merges for link, _ in claim.links for each in link.conflicts)
        # A road too short for even one vehicle must still take one at a time.
        if blocks_others and can_hold and free < length + spare and not is_empty:
            return False
        self._left[link.target] = (free - claim.booking.spacing, False)
        return True


def _room(claim: Reservation) -> tuple[float, bool]:
    """The length that will be free once all there have closed up behind what stands."""
    trip, end = claim.booking.trip, inf
    for line, link in trip.path.halts:
        if link and link.signal and not link.is_green:
            end = trip.origin + line
            break
    there: list[tuple[Vehicle, float]] = []  # the last first, each with the place of its front
    for queue, start in trip.upcoming:
        if start > min(end - 0.01, claim.exit + 2 * NEAR_M):
            break
        if start > claim.exit - 0.01:
            there += [(each, start + each.position) for each in reversed(queue.vehicles)]
    if claim.following and all(each.commanded for each, _ in there):
        return inf, True  # the order at the next junction sees to them
    end = min(end, claim.following.line + QUEUE_GAP_M) if claim.following else end
    there, taken = [each for each in there if each[1] < end], 0.0
    for index, (vehicle, front) in enumerate(there):
        wave = there[index : index + WAVE_VEHICLES + 1]
        if vehicle.v < SLOW_MPS and not any(each.v > each.last_v for each, _ in wave):
            return front - vehicle.build.length - claim.exit - taken - QUEUE_GAP_M, False
        taken += vehicle.build.length + QUEUE_GAP_M
    return end - claim.exit - taken, not taken
