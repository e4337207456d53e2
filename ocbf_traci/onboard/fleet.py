"""Take CAVs over, drive them through the zones, and hand them back."""

from collections.abc import Mapping, Sequence
from math import inf

from ocbf_traci.coordination.coordinator import link_is_perfect
from ocbf_traci.coordination.kinds import coordinator_for
from ocbf_traci.onboard.pilot import Pilot, Shared
from ocbf_traci.onboard.ports import Actuators, Itineraries
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import is_kept
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.safety.limits import SpeedLimits
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import LaneQueue, Queues, Vehicle

DEADLOCK_S = 10.0  # after this long at a standstill with a human, SUMO's driver settles it
RETAKE_AFTER_M = 15.0
SPEED_CUT_MPS = 0.5
SHORTEST_LANE_KEEPING_M, LANE_KEEPING_SPARE_M = 70.0, 16.0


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
        self.coordinators = {
            zone: coordinator_for(network, zone, queues, settings, totals) for zone in zones
        }
        perfect = link_is_perfect(settings)
        self._gaps = GapCheck(network, queues, agents, knows_commands=perfect)
        self.handed_over: dict[
            Agent, float
        ] = {}  # left to SUMO's driver until at least this position
        self._deadlocks: dict[
            Agent, Vehicle
        ] = {}  # a handed-over CAV, and the human that it stood with
        self._routes: dict[Vehicle, str] = {}
        self._halts: dict[Vehicle, float] = {}
        self._joined: list[LaneQueue] = []

    def begin(self, agent: Agent, paths: Sequence[Path], now: float, may_stop: bool) -> None:
        """A vehicle has come into a zone."""
        self.coordinators[agent.trip.zone].humans += 1
        if agent.vehicle.automated:
            stops = may_stop and self._itineraries.next_stop(agent.trip) < agent.trip.end
            if stops or not self._take(agent, paths, now):
                self._hand_over(agent, 0.0)

    def end(self, agent: Agent, completed: bool) -> None:
        vehicle, coordinator = agent.vehicle, self.coordinators[agent.trip.zone]
        if self.handed_over.pop(agent, None) is not None and self._itineraries.is_present(vehicle):
            self._commands.end_handover(vehicle)
        if not self._drop_pilot(vehicle):
            coordinator.humans -= 1
        elif completed:
            coordinator.leave(agent)
            self._commands.hand_back(vehicle, _lane_keeping_m(agent))
        else:
            coordinator.withdraw(agent)
            if self._itineraries.is_present(vehicle):
                self._commands.hand_back(vehicle)

    def moved(self, agent: Agent, left_leg: int, sideways: bool) -> None:
        if agent.vehicle in self.pilots:
            self.coordinators[agent.trip.zone].moved(agent, left_leg, sideways)
            self._steer(agent)

    def replan(self, agent: Agent, paths: Sequence[Path], now: float) -> None:
        """A vehicle's path no longer holds."""
        coordinator = self.coordinators[agent.trip.zone]
        commanded = self._drop_pilot(agent.vehicle)
        if commanded:
            coordinator.withdraw(agent)
            coordinator.humans += 1
        agent.trip.follow(paths[0], self._queues)
        if commanded and not self._take(agent, paths, now):
            self._hand_over(agent, 0.0)

    def stray(self, agent: Agent) -> None:
        """A vehicle is in a junction by a way that nobody planned."""
        if agent.vehicle in self.pilots:
            self._give_up(agent, 0.0)

    def let_go(self, vehicle: Vehicle) -> None:
        """A script is about to drive a vehicle."""
        if vehicle in self.pilots:
            self._give_up(self.pilots[vehicle].agent, 0.0)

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
                self._give_up(agent, 0.0)
            elif stop != self._halts.get(vehicle, inf):
                self._halts[vehicle], pilot.limits = stop, SpeedLimits(agent, stop)

    def retake(self, now: float) -> None:
        for agent, position in list(self.handed_over.items()):
            ready = agent.vehicle.x >= position and agent.can_stop(_last_chance(agent), gently=True)
            if ready and self._itineraries.next_stop(agent.trip) >= agent.trip.end:
                paths = self._itineraries.paths(agent.vehicle, agent.trip.zone)
                if paths and self._take(agent, paths, now):
                    del self.handed_over[agent]

    def coordinate(self, now: float) -> None:
        for coordinator in self.coordinators.values():
            coordinator.tick(now)
        # Before anyone looks, so that a view taken between the halves of a step is complete.
        if self._shared.uses_radio:
            for pilot in self.pilots.values():
                assert pilot.radio is not None
                pilot.radio.send(now)
        else:
            self._totals.messages += 2 * len(self.pilots)

    def drive(self, now: float) -> None:
        """Every vehicle decides from the same snapshot; then the lane changes are checked."""
        for queue in self._joined:
            queue.joining = None
        self._joined.clear()
        pilots, drive = self.pilots, self._commands.drive
        self._totals.decisions += len(pilots)
        changing = []
        for vehicle, pilot in pilots.items():
            drive(vehicle, pilot.decide(now))
            changes = pilot.agent.orders.changes
            if changes and vehicle.x >= changes[0].earliest:
                changing.append(pilot.agent)
        for agent in changing:
            self._change_lane(agent, now)
        for agent in self.handed_over:
            self._keep_headway(agent)

    def settle_deadlocks(self, now: float) -> None:
        for vehicle, pilot in list(self.pilots.items()):
            human = pilot.guard.humans.waiting_for
            if human and _deadlocked(vehicle, human, now):
                self._give_up(pilot.agent, RETAKE_AFTER_M)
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

    def _change_lane(self, agent: Agent, now: float) -> None:
        vehicle, change, coordinator = (
            agent.vehicle,
            agent.orders.changes[0],
            self.coordinators[agent.trip.zone],
        )
        if vehicle.queue is None or vehicle.queue.lane is not change.source:
            return
        obstacle = self._gaps.obstacle(agent)
        if obstacle is None and coordinator.may_change_lane(agent):
            self._commands.change_lane(vehicle, change.target)
            self._queues[change.target].joining = vehicle
            self._joined.append(self._queues[change.target])
        elif coordinator.humans and vehicle.x > change.point:
            # Humans make no room. A change that the route does not need is given up.
            paths = self._itineraries.paths(vehicle, agent.trip.zone)
            if paths and paths[0].changes < len(agent.orders.changes) and vehicle.x > change.latest:
                self.replan(agent, paths[:1], now)
                if vehicle.commanded:
                    self._commands.drive(vehicle, self.pilots[vehicle].decide(now))
            elif _deadlocked(vehicle, obstacle, now):
                self._give_up(agent, RETAKE_AFTER_M)

    def _take(self, agent: Agent, paths: Sequence[Path], now: float) -> bool:
        """Command a vehicle, unless it is already too near a conflict to give way."""
        vehicle, coordinator = agent.vehicle, self.coordinators[agent.trip.zone]
        agent.trip.follow(paths[0], self._queues)
        if not self._commands.may_take(vehicle):
            return False
        coordinator.now = now
        if coordinator.among_humans:  # they would not make way for a needless crossing
            paths = [
                path
                for path in paths
                if path.crossings <= paths[0].crossings or path.changes > paths[0].changes
            ]
        coordinator.admit(agent, paths)
        while coordinator.rerouted:
            other = coordinator.rerouted.pop()
            self.pilots[other.vehicle].limits = SpeedLimits(
                other, self._halts.get(other.vehicle, inf)
            )
            self._steer(other)
            self._commands.paint(other.vehicle, other.trip.path.exit)
        if not self._can_comply(agent):
            if self._itineraries.departure_s(vehicle) < now - agent.ability.safe_set.step / 2:
                coordinator.withdraw(agent)
                return False
            # SUMO chose its departure speed by a right of way that CAVs do not keep.
            while vehicle.v and not self._can_comply(agent):
                vehicle.v = max(0.0, vehicle.v - SPEED_CUT_MPS)
            self._commands.slow_at_departure(vehicle)
            self._totals.entry_speed_cuts += 1
        coordinator.humans -= 1
        self._commands.take(vehicle)
        self._steer(agent)
        self._commands.paint(vehicle, agent.trip.path.exit)
        self.pilots[vehicle] = Pilot(agent, coordinator, self._shared, now)
        return True

    def _steer(self, agent: Agent) -> None:
        queue = agent.vehicle.queue
        self._commands.steer(
            agent.vehicle, None if queue and queue.lane.internal else agent.trip.legs[0].link
        )

    def _can_comply(self, agent: Agent) -> bool:
        lines = [change.deadline for change in agent.orders.changes[:1]]
        if not self.coordinators[agent.trip.zone].told_at_once:
            lines.append(_last_chance(agent))
        return all(map(agent.can_stop, lines)) and all(
            is_kept(agent, owed, gently=False) for owed in agent.orders.yields
        )

    def _give_up(self, agent: Agent, distance: float) -> None:
        self._drop_pilot(agent.vehicle)
        self.coordinators[agent.trip.zone].withdraw(agent)
        self.coordinators[agent.trip.zone].humans += 1
        self._hand_over(agent, distance)

    def _hand_over(self, agent: Agent, distance: float) -> None:
        self._commands.hand_over(agent.vehicle)
        self.handed_over[agent] = agent.vehicle.x + distance
        self._totals.handovers += 1

    def _drop_pilot(self, vehicle: Vehicle) -> bool:
        for table in (self._shared.board, self._routes, self._halts):
            table.pop(vehicle, None)
        return self.pilots.pop(vehicle, None) is not None


def _lane_keeping_m(agent: Agent) -> float:
    """How far after the zone a vehicle keeps its lane, so as not to cut in on those still in it."""
    safe_set, path = agent.ability.safe_set, agent.trip.path
    headway = safe_set.standstill_gap + safe_set.headway * agent.ability.speed_cap
    wanted = max(SHORTEST_LANE_KEEPING_M, headway + LANE_KEEPING_SPARE_M)
    # Half of the road is left for the lane changes that its route may need.
    return wanted if path.halt == inf else min(wanted, (path.halt - path.end) / 2)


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
