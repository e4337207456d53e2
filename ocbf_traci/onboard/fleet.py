"""Take CAVs over, drive them through the zones, and hand them back."""

from collections.abc import Mapping, Sequence
from math import inf

from ocbf_traci.control.orders import Change
from ocbf_traci.coordination.coordinator import link_is_perfect
from ocbf_traci.coordination.kinds import coordinator_for
from ocbf_traci.onboard.pilot import Pilot, Shared
from ocbf_traci.onboard.ports import Actuators, Itineraries
from ocbf_traci.onboard.release import Release, lane_keeping_m
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone, downstream_first
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import is_kept
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.safety.limits import SpeedLimits
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import UNTOLD, LaneQueue, Queues, Vehicle

DEADLOCK_S = 10.0  # after this long at a standstill with a human, SUMO's driver settles it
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
        self._has_cavs = settings.controller != "human"
        self._coordinators = {
            zone: coordinator_for(network, zone, queues, settings, totals)
            for zone in downstream_first(network, zones)
        }
        perfect = link_is_perfect(settings)
        self._gaps = GapCheck(network, queues, agents, knows_commands=perfect)
        # CAVs in a zone that SUMO's driver has, until at least this position.
        self.handed_over: dict[Agent, float] = {}
        self._deadlocks: dict[Agent, Vehicle] = {}  # such a CAV, and the human that it stood with
        self._releases: dict[Vehicle, Release] = {}
        self._noise_mps = settings.speed_noise if settings.noise else 0.0  # in each second
        self._routes: dict[Vehicle, str] = {}
        self._halts: dict[Vehicle, float] = {}
        self._joined: list[LaneQueue] = []

    def begin(self, agent: Agent, paths: Sequence[Path], now: float, may_stop: bool) -> None:
        """A vehicle has come into a zone."""
        vehicle = agent.vehicle
        self._releases.pop(vehicle, None)
        if vehicle.automated:
            stops = may_stop and self._itineraries.next_stop(agent.trip) < agent.trip.end
            if stops or not self._take(agent, paths, now):
                self._hand_over(agent, 0.0, now)
        elif self._has_cavs:
            self._coordinators[agent.trip.zone].watch(agent, now)

    def end(self, agent: Agent, completed: bool) -> None:
        vehicle, present = agent.vehicle, self._itineraries.is_present(agent.vehicle)
        if self.handed_over.pop(agent, None) is not None and present:
            self._commands.end_handover(vehicle)
        self._coordinators[agent.trip.zone].leave(agent, completed)
        stop, pilot = self._halts.get(vehicle, inf), self._drop_pilot(vehicle)
        if pilot is None or not present:
            return
        if completed and Release.is_possible(agent, stop):
            self._commands.steer(vehicle, None)
            self._releases[vehicle] = Release(agent, pilot.limits, self._queues)
        else:
            self._commands.hand_back(vehicle, lane_keeping_m(agent) if completed else 0.0)

    def forget(self, vehicle: Vehicle) -> None:
        """A vehicle has vanished."""
        self._releases.pop(vehicle, None)

    def moved(self, agent: Agent, sideways: bool) -> None:
        """A vehicle is on the next lane of its path, or has made the change that it was told to."""
        self._coordinators[agent.trip.zone].moved(agent, sideways)
        if sideways:
            self._take_new_path(agent)
        elif agent.vehicle in self.pilots:
            self._steer(agent)

    def replan(self, agent: Agent, paths: Sequence[Path], now: float) -> None:
        """A vehicle's path no longer holds."""
        coordinator = self._coordinators[agent.trip.zone]
        agent.trip.follow(paths[0], self._queues)
        if self._drop_pilot(agent.vehicle) is None:
            coordinator.moved(agent, sideways=True)
        elif not self._take(agent, paths, now):
            self._hand_over(agent, 0.0, now)

    def stray(self, agent: Agent, now: float) -> None:
        """A vehicle is in a junction by a way that nobody planned."""
        if agent.vehicle in self.pilots:
            self._give_up(agent, 0.0, now)
        self._coordinators[agent.trip.zone].lose_track(agent)

    def let_go(self, vehicle: Vehicle, now: float) -> None:
        """A script is about to drive a vehicle."""
        self._releases.pop(vehicle, None)
        if vehicle in self.pilots:
            self._give_up(self.pilots[vehicle].agent, 0.0, now)

    def heed_users(self, now: float, all_stops: bool) -> None:
        """A user's scenario or script may stop or reroute a vehicle at any step.

        Without ``all_stops``, only a vehicle with a new route is asked about its stops.
        """
        routes, route_of = self._routes, self._itineraries.route_id
        for vehicle, pilot in list(self.pilots.items()):
            agent, route = pilot.agent, route_of(vehicle.id)
            if routes.get(vehicle) == route:
                if not all_stops:
                    continue
            elif routes.setdefault(vehicle, route) != route:
                paths = self._itineraries.paths(vehicle, agent.trip.zone)
                if paths:  # or else it is in a junction, and is asked again on its next lane
                    routes[vehicle] = route
                    if not any(_same_way(agent, path) for path in paths):
                        self.replan(agent, paths, now)
                        continue
            stop = self._itineraries.next_stop(agent.trip)
            if stop < agent.trip.end:
                self._give_up(agent, 0.0, now)
            elif stop != self._halts.get(vehicle, inf):
                self._halts[vehicle], pilot.limits = stop, SpeedLimits(agent, stop)

    def retake(self, now: float) -> None:
        for agent, position in list(self.handed_over.items()):
            ready = agent.vehicle.x >= position and agent.can_stop(_last_chance(agent), gently=True)
            if ready and self._itineraries.next_stop(agent.trip) >= agent.trip.end:
                paths = self._itineraries.paths(agent.vehicle, agent.trip.zone)
                if paths and self._take(agent, paths, now):
                    del self.handed_over[agent]
                elif paths:
                    self._coordinators[agent.trip.zone].watch(agent, now)

    def coordinate(self, now: float) -> None:
        for coordinator in self._coordinators.values():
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
        for queue in self._joined:
            queue.joining = ()
        self._joined.clear()
        pilots = self.pilots
        self._totals.decisions += len(pilots)
        decided = self._drive_releases()
        changing, drive = [], self._commands.drive
        for coordinator in self._coordinators.values():
            for agent in coordinator.cavs():
                vehicle, change = agent.vehicle, agent.orders.change
                speed = pilots[vehicle].decide(now)
                drive(vehicle, speed)
                vehicle.promised = speed - self._noise_mps * agent.ability.safe_set.step
                decided.append(vehicle)
                if change and vehicle.x + speed * agent.ability.safe_set.step >= change.earliest:
                    changing.append((agent, change))
        for agent, change in changing:
            self._change_lane(agent, change, now)
        for agent in self.handed_over:
            self._keep_headway(agent)
        for vehicle in decided:
            vehicle.promised = UNTOLD

    def _drive_releases(self) -> list[Vehicle]:
        for vehicle, release in tuple(self._releases.items()):
            if release.is_over:
                del self._releases[vehicle]
                self._commands.hand_back(vehicle)
            else:
                vehicle.promised = release.decide()
                self._commands.drive(vehicle, vehicle.promised, in_zone=False)
        return list(self._releases)

    def settle_deadlocks(self, now: float) -> None:
        for vehicle, pilot in list(self.pilots.items()):
            human = pilot.guard.humans.waiting_for
            if human and _deadlocked(vehicle, human, now):
                self._give_up(pilot.agent, RETAKE_AFTER_M, now)
                self._deadlocks[pilot.agent] = human
        for agent, human in list(self._deadlocks.items()):
            if not self._itineraries.is_present(human):
                del self._deadlocks[agent]
            elif agent not in self.handed_over or now - agent.vehicle.moved_at < DEADLOCK_S:
                self._commands.overlook(self._deadlocks.pop(agent), ())
            elif _deadlocked(agent.vehicle, human, now - DEADLOCK_S):
                # SUMO's driver can be waiting for one that is stuck behind the CAV.
                self._commands.overlook(human, _stuck_behind(agent.vehicle))

    def _keep_headway(self, agent: Agent) -> None:
        """SUMO's driver follows more closely than a CAV may."""
        vehicle = agent.vehicle
        fastest = vehicle.v + vehicle.build.acceleration * agent.ability.safe_set.step
        allowed = Guard(agent, self._queues, None, 0.0).limit_for_headway(fastest)
        self._commands.cap(vehicle, allowed if allowed < fastest else None)

    def _change_lane(self, agent: Agent, change: Change, now: float) -> None:
        vehicle, target = agent.vehicle, self._gaps.target(agent, change)
        if target is None:
            return
        obstacle = self._gaps.obstacle(agent, change, target)
        if obstacle is None and self._coordinators[agent.trip.zone].may_change_lane(agent):
            self._commands.change_lane(vehicle, target)
            self._queues[target].joining += (vehicle,)
            self._joined.append(self._queues[target])
        elif change.required and _deadlocked(vehicle, obstacle, now):
            self._give_up(agent, RETAKE_AFTER_M, now)

    def _take(self, agent: Agent, paths: Sequence[Path], now: float) -> bool:
        """Command a vehicle, unless it is already too near a conflict to give way."""
        vehicle, coordinator = agent.vehicle, self._coordinators[agent.trip.zone]
        coordinator.leave(agent, completed=False)
        agent.trip.follow(paths[0], self._queues)
        if not self._commands.may_take(vehicle):
            return False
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
            self.pilots[vehicle].limits = SpeedLimits(agent, self._halts.get(vehicle, inf))
            self._steer(agent)
            self._commands.paint(vehicle, (agent.orders.change or agent.trip).path.exit)

    def _steer(self, agent: Agent) -> None:
        queue = agent.vehicle.queue
        self._commands.steer(
            agent.vehicle, None if queue and queue.lane.internal else agent.trip.legs[0].link
        )

    def _can_comply(self, agent: Agent) -> bool:
        change = agent.orders.change
        lines = [change.last] if change and change.required else []
        if not self._coordinators[agent.trip.zone].told_at_once:
            lines.append(_last_chance(agent))
        return all(map(agent.can_stop, lines)) and all(
            is_kept(agent, owed, gently=False)
            for owed in agent.orders.yields
            if not owed.makes_room
        )

    def _give_up(self, agent: Agent, distance: float, now: float) -> None:
        self._drop_pilot(agent.vehicle)
        self._coordinators[agent.trip.zone].leave(agent, completed=False)
        self._hand_over(agent, distance, now)

    def _hand_over(self, agent: Agent, distance: float, now: float) -> None:
        self._coordinators[agent.trip.zone].watch(agent, now)
        self._commands.hand_over(agent.vehicle)
        self.handed_over[agent] = agent.vehicle.x + distance
        self._totals.handovers += 1

    def _drop_pilot(self, vehicle: Vehicle) -> Pilot | None:
        for table in (self._shared.board, self._routes, self._halts):
            table.pop(vehicle, None)
        return self.pilots.pop(vehicle, None)


def _last_chance(agent: Agent) -> float:
    """The line that a vehicle must be able to stop at, to be taken over. SUMO's driver heeds no
    swept-path conflict, so it is no use to leave a vehicle with it for one."""
    return agent.trip.waiting_line(swept=False)


def _same_way(agent: Agent, path: Path) -> bool:
    return [leg.link for leg in agent.trip.legs] == [leg.link for leg in path.legs]


def _stuck_behind(vehicle: Vehicle) -> list[Vehicle]:
    """Those behind a vehicle inside a junction, where they cannot change lane."""
    queue = vehicle.queue
    if queue is None or not queue.lane.internal:
        return []
    return queue.vehicles[queue.vehicles.index(vehicle) + 1 :]


def _deadlocked(vehicle: Vehicle, other: Vehicle | None, now: float) -> bool:
    if other is None or other.commanded:
        return False
    return now - max(vehicle.moved_at, other.moved_at) > DEADLOCK_S
