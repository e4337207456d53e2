"""CAVs that SUMO puts on the road too near a conflict, by a right of way that they do not keep."""

from collections.abc import Callable
from functools import partial

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.fleet.cav import Cav, Shared
from ocbf_traci.fleet.ports import Actuators
from ocbf_traci.safety.control_limits import LimitsTable
from ocbf_traci.safety.sources.obstacles import obstacles
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M
from ocbf_traci.step.guard import guard
from ocbf_traci.traffic.vehicle import Vehicle

FIRMER = 0.2  # m/s², the steps in which braking is raised
SPEED_CUT_MPS = 0.5
NOTICING_S = 0.25  # in a gap that it was given, the guard waits to see the leader brake hard


class Departures:
    """Chooses a start from which a CAV can comply, before it first moves.

    A script has seen the start already. So there the CAV brakes instead, as far as that will do.
    """

    def __init__(self, shared: Shared, limits: LimitsTable, commands: Actuators) -> None:
        self.new: list[Vehicle] = []  # in this step
        self._shared = shared
        self._limits = limits
        self._commands = commands
        self._braking_firmly: dict[QueueEntry, Coordinator] = {}
        self._cut: set[int] = set()  # the numbers of the vehicles

    def begin(self, traversal: Traversal) -> None:
        """A CAV has departed in this step, on a road where the plugin drives."""
        self._keep_off_swept_road(traversal)
        if self._shared.settings.own_traffic and not self._shared.scripted:
            self.new.append(traversal.vehicle)

    def slow_for_obstacles(self, cav_of: Callable[[Vehicle], Cav | None]) -> None:
        """SUMO puts a vehicle in without regard to bodies that lie across from other lanes, and
        without insertionChecks even to its leader. Call it once those are known."""
        for cav in filter(None, map(cav_of, self.new)):
            self._slow_until(cav.vehicle, partial(_can_miss_its_leader, cav.traversal))
            if self._shared.scene.has_obstacles:
                self._slow_until(cav.vehicle, partial(self._needs_no_emergency, cav))
        self.new.clear()

    def _needs_no_emergency(self, cav: Cav) -> bool:
        traversal, safe_set = cav.traversal, cav.traversal.limits.safe_set
        x, speed = cav.vehicle.x, cav.vehicle.v
        constraints = obstacles(traversal, self._shared.scene).constraints
        if cav.perception:
            x, speed, constraints = cav.perception.perceive(constraints, ())
        ordinary = speed - safe_set.braking * safe_set.step
        return guard(safe_set, x, speed, speed, constraints)[0] >= ordinary - 0.01

    def _slow_until(self, vehicle: Vehicle, will_do: Callable[[], bool]) -> None:
        speed = vehicle.v
        while vehicle.v and not will_do():
            vehicle.v = vehicle.last_v = max(0.0, vehicle.v - SPEED_CUT_MPS)
        if vehicle.v < speed:
            self._commands.slow_at_departure(vehicle)
            self._cut.add(vehicle.number)
            self._shared.totals.entry_speed_cuts = len(self._cut)

    def _keep_off_swept_road(self, traversal: Traversal) -> None:
        """At the end of a lane that leads nowhere, long bodies pass whether or not anybody stands
        in their way. So a CAV starts where it would have waited, if that road is free."""
        vehicle, queue = traversal.vehicle, traversal.vehicle.queue
        if queue is None or queue.lane.links or not traversal.trip.path.turn:
            return
        setback = self._shared.scene.sweeps.setback(queue.lane, vehicle.vtype.size)
        clear = queue.lane.length - setback - LINE_MARGIN_M
        is_free = queue.vehicles[-1] is vehicle and clear >= vehicle.vtype.length
        if setback and vehicle.position > clear and is_free and not self._shared.scripted:
            vehicle.x = vehicle.base + clear
            self._commands.set_back_at_departure(vehicle)

    def slow(self, entry: QueueEntry, coordinator: Coordinator) -> None:
        """For one that cannot comply at its speed."""
        if not (self._shared.scripted and self._brake_firmly(entry, coordinator)):
            self._slow_until(entry.vehicle, partial(coordinator.can_comply, entry))

    def review(self) -> None:
        """Go back to ordinary braking, as soon as that will do."""
        for entry, coordinator in list(self._braking_firmly.items()):
            traversal, firm = entry.traversal, entry.traversal.limits
            traversal.reassess(self._limits.of(traversal.trip))
            is_in_zone = entry in coordinator.queue.cavs
            if is_in_zone and not coordinator.can_comply(entry, with_headway=False):
                traversal.reassess(firm)
            else:
                del self._braking_firmly[entry]

    def _brake_firmly(self, entry: QueueEntry, coordinator: Coordinator) -> bool:
        """Raise its ordinary braking by as much as it needs. False if its brakes will not do."""
        traversal, firmer = entry.traversal, 0.0
        self._braking_firmly[entry] = coordinator
        while not coordinator.can_comply(entry, with_headway=False):
            if firmer - traversal.limits.u_min >= entry.vehicle.vtype.hardest_braking:
                return False
            firmer += FIRMER
            traversal.reassess(self._limits.of(traversal.trip, firmer))
        return True


def _can_miss_its_leader(traversal: Traversal) -> bool:
    """With its hardest braking, whatever that one does."""
    trip, limits = traversal.trip, traversal.limits
    if (leader := trip.find_leader()) is None:
        return True
    room = trip.gap - leader.vtype.length
    braking = max(leader.vtype.hardest_braking, limits.safe_set.hardest_braking)
    speed = traversal.vehicle.v
    own_m = speed * NOTICING_S + speed**2 / (2 * limits.safe_set.hardest_braking)
    return own_m <= max(0.0, room - limits.clearance) + leader.v**2 / (2 * braking)
