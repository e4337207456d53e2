"""Take CAVs over, drive them through the zones, and hand them back."""

from collections.abc import Mapping, Sequence, Set
from math import inf

from ocbf_traci.coordination.coordinator import link_is_perfect
from ocbf_traci.coordination.kinds import coordinator_for
from ocbf_traci.onboard.deadlocks import are_deadlocked, is_wedged
from ocbf_traci.onboard.lane_changer import LaneChanger
from ocbf_traci.onboard.pilot import Pilot, Shared
from ocbf_traci.onboard.ports import Actuators, Itineraries
from ocbf_traci.onboard.release import Release, Releases, lane_keeping_m
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone, downstream_first
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import is_kept
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.safety.limits import SpeedLimits
from ocbf_traci.safety.obstacles import find_obstacles
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import UNTOLD, Queues, Vehicle

RETAKE_AFTER_M = 15.0
SPEED_CUT_MPS = 0.5


class Fleet:
    def __init__(
        self,
        network: Network,
        zones: Sequence[Zone],
        queues: Queues,
        agents: Mapping[Vehicle, Agent],
        itineraries: Itineraries,
        commands: Actuators,
        settings: Settings,
        totals: Totals,
    ) -> None:
        self.pilots: dict[Vehicle, Pilot] = {}
        self._queues = queues
        self._itineraries = itineraries
        self._commands = commands
        self._totals = totals
        self._shared = Shared(settings, queues, totals)
        self.in_zones = agents
        self.has_cavs = settings.is_controlled
        self.coordinators = {
            zone: coordinator_for(network, zone, queues, settings, totals)
            for zone in downstream_first(network, zones)
        }
        perfect = link_is_perfect(settings)
        self._changer = LaneChanger(GapCheck(network, queues, agents, perfect), queues, commands)
        # CAVs in a zone that SUMO's driver has, until at least this position.
        self.handed_over: dict[Agent, float] = {}
        self.releases = Releases(commands)
        self._noise_mps = settings.speed_noise if settings.noise else 0.0  # in each second
        self.routes: dict[Vehicle, str] = {}  # the id of the route that each was last seen to have
        self.halts: dict[Vehicle, float] = {}  # where its next scheduled stop is
        self.facing: Set[Vehicle] = frozenset()  # another comes towards them in their lane
        self.stalled: set[Agent] = set()  # they have no place in the order while they stand
        self.lowered: set[Vehicle] = set()  # their limits have changed under them

    @property
    def agents(self) -> list[Agent]:
        """Those in a zone, and those that are still driven after one."""
        return [*self.in_zones.values(), *(each.agent for each in self.releases.values())]

    def begin(self, agent: Agent, paths: Sequence[Path], now: float, may_stop: bool) -> None:
        """A vehicle has come into a zone."""
        vehicle = agent.vehicle
        self.releases.pop(vehicle, None)
        if vehicle.automated and self.has_cavs:
            if may_stop and self._itineraries.next_stop(agent.trip) < agent.trip.end:
                self._hand_over(agent, "stop", now)
            else:
                self._take_or_hand_over(agent, paths, now)
        elif self.has_cavs:
            self.coordinators[agent.trip.zone].watch(agent, now)

    def end(self, agent: Agent, completed: bool) -> None:
        vehicle, present = agent.vehicle, self._itineraries.is_present(agent.vehicle)
        if self.handed_over.pop(agent, None) is not None and present:
            self._commands.end_handover(vehicle)
        self.coordinators[agent.trip.zone].leave(agent, completed)
        self.stalled.discard(agent)
        stop, pilot = self.halts.get(vehicle, inf), self._drop_pilot(vehicle)
        if pilot is None or not present:
            return
        if completed and Release.is_possible(agent, stop):
            self._commands.steer(vehicle, None)
            self.releases[vehicle] = Release(agent, pilot.limits, self._queues)
        else:
            self._commands.hand_back(vehicle, lane_keeping_m(agent) if completed else 0.0)

    def forget(self, vehicle: Vehicle) -> None:
        """A vehicle has vanished."""
        self.releases.pop(vehicle, None)

    def moved(self, agent: Agent, sideways: bool) -> None:
        """A vehicle is on the next lane of its path, or has made the change that it was told to."""
        self.coordinators[agent.trip.zone].moved(agent, sideways)
        if sideways:
            self._changer.forget(agent.vehicle)
            self._take_new_path(agent)
        elif agent.vehicle in self.pilots:
            self._steer(agent)

    def replan(self, agent: Agent, paths: Sequence[Path], now: float) -> None:
        """A vehicle's path no longer holds."""
        coordinator = self.coordinators[agent.trip.zone]
        agent.trip.follow(paths[0], self._queues)
        if self._drop_pilot(agent.vehicle) is None:
            coordinator.moved(agent, sideways=True)
        else:
            self._take_or_hand_over(agent, paths, now)

    def stray(self, agent: Agent, now: float) -> None:
        """A vehicle is in a junction by a way that nobody planned."""
        if agent.vehicle in self.pilots:
            self.give_up(agent, "strayed", now)
        self.coordinators[agent.trip.zone].lose_track(agent)

    def let_go(self, vehicle: Vehicle, now: float) -> None:
        """A script is about to drive a vehicle."""
        self.releases.pop(vehicle, None)
        if vehicle in self.pilots:
            self.give_up(self.pilots[vehicle].agent, "script", now)

    def find_obstacles(self) -> None:
        for vehicle, pilot in self.pilots.items():
            vehicle.obstacles = find_obstacles(pilot.agent, pilot.agent.trip.in_view, self._queues)
        for vehicle, release in self.releases.items():
            vehicle.obstacles = find_obstacles(release.agent, release.lanes, self._queues)

    def retake(self, now: float) -> None:
        for agent, position in list(self.handed_over.items()):
            ready = agent.vehicle.x >= position and agent.can_stop(_last_chance(agent), gently=True)
            if ready and self._itineraries.next_stop(agent.trip) >= agent.trip.end:
                paths = self._itineraries.paths(agent.vehicle, agent.trip.zone)
                if not paths or self._hindrance(agent.vehicle, paths[0]):
                    continue
                if self._take(agent, paths, now):
                    del self.handed_over[agent]
                else:
                    self.coordinators[agent.trip.zone].watch(agent, now)

    def coordinate(self, now: float) -> None:
        for coordinator in self.coordinators.values():
            coordinator.tick(now)
            while coordinator.rerouted:
                self._take_new_path(coordinator.rerouted.pop())
        # Before anyone looks, so that a view taken between the halves of a step is complete.
        if self._shared.uses_radio:
            for pilot in self.pilots.values():
                assert pilot.radio is not None
                pilot.radio.send(now)
        else:
            self._totals.messages += 2 * len(self.pilots)

    def drive(self, now: float) -> None:
        """Vehicles decide in their order of precedence, so each can tell those behind it what it
        will do. Then the lane changes are checked."""
        pilots = self.pilots
        self._changer.begin_step()
        self._totals.decisions += len(pilots)
        decided = self.releases.drive()
        changing, drive = [], self._commands.drive
        for coordinator in self.coordinators.values():
            for agent in coordinator.cavs():
                vehicle, change = agent.vehicle, agent.orders.change
                speed = pilots[vehicle].decide(now)
                drive(vehicle, speed)
                vehicle.promised = speed - self._noise_mps * agent.ability.safe_set.step
                decided.append(vehicle)
                if change and vehicle.x + speed * agent.ability.safe_set.step >= change.earliest:
                    changing.append((agent, change))
        for agent, change in changing:
            coordinator = self.coordinators[agent.trip.zone]
            obstacle = self._changer.attempt(agent, change, coordinator, now)
            if change.required and are_deadlocked(agent.vehicle, obstacle, now):
                self.give_up(agent, "deadlock", now, RETAKE_AFTER_M)
        for agent in self.handed_over:
            self._keep_headway(agent)
        for vehicle in decided:
            vehicle.promised = UNTOLD

    def settle_deadlocks(self, now: float) -> None:
        for vehicle in [each for each in self.releases if is_wedged(each, now)]:
            self.releases.end(vehicle)
        for vehicle, pilot in list(self.pilots.items()):
            human = pilot.guard.humans.waiting_for
            if (human and are_deadlocked(vehicle, human, now)) or is_wedged(vehicle, now):
                self.give_up(pilot.agent, "deadlock", now, RETAKE_AFTER_M)
            elif self._changer.is_refused(vehicle, now):
                self.give_up(pilot.agent, "not_as_commanded", now, RETAKE_AFTER_M)

    def _keep_headway(self, agent: Agent) -> None:
        """SUMO's driver follows more closely than a CAV may."""
        vehicle = agent.vehicle
        fastest = vehicle.v + vehicle.build.acceleration * agent.ability.safe_set.step
        allowed = Guard(agent, self._queues, None, 0.0).limit_for_headway(fastest)
        self._commands.cap(vehicle, allowed if allowed < fastest else None)

    def _hindrance(self, vehicle: Vehicle, path: Path) -> str:
        """Why a vehicle is not ours to command, if so."""
        if not self._commands.may_take(vehicle):
            return "script"
        if path.route.vehicle_class != vehicle.build.vehicle_class:
            return "closed_road"
        return "oncoming_lane" if vehicle in self.facing else ""

    def _take_or_hand_over(self, agent: Agent, paths: Sequence[Path], now: float) -> None:
        if reason := self._hindrance(agent.vehicle, paths[0]):
            self.give_up(agent, reason, now)
        elif not self._take(agent, paths, now):
            self._hand_over(agent, "too_near", now)

    def _take(self, agent: Agent, paths: Sequence[Path], now: float) -> bool:
        """Command a vehicle, unless it is already too near a conflict to give way."""
        vehicle, coordinator = agent.vehicle, self.coordinators[agent.trip.zone]
        coordinator.leave(agent, completed=False)
        agent.trip.follow(paths[0], self._queues)
        coordinator.admit(agent, paths, now)
        if not self._can_comply(agent):
            if self._itineraries.departure_s(vehicle) < now - agent.ability.safe_set.step / 2:
                coordinator.leave(agent, completed=False)
                return False
            # SUMO chose its departure speed by a right of way that CAVs do not keep.
            while vehicle.v and not self._can_comply(agent):
                vehicle.v = max(0.0, vehicle.v - SPEED_CUT_MPS)
            self._commands.slow_at_departure(vehicle)
            self._totals.entry_speed_cuts += 1
        self._commands.take(vehicle)
        self.pilots[vehicle] = Pilot(agent, coordinator, self._shared, now)
        self._take_new_path(agent)
        return True

    def _take_new_path(self, agent: Agent) -> None:
        vehicle = agent.vehicle
        if vehicle in self.pilots:
            self.pilots[vehicle].limits = self.limits_of(agent)
            self._steer(agent)
            self._commands.paint(vehicle, (agent.orders.change or agent.trip).path.exit)

    def limits_of(self, agent: Agent) -> SpeedLimits:
        vehicle = agent.vehicle
        return SpeedLimits(agent, self.halts.get(vehicle, inf), vehicle in self.lowered)

    def _steer(self, agent: Agent) -> None:
        queue = agent.vehicle.queue
        self._commands.steer(
            agent.vehicle, None if queue and queue.lane.internal else agent.trip.legs[0].link
        )

    def _can_comply(self, agent: Agent) -> bool:
        change = agent.orders.change
        lines = [change.last] if change and change.required else []
        if not self.coordinators[agent.trip.zone].told_at_once:
            lines.append(_last_chance(agent))
        return all(map(agent.can_stop, lines)) and all(
            is_kept(agent, owed, gently=False)
            for owed in agent.orders.yields
            if not owed.makes_room
        )

    def give_up(self, agent: Agent, reason: str, now: float, distance: float = 0.0) -> None:
        self._drop_pilot(agent.vehicle)
        self.coordinators[agent.trip.zone].leave(agent, completed=False)
        self._hand_over(agent, reason, now, distance)

    def _hand_over(self, agent: Agent, reason: str, now: float, distance: float = 0.0) -> None:
        """It is taken back after ``distance`` at the soonest."""
        self.coordinators[agent.trip.zone].watch(agent, now)
        self._commands.hand_over(
            agent.vehicle, may_overtake=reason == "oncoming_lane" and distance > 0
        )
        self.handed_over[agent] = agent.vehicle.x + distance
        self.count_handover(reason)

    def count_handover(self, reason: str) -> None:
        totals = self._totals
        totals.handovers += 1
        totals.handover_reasons[reason] = totals.handover_reasons.get(reason, 0) + 1

    def _drop_pilot(self, vehicle: Vehicle) -> Pilot | None:
        for table in (self._shared.board, self.routes, self.halts):
            table.pop(vehicle, None)
        self._changer.forget(vehicle)
        self.lowered.discard(vehicle)
        return self.pilots.pop(vehicle, None)


def _last_chance(agent: Agent) -> float:
    """The line that a vehicle must be able to stop at, to be taken over. SUMO's driver heeds no
    swept-path conflict, so it is no use to leave a vehicle with it for one."""
    return agent.trip.waiting_line(swept=False)
