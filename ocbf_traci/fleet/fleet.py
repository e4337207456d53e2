"""All the CAVs' step: the coordinators give their orders, and then each vehicle decides."""

from collections.abc import Callable, Iterator, Sequence, Set

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.fleet.authority import RETAKE_AFTER_M, ControlAuthority
from ocbf_traci.fleet.cav import Cav, Shared
from ocbf_traci.fleet.deadlocks import DEADLOCK_REVIEWS, locked
from ocbf_traci.fleet.lane_changer import LaneChanger
from ocbf_traci.fleet.ports import Actuators, Itineraries
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone, downstream_first
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.safety.sources.ahead import LEADER, behind
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import UNANNOUNCED, LaneQueue, Vehicle


class Fleet:
    def __init__(
        self,
        network: Network,
        zones: Sequence[Zone],
        scene: Scene,
        itineraries: Itineraries,
        commands: Actuators,
        settings: Settings,
        totals: Totals,
        kind: Callable[[Network, Zone, Scene, Settings, Totals], Coordinator],
    ) -> None:
        self.scene = scene
        self.coordinators: dict[Zone, Coordinator] = {
            zone: kind(network, zone, scene, settings, totals)
            for zone in downstream_first(network, zones)
        }
        self._shared = Shared(settings, scene, totals, self._decide)
        self._undecided: dict[Vehicle, Cav] = {}
        self.authority = ControlAuthority(self.coordinators, self._shared, itineraries, commands)
        self.cavs = self.authority.cavs
        self._locked: dict[Vehicle, int] = {}  # for how many reviews in a row
        self._commands = commands
        self._totals = totals
        self._changer = LaneChanger(
            GapCheck(network, scene, settings.has_perfect_link), scene, commands
        )
        self._has_real_vehicles = settings.has_real_vehicles

    @property
    def all_cavs(self) -> Iterator[Cav]:
        yield from self.authority.releasing.values()
        yield from self.cavs.values()

    def moved(self, traversal: Traversal, sideways: bool) -> None:
        """A vehicle is on the next lane of its path, or has made the change that it was told to."""
        traversal.is_stale = True
        self.coordinators[traversal.trip.zone].moved(traversal, sideways)
        if sideways:
            self.authority.refit(traversal)
        elif traversal.vehicle in self.cavs:
            self.authority.steer(traversal)

    def moved_after_the_zone(self, vehicle: Vehicle) -> None:
        if cav := self.authority.releasing.get(vehicle):
            cav.traversal.is_stale = True
            if not cav.traversal.trip.leave_the_zone():
                self.authority.end(cav.traversal, completed=False)

    def note_lanes(self, changed: Set[LaneQueue]) -> None:
        """Vehicles have come onto these lanes, or left them."""
        for cav in self.all_cavs:
            if cav.traversal.watched and not changed.isdisjoint(cav.traversal.watched):
                cav.traversal.is_stale = True

    def allow_for(self, vehicle: Vehicle) -> None:
        """A body that is larger than any so far may meet others where they did not meet before."""
        largest = self.scene.sweeps.largest
        self.scene.sweeps.allow_for(vehicle.vtype.size)
        for coordinator in (
            self.coordinators.values() if self.scene.sweeps.largest != largest else ()
        ):
            coordinator.review_all()

    def look_again(self) -> None:
        for cav in self.all_cavs:
            cav.traversal.is_stale = True

    def coordinate(self) -> None:
        for coordinator in self.coordinators.values():
            if coordinator.cavs:
                coordinator.tick()
                while coordinator.rerouted:
                    self.authority.refit(coordinator.rerouted.pop())
        # Before anyone looks, so that a view taken between the halves of a step is complete.
        if self._shared.uses_radio:
            for cav in self.cavs.values():
                assert cav.radio is not None
                cav.radio.send(self.scene.now)
        else:
            self._totals.messages += 2 * len(self.cavs)

    def drive(self) -> None:
        """Each vehicle decides after those that it stays behind, and tells those behind it what it
        will do. Then the lane changes are checked."""
        cavs, releasing, decide = self.cavs, self.authority.releasing, self._decide
        self._changer.begin_step()
        self._totals.decisions += len(cavs)
        self.authority.hand_back()
        for cav in releasing.values():
            trip = cav.traversal.trip
            if (leader := trip.find_leader()) is not trip.leader:
                trip.leader, cav.traversal.is_stale = leader, True
        self._undecided = releasing | cavs
        for vehicle in releasing:
            decide(vehicle)
        changing = []
        for coordinator in self.coordinators.values():
            for entry in coordinator.cavs:
                decide(entry.vehicle)
                if entry.change:
                    changing.append((entry.traversal, entry.change, coordinator))
        for traversal, change, coordinator in changing:
            vehicle = traversal.vehicle
            if vehicle.x + vehicle.next_speed * traversal.limits.safe_set.step >= change.earliest:
                self._changer.attempt(traversal, change, coordinator)
        for handover in self.authority.handed_over.values():
            if handover.reason != "take_over":
                self._keep_headway(handover.traversal)
        for driven in (cavs, self.authority.releasing):
            for vehicle in driven:
                vehicle.announced_speed = UNANNOUNCED
        for cav in self.all_cavs if self._has_real_vehicles else ():
            assert cav.powertrain is not None
            cav.powertrain.settle()

    def review(self) -> None:
        """Once a second. SUMO's driver settles what is locked, and what SUMO will not do."""
        authority = self.authority
        for cav in authority.releasing.values():
            cav.traversal.is_stale = True
        found = locked(authority.releasing | self.cavs, self._changer.in_the_way, self.scene)
        self._locked = {vehicle: self._locked.get(vehicle, 0) + 1 for vehicle in found}
        for vehicle, reviews in self._locked.items():
            if reviews >= DEADLOCK_REVIEWS:
                authority.give_up(vehicle, "deadlock", RETAKE_AFTER_M)
        for vehicle in [
            each for each, cav in self.cavs.items() if self._changer.refused(cav.traversal)
        ]:
            authority.give_up(vehicle, "not_as_commanded", RETAKE_AFTER_M)
        self._changer.review()

    def _decide(self, vehicle: Vehicle) -> None:
        if cav := self._undecided.pop(vehicle, None):
            traversal, speed = cav.traversal, cav.decide(self.scene.now)
            vehicle.announced_speed = max(0.0, speed - traversal.limits.noise_mps)
            if cav.powertrain:
                speed = cav.powertrain.respond(speed)
            self._commands.drive(vehicle, speed, not traversal.is_released)

    def _keep_headway(self, traversal: Traversal) -> None:
        """SUMO's driver follows more closely than a CAV may."""
        vehicle, leader = traversal.vehicle, traversal.trip.leader
        allowed = fastest = vehicle.v + vehicle.vtype.acceleration * traversal.limits.safe_set.step
        if leader is not None:
            following = behind(
                traversal, self.scene, LEADER, leader, vehicle.x + traversal.trip.gap
            )
            allowed = Guard(traversal).limit(fastest, [following])
        self._commands.cap(vehicle, allowed if allowed < fastest else None)
