"""Take CAVs over, drive them through the zones, and hand them back."""

from collections.abc import Mapping, Sequence, Set
from math import inf

from ocbf_traci.control.orders import Change
from ocbf_traci.coordination.coordinator import link_is_perfect
from ocbf_traci.coordination.kinds import coordinator_for
from ocbf_traci.onboard.pilot import Pilot, Shared
from ocbf_traci.onboard.ports import Actuators, Itineraries
from ocbf_traci.onboard.release import Release, lane_keeping_m
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone, downstream_first
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import is_kept
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.safety.limits import SpeedLimits
from ocbf_traci.safety.obstacles import find_obstacles
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import UNTOLD, LaneQueue, Queues, Vehicle

DEADLOCK_S = 10.0  # after this long at a standstill with a human, SUMO's driver settles it
RETAKE_AFTER_M = 15.0
SPEED_CUT_MPS = 0.5
OBEYED_MPS = 0.05
OVERTAKING_M = 50.0  # beyond the guard's horizon: SUMO's driver pulls out well before
QUEUED_M = 15.0  # a CAV that stands this near something is waiting for it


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
        self._agents = agents
        self.has_cavs = settings.controller != "human"
        self._coordinators = {
            zone: coordinator_for(network, zone, queues, settings, totals)
            for zone in downstream_first(network, zones)
        }
        perfect = link_is_perfect(settings)
        self._gaps = GapCheck(network, queues, agents, knows_commands=perfect)
        # CAVs in a zone that SUMO's driver has, until at least this position.
        self.handed_over: dict[Agent, float] = {}
        self._releases: dict[Vehicle, Release] = {}
        self._noise_mps = settings.speed_noise if settings.noise else 0.0  # in each second
        self._routes: dict[Vehicle, str] = {}
        self._halts: dict[Vehicle, float] = {}
        self._joined: list[LaneQueue] = []
        self.facing: Set[Vehicle] = frozenset()  # another comes towards them in their lane
        self._stalled: set[Agent] = set()  # they have no place in the order while they stand
        self._lowered: set[Vehicle] = set()  # their limits have changed under them
        self._asked: dict[Vehicle, tuple[float, float]] = {}  # first and last told to change lane

    @property
    def agents(self) -> list[Agent]:
        """Those in a zone, and those that are still driven after one."""
        return [*self._agents.values(), *(each.agent for each in self._releases.values())]

    def begin(self, agent: Agent, paths: Sequence[Path], now: float, may_stop: bool) -> None:
        """A vehicle has come into a zone."""
        vehicle = agent.vehicle
        self._releases.pop(vehicle, None)
        if vehicle.automated:
            if may_stop and self._itineraries.next_stop(agent.trip) < agent.trip.end:
                self._hand_over(agent, "stop", now)
            else:
                self._take_or_hand_over(agent, paths, now)
        elif self.has_cavs:
            self._coordinators[agent.trip.zone].watch(agent, now)

    def end(self, agent: Agent, completed: bool) -> None:
        vehicle, present = agent.vehicle, self._itineraries.is_present(agent.vehicle)
        if self.handed_over.pop(agent, None) is not None and present:
            self._commands.end_handover(vehicle)
        self._coordinators[agent.trip.zone].leave(agent, completed)
        self._stalled.discard(agent)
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
            self._asked.pop(agent.vehicle, None)
            self._take_new_path(agent)
        elif agent.vehicle in self.pilots:
            self._steer(agent)

    def replan(self, agent: Agent, paths: Sequence[Path], now: float) -> None:
        """A vehicle's path no longer holds."""
        coordinator = self._coordinators[agent.trip.zone]
        agent.trip.follow(paths[0], self._queues)
        if self._drop_pilot(agent.vehicle) is None:
            coordinator.moved(agent, sideways=True)
        else:
            self._take_or_hand_over(agent, paths, now)

    def stray(self, agent: Agent, now: float) -> None:
        """A vehicle is in a junction by a way that nobody planned."""
        if agent.vehicle in self.pilots:
            self._give_up(agent, "strayed", now)
        self._coordinators[agent.trip.zone].lose_track(agent)

    def let_go(self, vehicle: Vehicle, now: float) -> None:
        """A script is about to drive a vehicle."""
        self._releases.pop(vehicle, None)
        if vehicle in self.pilots:
            self._give_up(self.pilots[vehicle].agent, "script", now)

    def heed_users(self, now: float, all_stops: bool) -> None:
        """A user's scenario or script may stop or reroute a vehicle at any step.

        Without ``all_stops``, only a vehicle with a new route is asked about its stops.
        """
        routes, route_of = self._routes, self._itineraries.route_id
        for vehicle in [each for each in self._releases if _has_disobeyed(each)]:
            self._end_release(vehicle)
            self._count_handover("not_as_commanded")
        for vehicle, pilot in list(self.pilots.items()):
            agent, route = pilot.agent, route_of(vehicle.id)
            if _has_disobeyed(vehicle):
                self._give_up(agent, "not_as_commanded", now, RETAKE_AFTER_M)
                continue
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
                self._give_up(agent, "stop", now)
            elif stop != self._halts.get(vehicle, inf):
                self._halts[vehicle] = stop
                pilot.limits = self._limits_of(agent)

    def heed_limits(self, agent: Agent) -> None:
        """A speed limit has changed, perhaps one on this vehicle's way."""
        vehicle = agent.vehicle
        if pilot := self.pilots.get(vehicle):
            if agent.limits()[0][1] < pilot.limits.here:
                self._lowered.add(vehicle)
            pilot.limits = self._limits_of(agent)
        elif release := self._releases.get(vehicle):
            release.limits = SpeedLimits(agent, lowered=True)

    def heed_build(self, agent: Agent, now: float) -> None:
        """A vehicle's size, class or powers have changed."""
        vehicle = agent.vehicle
        if vehicle in self._releases:
            self._end_release(vehicle)
            return
        pilot = self.pilots.get(vehicle)
        reclassed = agent.trip.path.route.vehicle_class != vehicle.build.vehicle_class
        if reclassed and (paths := self._itineraries.paths(vehicle, agent.trip.zone)):
            self.replan(agent, paths, now)
        elif pilot:
            pilot.refit()
        self.heed_limits(agent)

    def heed_closures(self, edges: Set[str], now: float) -> None:
        """Lanes of these edges have been closed or opened."""
        for agent in self.agents:
            if not any(edge.id in edges for edge in agent.trip.path.route.edges):
                continue
            if agent.vehicle in self._releases:
                self._end_release(agent.vehicle)
            elif paths := self._itineraries.paths(agent.vehicle, agent.trip.zone):
                self.replan(agent, paths, now)
            elif agent.vehicle in self.pilots:  # it is in a junction, and is asked again after it
                self._routes[agent.vehicle] = ""
        self._commands.end_lane_keeping(everyone=True)

    def heed_blockages(self, stalled: Set[Vehicle], changed: Set[Lane], now: float) -> None:
        """These vehicles stand of their own accord, and what stands on these lanes has changed."""
        for vehicle, agent in self._agents.items():
            coordinator = self._coordinators[agent.trip.zone]
            if vehicle in stalled:
                self._stalled.add(agent)
                coordinator.lose_track(agent)
            elif agent in self._stalled:
                self._stalled.remove(agent)
                coordinator.moved(agent, sideways=True)
            elif vehicle in self.pilots:
                change = agent.orders.change
                lanes = (*agent.trip.path.places, *(change.path.places if change else ()))
                if not changed.isdisjoint(lanes) and not vehicle.heading:
                    self.moved(agent, sideways=True)
                if distance := _to_overtake_m(agent):
                    self._give_up(agent, "oncoming_lane", now, distance)

    def face_oncoming(self, facing: Set[Vehicle], now: float) -> None:
        self.facing = facing
        for vehicle in sorted(facing, key=lambda each: each.number):
            if vehicle in self.pilots:
                self._give_up(self.pilots[vehicle].agent, "oncoming_lane", now)
            elif vehicle in self._releases:
                self._end_release(vehicle)

    def find_obstacles(self) -> None:
        for vehicle, pilot in self.pilots.items():
            vehicle.obstacles = find_obstacles(pilot.agent, pilot.agent.trip.in_view, self._queues)
        for vehicle, release in self._releases.items():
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
                self._end_release(vehicle)
            else:
                vehicle.promised = release.decide()
                self._commands.drive(vehicle, vehicle.promised, in_zone=False)
        return list(self._releases)

    def _end_release(self, vehicle: Vehicle) -> None:
        del self._releases[vehicle]
        self._commands.hand_back(vehicle)

    def settle_deadlocks(self, now: float) -> None:
        for vehicle in [each for each in self._releases if _is_wedged(each, now)]:
            self._end_release(vehicle)
        for vehicle, pilot in list(self.pilots.items()):
            human = pilot.guard.humans.waiting_for
            if (human and _deadlocked(vehicle, human, now)) or _is_wedged(vehicle, now):
                self._give_up(pilot.agent, "deadlock", now, RETAKE_AFTER_M)
            elif self._does_not_change_lane(vehicle, now):
                self._give_up(pilot.agent, "not_as_commanded", now, RETAKE_AFTER_M)

    def _does_not_change_lane(self, vehicle: Vehicle, now: float) -> bool:
        """One that is still moving loses nothing by trying on."""
        first, last = self._asked.get(vehicle, (now, now))
        if vehicle.heading:
            return now - first > DEADLOCK_S + vehicle.build.change_s
        return last - max(first, vehicle.moved_at) > DEADLOCK_S

    def _keep_headway(self, agent: Agent) -> None:
        """SUMO's driver follows more closely than a CAV may."""
        vehicle = agent.vehicle
        fastest = vehicle.v + vehicle.build.acceleration * agent.ability.safe_set.step
        allowed = Guard(agent, self._queues, None, 0.0).limit_for_headway(fastest)
        self._commands.cap(vehicle, allowed if allowed < fastest else None)

    def _change_lane(self, agent: Agent, change: Change, now: float) -> None:
        vehicle, target = agent.vehicle, self._gaps.target(agent, change)
        if vehicle.heading and vehicle.second_lane:
            if self._gaps.is_spoilt(agent, vehicle.second_lane[0]):
                self._commands.break_off_change(vehicle)
                self._asked.pop(vehicle, None)
            return
        if target is None:
            return
        obstacle = self._gaps.obstacle(agent, change, target)
        if obstacle is None and self._coordinators[agent.trip.zone].may_change_lane(agent):
            self._commands.change_lane(vehicle, target)
            first, last = self._asked.get(vehicle, (now, now))
            self._asked[vehicle] = (first if now - last < DEADLOCK_S else now, now)
            self._queues[target].joining += (vehicle,)
            self._joined.append(self._queues[target])
        elif change.required and _deadlocked(vehicle, obstacle, now):
            self._give_up(agent, "deadlock", now, RETAKE_AFTER_M)

    def _hindrance(self, vehicle: Vehicle, path: Path) -> str:
        """Why a vehicle is not ours to command, if so."""
        if not self._commands.may_take(vehicle):
            return "script"
        if path.route.vehicle_class != vehicle.build.vehicle_class:
            return "closed_road"
        return "oncoming_lane" if vehicle in self.facing else ""

    def _take_or_hand_over(self, agent: Agent, paths: Sequence[Path], now: float) -> None:
        if reason := self._hindrance(agent.vehicle, paths[0]):
            self._give_up(agent, reason, now)
        elif not self._take(agent, paths, now):
            self._hand_over(agent, "too_near", now)

    def _take(self, agent: Agent, paths: Sequence[Path], now: float) -> bool:
        """Command a vehicle, unless it is already too near a conflict to give way."""
        vehicle, coordinator = agent.vehicle, self._coordinators[agent.trip.zone]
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
            self.pilots[vehicle].limits = self._limits_of(agent)
            self._steer(agent)
            self._commands.paint(vehicle, (agent.orders.change or agent.trip).path.exit)

    def _limits_of(self, agent: Agent) -> SpeedLimits:
        vehicle = agent.vehicle
        return SpeedLimits(agent, self._halts.get(vehicle, inf), vehicle in self._lowered)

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

    def _give_up(self, agent: Agent, reason: str, now: float, distance: float = 0.0) -> None:
        self._drop_pilot(agent.vehicle)
        self._coordinators[agent.trip.zone].leave(agent, completed=False)
        self._hand_over(agent, reason, now, distance)

    def _hand_over(self, agent: Agent, reason: str, now: float, distance: float = 0.0) -> None:
        """It is taken back after ``distance`` at the soonest."""
        self._coordinators[agent.trip.zone].watch(agent, now)
        self._commands.hand_over(
            agent.vehicle, may_overtake=reason == "oncoming_lane" and distance > 0
        )
        self.handed_over[agent] = agent.vehicle.x + distance
        self._count_handover(reason)

    def _count_handover(self, reason: str) -> None:
        totals = self._totals
        totals.handovers += 1
        totals.handover_reasons[reason] = totals.handover_reasons.get(reason, 0) + 1

    def _drop_pilot(self, vehicle: Vehicle) -> Pilot | None:
        for table in (self._shared.board, self._routes, self._halts, self._asked):
            table.pop(vehicle, None)
        self._lowered.discard(vehicle)
        return self.pilots.pop(vehicle, None)


def _last_chance(agent: Agent) -> float:
    """The line that a vehicle must be able to stop at, to be taken over. SUMO's driver heeds no
    swept-path conflict, so it is no use to leave a vehicle with it for one."""
    return agent.trip.waiting_line(swept=False)


def _same_way(agent: Agent, path: Path) -> bool:
    links = [leg.link for leg in agent.trip.legs]
    return path.route is agent.trip.path.route or (
        links == [leg.link for leg in path.legs] and bool(path.turn) == bool(agent.trip.path.turn)
    )


def _has_disobeyed(vehicle: Vehicle) -> bool:
    return vehicle.next_speed >= 0.0 and abs(vehicle.v - vehicle.next_speed) > OBEYED_MPS


def _is_wedged(vehicle: Vehicle, now: float) -> bool:
    """Whether it has long stood just behind a human who is halfway into its lane."""
    return vehicle.obstacles is not None and any(
        gap < other.build.length + QUEUED_M and _deadlocked(vehicle, other, now)
        for other, gap in vehicle.obstacles.vehicles
    )


def _to_overtake_m(agent: Agent) -> float:
    """How far ahead a stopped vehicle is that only the oncoming lane leads past, or else 0."""
    vehicle, reach = agent.vehicle, agent.ability.horizon + OVERTAKING_M
    if vehicle.queue is None or agent.orders.change or not vehicle.queue.lane.has_opposite:
        return 0.0
    ahead = (front - vehicle.position for rear, front in vehicle.queue.lane.blocked if rear < front)
    return next((distance for distance in ahead if 0 < distance < reach), 0.0)


def _deadlocked(vehicle: Vehicle, other: Vehicle | None, now: float) -> bool:
    if other is None or other.commanded:
        return False
    return now - max(vehicle.moved_at, other.moved_at) > DEADLOCK_S
