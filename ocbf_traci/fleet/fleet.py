"""All the CAVs' step: the coordinators decide what is due, and then each vehicle drives."""

from collections.abc import Callable, Iterable, Sequence, Set

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.fleet.authority import RETAKE_AFTER_M, ControlAuthority
from ocbf_traci.fleet.cav import Cav, Shared
from ocbf_traci.fleet.deadlocks import Deadlocks
from ocbf_traci.fleet.lane_changer import LaneChanger
from ocbf_traci.fleet.open_road import plan_lane_changes
from ocbf_traci.fleet.ports import Actuators, Itineraries
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.sweeps import size_of
from ocbf_traci.road.zones import OPEN_ROAD, Zone, downstream_first
from ocbf_traci.safety.control_limits import LimitsTable
from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.safety.sources import ahead
from ocbf_traci.safety.sources.signals import is_too_near_to_stop
from ocbf_traci.safety.sources.standing import StandingBodies
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.step.constraints import announcer_of
from ocbf_traci.step.guard import guard
from ocbf_traci.traffic.vehicle import UNANNOUNCED, Driver, Vehicle

LONGEST_FITTING_M = 18.75  # the longest lorry that European roads are built for
TOO_LONG = (
    f"Some vehicles are longer than {LONGEST_FITTING_M:g} m. On a curve, at a lane's end or "
    "between close junctions their bodies can touch others, and the guard does not cover that. "
    "Shorten them, or check those places in the replay."
)


class Fleet:
    """The CAVs that the plugin drives, and the coordinators of their zones."""

    def __init__(
        self,
        network: Network,
        zones: Sequence[Zone],
        shared: Shared,
        limits: LimitsTable,
        itineraries: Itineraries,
        commands: Actuators,
        coordinator_for: Callable[[Zone], Coordinator],
    ) -> None:
        self.scene = scene = shared.scene
        self.coordinators = {
            zone: coordinator_for(zone) for zone in downstream_first(network, zones)
        }
        self.authority = ControlAuthority(self.coordinators, shared, limits, itineraries, commands)
        self.in_zones, self._on_open_road = self.authority.in_zones, self.authority.on_open_road
        self._shared = shared
        self._itineraries = itineraries
        self._commands = commands
        gaps = GapCheck(network, scene, shared.settings.has_perfect_link)
        self._changer = LaneChanger(gaps, scene, commands)
        self._standing = StandingBodies(network, scene, itineraries.body_of)
        self._deadlocks = Deadlocks(
            scene, self.authority, self.coordinators, itineraries, commands, shared.totals
        )
        self._changing: list[Traversal] = []  # those that had a lane change to make a step ago
        self._passing_amber: dict[Vehicle, None] = {}
        self._moves: list[tuple[Vehicle, Lane]] = []  # in this step: onto these lanes, or off them
        if shared.settings.is_mixed:
            scene.mixed.add(OPEN_ROAD)

    def moved(self, traversal: Traversal, sideways: bool) -> None:
        """A vehicle is on the next lane of its path, or has made the change that it was told to."""
        traversal.look_again()
        self.coordinators[traversal.trip.zone].moved(traversal, sideways)
        if sideways:
            self.authority.refit(traversal)
        elif traversal.vehicle.driver is Driver.IN_ZONE:
            self.authority.steer(traversal)

    def note_move(self, vehicle: Vehicle, left: Lane | None) -> None:
        """Any vehicle has come onto a lane, or left one."""
        if not vehicle.driver.sets_speed:
            self.scene.forget_human_lanes()
        if left:
            self._moves.append((vehicle, left))
        if vehicle.queue:
            self._moves.append((vehicle, vehicle.queue.lane))

    def keep_order(self) -> None:
        """Before leaders are found. One that has passed another in its lane, beside it or through
        it, has come in ahead."""
        scene = self.scene
        passers = [
            (each, ahead)
            for each in scene.vehicles.values()
            if (ahead := each.ahead) and each.x - each.base > ahead.x - ahead.base
        ]
        for vehicle, passed in passers:
            assert vehicle.queue is not None
            vehicle.queue.sort()
            vehicle.came_in_at = scene.now
            self._moves.append((vehicle, vehicle.queue.lane))
            if vehicle.driver is passed.driver is Driver.IN_ZONE:
                self.coordinators[scene.traversals[vehicle].trip.zone].review_all()

    def allow_for(self, vehicle: Vehicle) -> None:
        """A body that is larger than any so far may meet others where they did not meet before."""
        sweeps, shared = self.scene.sweeps, self._shared
        is_too_long = vehicle.vtype.length > LONGEST_FITTING_M and shared.settings.is_controlled
        if is_too_long and TOO_LONG not in shared.totals.warnings:
            shared.totals.warnings.append(TOO_LONG)
        largest = sweeps.largest
        sweeps.allow_for(size_of(vehicle.vtype.length, vehicle.vtype.width))
        if sweeps.largest != largest:
            self.scene.foes.clear()
            for coordinator in self.coordinators.values():
                coordinator.review_all()

    def look_again(self) -> None:
        for cav in self.authority.cavs:
            cav.traversal.look_again()

    def note_lights(self, junctions: Set[str]) -> None:
        """The signals of these junctions have switched."""
        self.look_again()
        for zone, coordinator in self.coordinators.items():
            if coordinator.queue.cavs and not junctions.isdisjoint(zone.junctions):
                coordinator.review_all()
                self._let_through([each.vehicle for each in coordinator.queue.cavs])

    def _let_through(self, vehicles: Iterable[Vehicle]) -> None:
        """One that cannot stop for its signal is better late than stopped dead."""
        for vehicle in vehicles:
            control = self.in_zones.get(vehicle)
            if control and is_too_near_to_stop(control.traversal):
                self._passing_amber[vehicle] = None
            else:
                self._passing_amber.pop(vehicle, None)
            if control:
                self._commands.heed_red(vehicle, vehicle not in self._passing_amber)

    def review(self) -> None:
        """Once a second."""
        authority = self.authority
        self._let_through(list(self._passing_amber))
        self._standing.review(cav.traversal for cav in authority.cavs)
        self._deadlocks.review(self._changer.in_the_way)
        for traversal in self._changing:
            if self._changer.refused(traversal):
                authority.give_up(traversal.vehicle, "not_as_commanded", RETAKE_AFTER_M)
        self._changer.review()
        authority.departures.review()
        outside = {
            vehicle: cav.traversal
            for vehicle, cav in self._on_open_road.items()
            if cav.traversal.trip.zone is OPEN_ROAD
        }
        plan_lane_changes(outside, authority.is_lane_held, self.scene, self._itineraries)

    def coordinate(self) -> None:
        """Make every decision that is due. After this, each CAV's view of the step is complete."""
        authority, now = self.authority, self.scene.now
        if self._on_open_road:
            authority.hand_back()
        if self._moves or authority.handed_back:
            self._pass_on_news()
        for traversal in self._changing:
            control = self.in_zones.get(traversal.vehicle)
            if control and control.traversal is traversal:
                self.coordinators[traversal.trip.zone].give_up_late_change(traversal)
        for coordinator in self.coordinators.values():
            if now >= coordinator.poll_s:
                coordinator.poll()
            if now >= coordinator.due_s:
                coordinator.decide()
                while coordinator.queue.rerouted:
                    authority.refit(coordinator.queue.rerouted.pop())
        if self._shared.uses_radio:
            for control in self.in_zones.values():
                assert control.radio is not None
                control.radio.send(now)
        else:
            self._shared.totals.messages += 2 * len(self.in_zones)

    def drive(self) -> None:
        """Every controller asks, the guard answers, and then the lane changes are checked."""
        cavs, now = self.authority.cavs, self.scene.now
        self._shared.totals.decisions += len(self.in_zones)
        for cav in self._on_open_road.values():
            cav.follow_the_road(now)
        for control in self.in_zones.values():
            control.control(now)
        for cav in self._deadlocks.closing_up:
            cav.close_up()
        for cav in cavs if self.scene.has_obstacles else ():
            if cav.vehicle.heading or cav.vehicle.is_slanted:  # its rear follows only as it drives
                cav.close_up()
        self._command(cavs)
        self._change_lanes(cavs)
        for cav in cavs:
            cav.vehicle.announced_speed = UNANNOUNCED
        for cav in cavs if self._shared.has_powertrains else ():
            assert cav.powertrain is not None
            cav.powertrain.settle()
        for vehicle, handover in self.authority.handovers.items():
            if vehicle.driver.caps_speed and vehicle.queue:
                self._cap(handover.traversal)

    def _pass_on_news(self) -> None:
        """Have those look again whom this step's moves and hand-backs concern."""
        moves, handed_back = self._moves, self.authority.handed_back
        moves += [(each, each.queue.lane) for each in handed_back if each.queue]
        by_humans = {lane for vehicle, lane in moves if not vehicle.driver.sets_speed}
        self.scene.note_lanes({lane for _, lane in moves}, by_humans)
        for cav in self.authority.cavs if handed_back else ():
            if not handed_back.isdisjoint(cav.leaders):
                cav.relist()
        moves.clear()
        handed_back.clear()

    def _command(self, cavs: list[Cav]) -> None:
        """Leaders first, wherever that matters. The guard takes a leader that has announced nothing
        to brake fully. So if such a CAV holds another back, it decides first after all."""
        drive = self._commands.drive
        waiting: list[Cav] = []
        for cav in cavs:
            while cav.vehicle.announced_speed == UNANNOUNCED:
                speed = cav.guarded_speed()
                if (cav.held_by or cav.regains_behind) and (first := self._awaited(cav, waiting)):
                    waiting.append(cav)
                    cav = first
                    continue
                vehicle, push = cav.vehicle, cav.traversal.limits.safe_set.push
                vehicle.announced_speed = speed - push if speed > push else 0.0
                if speed < cav.wanted and vehicle in self.in_zones:
                    self.in_zones[vehicle].note_intervention(speed)
                drive(vehicle, cav.powertrain.respond(speed) if cav.powertrain else speed)
                if waiting:
                    cav = waiting.pop()

    def _awaited(self, cav: Cav, waiting: list[Cav]) -> Cav | None:
        """A CAV whose announcement could change this one's speed. In a ring, one goes without."""
        if self._shared.uses_radio:
            return None
        ahead = announcer_of(cav.held_by, cav.vehicle.x) if cav.held_by else None
        for leader in (ahead, *cav.regains_behind) if ahead else cav.regains_behind:
            other = self.scene.vehicles.get(leader.id)  # what it knows may be a copy
            if other and other.announced_speed == UNANNOUNCED:
                first = self.authority.cav_of(other)
                if first and first is not cav and first not in waiting:
                    return first
        return None

    def _change_lanes(self, cavs: list[Cav]) -> None:
        self._changer.begin_step()
        self._changing = [cav.traversal for cav in cavs if cav.traversal.assignment.change]
        for traversal in self._changing:
            vehicle, change = traversal.vehicle, traversal.assignment.change
            assert change is not None
            x = vehicle.x + vehicle.next_speed * traversal.limits.safe_set.step
            if x >= change.earliest and self.scene.now >= change.due_s:
                self._changer.attempt(traversal, change, self.coordinators.get(traversal.trip.zone))

    def _cap(self, traversal: Traversal) -> None:
        """SUMO's driver follows more closely than a CAV may, so the guard caps its speed."""
        vehicle, safe_set = traversal.vehicle, traversal.limits.safe_set
        fastest = vehicle.v + vehicle.vtype.acceleration * safe_set.step
        constraints = ahead.leader(traversal, self.scene).constraints
        allowed, held_by = guard(safe_set, vehicle.x, vehicle.v, fastest, constraints)
        # Under a cap, the driver could not brake beyond its decel.
        if (
            allowed < vehicle.v
            and self._itineraries.driver_would_brake(vehicle) > vehicle.vtype.braking
        ):
            held_by = None
        self._commands.cap(vehicle, allowed if held_by else None)
