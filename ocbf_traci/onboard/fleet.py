"""All the CAVs' step: the coordinators give their orders, and then each vehicle decides."""

from collections.abc import Callable, Iterator, Sequence, Set

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.onboard.custody import RETAKE_AFTER_M, Custody
from ocbf_traci.onboard.lane_changer import LaneChanger
from ocbf_traci.onboard.locks import LOCK_REVIEWS, locked
from ocbf_traci.onboard.pilot import Pilot, Shared
from ocbf_traci.onboard.ports import Actuators, Itineraries
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone, downstream_first
from ocbf_traci.safety.agent import Agent, Scene
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.safety.sources.ahead import LEADER, behind
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import UNTOLD, LaneQueue, Vehicle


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
        self._undecided: dict[Vehicle, Pilot] = {}
        self.custody = Custody(self.coordinators, self._shared, itineraries, commands)
        self.pilots = self.custody.pilots
        self._locked: dict[Vehicle, int] = {}  # for how many reviews in a row
        self._commands = commands
        self._totals = totals
        self._changer = LaneChanger(
            GapCheck(network, scene, settings.has_perfect_link), scene, commands
        )
        self._has_real_vehicles = settings.has_real_vehicles

    @property
    def all_pilots(self) -> Iterator[Pilot]:
        yield from self.custody.releasing.values()
        yield from self.pilots.values()

    def moved(self, agent: Agent, sideways: bool) -> None:
        """A vehicle is on the next lane of its path, or has made the change that it was told to."""
        agent.is_stale = True
        self.coordinators[agent.trip.zone].moved(agent, sideways)
        if sideways:
            self.custody.refit(agent)
        elif agent.vehicle in self.pilots:
            self.custody.steer(agent)

    def moved_after_the_zone(self, vehicle: Vehicle) -> None:
        if pilot := self.custody.releasing.get(vehicle):
            pilot.agent.is_stale = True
            if not pilot.agent.trip.leave_the_zone():
                self.custody.end(pilot.agent, completed=False)

    def note_lanes(self, changed: Set[LaneQueue]) -> None:
        """Vehicles have come onto these lanes, or left them."""
        for pilot in self.all_pilots:
            if pilot.agent.watched and not changed.isdisjoint(pilot.agent.watched):
                pilot.agent.is_stale = True

    def allow_for(self, vehicle: Vehicle) -> None:
        """A body that is larger than any so far may meet others where they did not meet before."""
        largest = self.scene.sweeps.largest
        self.scene.sweeps.allow_for(vehicle.build.size)
        for coordinator in (
            self.coordinators.values() if self.scene.sweeps.largest != largest else ()
        ):
            coordinator.review_all()

    def look_again(self) -> None:
        for pilot in self.all_pilots:
            pilot.agent.is_stale = True

    def coordinate(self) -> None:
        for coordinator in self.coordinators.values():
            if coordinator.cavs:
                coordinator.tick()
                while coordinator.rerouted:
                    self.custody.refit(coordinator.rerouted.pop())
        # Before anyone looks, so that a view taken between the halves of a step is complete.
        if self._shared.uses_radio:
            for pilot in self.pilots.values():
                assert pilot.radio is not None
                pilot.radio.send(self.scene.now)
        else:
            self._totals.messages += 2 * len(self.pilots)

    def drive(self) -> None:
        """Each vehicle decides after those that it stays behind, and tells those behind it what it
        will do. Then the lane changes are checked."""
        pilots, releasing, decide = self.pilots, self.custody.releasing, self._decide
        self._changer.begin_step()
        self._totals.decisions += len(pilots)
        self.custody.hand_back()
        for pilot in releasing.values():
            trip = pilot.agent.trip
            if (leader := trip.find_leader()) is not trip.leader:
                trip.leader, pilot.agent.is_stale = leader, True
        self._undecided = releasing | pilots
        for vehicle in releasing:
            decide(vehicle)
        changing = []
        for coordinator in self.coordinators.values():
            for booking in coordinator.cavs:
                decide(booking.vehicle)
                if booking.change:
                    changing.append((booking.agent, booking.change, coordinator))
        for agent, change, coordinator in changing:
            vehicle = agent.vehicle
            if vehicle.x + vehicle.next_speed * agent.ability.safe_set.step >= change.earliest:
                self._changer.attempt(agent, change, coordinator)
        for handover in self.custody.handed_over.values():
            if handover.reason != "take_over":
                self._keep_headway(handover.agent)
        for driven in (pilots, self.custody.releasing):
            for vehicle in driven:
                vehicle.promised = UNTOLD
        for pilot in self.all_pilots if self._has_real_vehicles else ():
            assert pilot.powertrain is not None
            pilot.powertrain.settle()

    def review(self) -> None:
        """Once a second. SUMO's driver settles what is locked, and what SUMO will not do."""
        custody = self.custody
        for pilot in custody.releasing.values():
            pilot.agent.is_stale = True
        found = locked(custody.releasing | self.pilots, self._changer.in_the_way, self.scene)
        self._locked = {vehicle: self._locked.get(vehicle, 0) + 1 for vehicle in found}
        for vehicle, reviews in self._locked.items():
            if reviews >= LOCK_REVIEWS:
                custody.give_up(vehicle, "deadlock", RETAKE_AFTER_M)
        for vehicle in [
            each for each, pilot in self.pilots.items() if self._changer.refused(pilot.agent)
        ]:
            custody.give_up(vehicle, "not_as_commanded", RETAKE_AFTER_M)
        self._changer.review()

    def _decide(self, vehicle: Vehicle) -> None:
        if pilot := self._undecided.pop(vehicle, None):
            agent, speed = pilot.agent, pilot.decide(self.scene.now)
            vehicle.promised = max(0.0, speed - agent.ability.noise_mps)
            if pilot.powertrain:
                speed = pilot.powertrain.respond(speed)
            self._commands.drive(vehicle, speed, not agent.is_released)

    def _keep_headway(self, agent: Agent) -> None:
        """SUMO's driver follows more closely than a CAV may."""
        vehicle, leader = agent.vehicle, agent.trip.leader
        allowed = fastest = vehicle.v + vehicle.build.acceleration * agent.ability.safe_set.step
        if leader is not None:
            following = behind(agent, self.scene, LEADER, leader, vehicle.x + agent.trip.gap)
            allowed = Guard(agent).limit(fastest, [following])
        self._commands.cap(vehicle, allowed if allowed < fastest else None)
