"""Take CAVs over, drive them through the zones, and hand them back."""

from collections.abc import Sequence
from math import inf
from typing import Any

from ocbf_traci.coordination.coordinator import Coordinator, link_is_perfect
from ocbf_traci.coordination.traffic import LaneQueue, Queues, Vehicle
from ocbf_traci.coordination.trip import INHERITED, Trip
from ocbf_traci.coordination.yields import is_kept
from ocbf_traci.cosim.commands import DECOY_STOP_S, Commands
from ocbf_traci.cosim.ledger import Ledger
from ocbf_traci.cosim.observer import Observer
from ocbf_traci.cosim.passages import Passages
from ocbf_traci.onboard.lane_change import GapCheck
from ocbf_traci.onboard.limits import SpeedLimits
from ocbf_traci.onboard.pilot import Fleet, Pilot
from ocbf_traci.onboard.shield import Shield
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.settings import Settings

STAND_OFF_S = 10.0  # after this long at a standstill with a human, SUMO's driver settles it
RETAKE_AFTER_M = 15.0
SPEED_CUT_MPS = 0.5
SHORTEST_RUN_OUT_M, RUN_OUT_SPARE_M = 70.0, 16.0


class Control:
    def __init__(
        self,
        sumo: Any,
        network: Network,
        zones: Sequence[Zone],
        queues: Queues,
        parts: tuple[Observer, Ledger, Passages, Commands],
        settings: Settings,
    ) -> None:
        self.pilots: dict[Vehicle, Pilot] = {}
        self._api = sumo.vehicle
        self._network = network
        self._queues = queues
        self._observer, self._ledger, self._passages, self._commands = parts
        self._fleet = Fleet(settings, queues, self._ledger.totals)
        self.coordinators = {zone: self._coordinator(zone, settings) for zone in zones}
        perfect = link_is_perfect(settings)
        self._gaps = GapCheck(network, queues, self._passages.trips, knows_commands=perfect)
        self._lent: dict[Trip, float] = {}  # left to SUMO's driver until at least this position
        self._stand_offs: dict[Trip, Vehicle] = {}  # a lent CAV, and the human that it stood with
        self._routes: dict[Vehicle, str] = {}
        self._halts: dict[Vehicle, float] = {}
        self._joined: list[LaneQueue] = []

    def _coordinator(self, zone: Zone, settings: Settings) -> Coordinator:
        if settings.controller != "slot":
            return Coordinator(self._network, zone, self._queues, settings)
        from ocbf_traci.coordination.scheduler import Scheduler

        return Scheduler(self._network, zone, self._queues, settings, self._ledger.totals)

    def begin(self, trip: Trip, paths: Sequence[Path], now: float, may_stop: bool) -> None:
        """A vehicle has come into a zone."""
        self.coordinators[trip.zone].humans += 1
        if trip.vehicle.automated:
            stops = may_stop and self._next_stop(trip) < trip.end
            if stops or not self._take(trip, paths, now):
                self._lend(trip, 0.0)

    def end(self, trip: Trip, completed: bool) -> None:
        vehicle, coordinator = trip.vehicle, self.coordinators[trip.zone]
        if self._lent.pop(trip, None) is not None and vehicle.id in self._observer.vehicles:
            self._commands.end_loan(vehicle)
        if not self._drop_pilot(vehicle):
            coordinator.humans -= 1
        elif completed:
            coordinator.leave(trip)
            self._commands.hand_back(vehicle, _run_out(trip))
        else:
            coordinator.withdraw(trip)
            if vehicle.id in self._observer.vehicles:
                self._commands.hand_back(vehicle)

    def moved(self, trip: Trip, left_leg: int, sideways: bool) -> None:
        if trip.vehicle in self.pilots:
            self.coordinators[trip.zone].moved(trip, left_leg, sideways)
            self._steer(trip)

    def replan(self, trip: Trip, paths: Sequence[Path], now: float) -> None:
        """A vehicle's path no longer holds."""
        coordinator = self.coordinators[trip.zone]
        commanded = self._drop_pilot(trip.vehicle)
        if commanded:
            coordinator.withdraw(trip)
            coordinator.humans += 1
        trip.follow(paths[0], self._queues)
        if commanded and not self._take(trip, paths, now):
            self._lend(trip, 0.0)

    def stray(self, trip: Trip) -> None:
        """A vehicle is in a junction by a way that nobody planned."""
        if trip.vehicle in self.pilots:
            self._give_up(trip, 0.0)

    def heed_users(self, now: float, all_stops: bool) -> None:
        """A user's scenario or script may stop or reroute a vehicle at any step.

        Without ``all_stops``, only a vehicle with a new route is asked about its stops.
        """
        routes, route_of = self._routes, self._observer.route_id
        for vehicle, pilot in list(self.pilots.items()):
            trip, route = pilot.trip, route_of(vehicle.id)
            if routes.get(vehicle) == route:
                if not all_stops:
                    continue
            elif routes.setdefault(vehicle, route) != route:
                paths = self._passages.paths(vehicle, trip.zone)
                if paths:  # or else it is in a junction, and is asked again on its next lane
                    routes[vehicle] = route
                    if not any(_same_way(trip, path) for path in paths):
                        self.replan(trip, paths, now)
                        continue
            stop = self._next_stop(trip)
            if stop < trip.end:
                self._give_up(trip, 0.0)
            elif stop != self._halts.get(vehicle, inf):
                self._halts[vehicle], pilot.limits = stop, SpeedLimits(trip, stop)

    def retake(self, now: float) -> None:
        for trip, position in list(self._lent.items()):
            trip.excuse = trip.excuse or INHERITED
            ready = trip.vehicle.x >= position and trip.can_stop(_last_chance(trip), gently=True)
            if ready and self._next_stop(trip) >= trip.end:
                paths = self._passages.paths(trip.vehicle, trip.zone)
                if paths and self._take(trip, paths, now):
                    del self._lent[trip]

    def drive(self, now: float) -> None:
        """Every vehicle decides from the same snapshot; then the lane changes are checked."""
        for queue in self._joined:
            queue.joining = None
        self._joined.clear()
        pilots, drive = self.pilots, self._commands.drive
        if self._fleet.uses_radio:
            for pilot in pilots.values():
                assert pilot.radio is not None
                pilot.radio.send(now)
        else:
            self._ledger.totals.messages += 2 * len(pilots)
        self._ledger.totals.decisions += len(pilots)
        changing = []
        for vehicle, pilot in pilots.items():
            drive(vehicle, pilot.decide(now))
            changes = pilot.trip.changes
            if changes and vehicle.x >= changes[0].earliest:
                changing.append(pilot.trip)
        for trip in changing:
            self._change_lane(trip, now)
        for trip in self._lent:
            self._keep_headway(trip)

    def settle_stand_offs(self, now: float) -> None:
        for vehicle, pilot in list(self.pilots.items()):
            human = pilot.shield.humans.waiting_for
            if human and _stand_off(vehicle, human, now):
                self._give_up(pilot.trip, RETAKE_AFTER_M)
                self._stand_offs[pilot.trip] = human
        for trip, human in list(self._stand_offs.items()):
            if human.id not in self._observer.vehicles:
                del self._stand_offs[trip]
            elif trip not in self._lent or now - trip.vehicle.moved_at < STAND_OFF_S:
                self._commands.overlook(self._stand_offs.pop(trip), ())
            elif _stand_off(trip.vehicle, human, now - STAND_OFF_S):
                # SUMO's driver can be waiting for one that is stuck behind the CAV.
                self._commands.overlook(human, _stuck_behind(trip.vehicle))

    def _keep_headway(self, trip: Trip) -> None:
        """SUMO's driver follows more closely than a CAV may."""
        vehicle = trip.vehicle
        fastest = vehicle.v + vehicle.build.acceleration * trip.guard.step
        allowed = Shield(trip, self._queues, None, 0.0).limit_for_headway(fastest)
        self._commands.cap(vehicle, allowed if allowed < fastest else None)

    def _change_lane(self, trip: Trip, now: float) -> None:
        vehicle, change, coordinator = trip.vehicle, trip.changes[0], self.coordinators[trip.zone]
        if vehicle.queue is None or vehicle.queue.lane is not change.source:
            return
        obstacle = self._gaps.obstacle(trip)
        if obstacle is None and coordinator.may_change_lane(trip):
            self._commands.change_lane(vehicle, change.target)
            self._queues[change.target].joining = vehicle
            self._joined.append(self._queues[change.target])
        elif coordinator.humans and vehicle.x > change.point:
            # Humans make no room. A change that the route does not need is given up.
            paths = self._passages.paths(vehicle, trip.zone)
            if paths and paths[0].changes < len(trip.changes) and vehicle.x > change.latest:
                self.replan(trip, paths[:1], now)
                if vehicle.commanded:
                    self._commands.drive(vehicle, self.pilots[vehicle].decide(now))
            elif _stand_off(vehicle, obstacle, now):
                self._give_up(trip, RETAKE_AFTER_M)

    def _take(self, trip: Trip, paths: Sequence[Path], now: float) -> bool:
        """Command a vehicle, unless it is already too near a conflict to give way."""
        vehicle, coordinator = trip.vehicle, self.coordinators[trip.zone]
        trip.follow(paths[0], self._queues)
        coordinator.now = now
        if coordinator.among_humans:  # they would not make way for a needless crossing
            paths = [
                path
                for path in paths
                if path.crossings <= paths[0].crossings or path.changes > paths[0].changes
            ]
        coordinator.admit(trip, paths)
        while coordinator.rerouted:
            other = coordinator.rerouted.pop()
            self.pilots[other.vehicle].limits = SpeedLimits(
                other, self._halts.get(other.vehicle, inf)
            )
            self._steer(other)
            self._commands.paint(other.vehicle, other.path.exit)
        if not self._can_comply(trip):
            if self._api.getDeparture(vehicle.id) < now - trip.guard.step / 2:
                coordinator.withdraw(trip)
                return False
            # SUMO chose its departure speed by a right of way that CAVs do not keep.
            while vehicle.v and not self._can_comply(trip):
                vehicle.v = max(0.0, vehicle.v - SPEED_CUT_MPS)
            self._commands.slow_at_departure(vehicle)
            self._ledger.totals.entry_speed_cuts += 1
        coordinator.humans -= 1
        self._commands.take(vehicle)
        self._steer(trip)
        self._commands.paint(vehicle, trip.path.exit)
        self._ledger.records[vehicle.id].controlled = 1
        self.pilots[vehicle] = Pilot(trip, coordinator, self._fleet, now)
        return True

    def _steer(self, trip: Trip) -> None:
        queue = trip.vehicle.queue
        self._commands.steer(
            trip.vehicle, None if queue and queue.lane.internal else trip.legs[0].link
        )

    def _can_comply(self, trip: Trip) -> bool:
        lines = [change.deadline for change in trip.changes[:1]]
        if not self.coordinators[trip.zone].told_at_once:
            lines.append(_last_chance(trip))
        return all(map(trip.can_stop, lines)) and all(
            is_kept(trip, owed, gently=False) for owed in trip.yields
        )

    def _give_up(self, trip: Trip, distance: float) -> None:
        self._drop_pilot(trip.vehicle)
        self.coordinators[trip.zone].withdraw(trip)
        self.coordinators[trip.zone].humans += 1
        self._lend(trip, distance)

    def _lend(self, trip: Trip, distance: float) -> None:
        self._commands.lend(trip.vehicle)
        self._lent[trip] = trip.vehicle.x + distance
        self._ledger.totals.handovers += 1

    def _drop_pilot(self, vehicle: Vehicle) -> bool:
        for table in (self._fleet.board, self._routes, self._halts):
            table.pop(vehicle, None)
        return self.pilots.pop(vehicle, None) is not None

    def _next_stop(self, trip: Trip) -> float:
        """Where the vehicle's next scheduled stop is, if that is in the zone or just after it."""
        name = trip.vehicle.id
        for number, stop in enumerate(self._api.getStops(name, 2)):
            if trip.vehicle in self._commands.decoys and 0 <= stop.duration <= 2 * DECOY_STOP_S:
                continue
            # A stop that was given by its edge has no lane.
            edge = stop.lane.rpartition("_")[0] or self._api.getStopParameter(name, number, "edge")
            starts = [(leg.lanes[0], leg.start) for leg in trip.legs] + list(trip.path.onward)
            for lane, start in starts:
                if lane.edge == edge:
                    return trip.origin + start + min(float(stop.endPos), lane.length - 0.01)
            break
        return inf


def _run_out(trip: Trip) -> float:
    """How far after the zone a vehicle keeps its lane, so as not to cut in on those still in it."""
    guard, path = trip.guard, trip.path
    headway = guard.standstill_gap + guard.headway * trip.speed_cap
    wanted = max(SHORTEST_RUN_OUT_M, headway + RUN_OUT_SPARE_M)
    # Half of the road is left for the lane changes that its route may need.
    return wanted if path.halt == inf else min(wanted, (path.halt - path.end) / 2)


def _last_chance(trip: Trip) -> float:
    """The line that a vehicle must be able to stop at, to be taken over. SUMO's driver heeds no
    swept-path conflict, so it is no use to leave a vehicle with it for one."""
    return trip.waiting_line(swept=False)


def _same_way(trip: Trip, path: Path) -> bool:
    return [leg.link for leg in trip.legs] == [leg.link for leg in path.legs]


def _stuck_behind(vehicle: Vehicle) -> list[Vehicle]:
    """Those behind a vehicle inside a junction, where they cannot change lane."""
    queue = vehicle.queue
    if queue is None or not queue.lane.internal:
        return []
    return queue.vehicles[queue.vehicles.index(vehicle) + 1 :]


def _stand_off(vehicle: Vehicle, other: Vehicle | None, now: float) -> bool:
    if other is None or other.commanded:
        return False
    return now - max(vehicle.moved_at, other.moved_at) > STAND_OFF_S
