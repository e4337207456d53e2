"""Follow every vehicle through the zones, whoever drives it, and sample what SUMO did."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Any

from ocbf_traci.control.guard import Guard
from ocbf_traci.coordination.traffic import Build, Queues, Vehicle
from ocbf_traci.coordination.trip import CUT_IN, INHERITED, Trip
from ocbf_traci.cosim.ledger import Ledger
from ocbf_traci.cosim.observer import Observer
from ocbf_traci.records import VehicleRecord
from ocbf_traci.results.measure import SAMPLE, Passage, measure
from ocbf_traci.road.model import Network
from ocbf_traci.road.paths import Path, PathFinder
from ocbf_traci.road.zones import Zone
from ocbf_traci.settings import Settings

LONGEST_VEHICLE_M = 20.0
ROOM_FOR_A_HUMAN_M = 18.0  # two vehicles side by side at the end of their lanes cannot swap
BATCH = 64  # passages are measured together, while numpy's code is in the processor's cache
ROUNDING_M = 1e-6


@dataclass(slots=True)
class Physics:
    """How this simulation moves vehicles."""

    step: float
    ballistic: bool
    min_gap_collides: bool  # SUMO's default: a gap under minGap counts as a collision


def guard_for(settings: Settings, physics: Physics, braking: float) -> Guard:
    noise = settings.noise and settings.controller != "human" and settings.penetration > 0
    return Guard(
        headway=settings.headway,
        standstill_gap=settings.standstill_gap,
        braking=braking - (settings.speed_noise if noise else 0.0),
        step=physics.step,
        drift=settings.position_noise if noise else 0.0,
        ballistic=physics.ballistic,
    )


class Passages:
    def __init__(
        self,
        sumo: Any,
        network: Network,
        zones: Iterable[Zone],
        queues: Queues,
        observer: Observer,
        ledger: Ledger,
        settings: Settings,
        physics: Physics,
    ) -> None:
        self.trips: dict[Vehicle, Trip] = {}
        self.open: dict[Trip, Passage] = {}
        self._closed: list[tuple[Passage, float, VehicleRecord]] = []
        self._api = sumo.vehicle
        self._queues = queues
        self._observer = observer
        self._ledger = ledger
        self._settings = settings
        self._physics = physics
        self._zones = {edge: zone for zone in zones for edge in zone.starts}
        self._finders = {zone: PathFinder(network, zone) for zone in set(self._zones.values())}
        # Vehicles in sight and in no zone: where one starts, and their state a step ago.
        self._outside: dict[Vehicle, tuple[float, float, float]] = {}
        self._just_left: dict[Vehicle, int] = {}  # one zone can run into the next: no new excuse

    def paths(self, vehicle: Vehicle, zone: Zone) -> tuple[Path, ...]:
        """The ways on from a vehicle's lane; none from inside a junction."""
        queue = vehicle.queue
        if queue is None or self._zones.get(queue.lane.edge) is not zone:
            return ()
        route = self._api.getRoute(vehicle.id)[self._api.getRouteIndex(vehicle.id) :]
        if not route or route[0] != queue.lane.edge:
            return ()
        return self._finders[zone].paths(queue.lane, route, vehicle.build.vehicle_class)

    def locate(self, vehicle: Vehicle) -> int | None:
        """Follow a vehicle onto a new lane of its path. Gives the leg that it was on, if so."""
        trip = self.trips.get(vehicle)
        place = trip.path.places.get(vehicle.queue.lane) if trip and vehicle.queue else None
        if trip is None or place is None or place[0] < trip.leg:
            return None
        before = trip.leg
        trip.locate(self._queues)
        return before

    def watch(self, vehicle: Vehicle) -> None:
        """Look out for the moment when a vehicle that is in no zone enters one."""
        queue = vehicle.queue
        if queue is None:
            self._outside.pop(vehicle, None)
            return
        zone = self._zones.get(queue.lane.edge)
        start = vehicle.base + zone.starts[queue.lane.edge] if zone else inf
        _, x, speed = self._outside.get(vehicle, (inf, inf, 0.0))
        if zone or queue.lane.link or queue.lane.links:
            self._outside[vehicle] = (start, x, speed)
        else:
            self._outside.pop(vehicle, None)

    def entering(self, now: float) -> list[tuple[Trip, tuple[Path, ...]]]:
        """Begin a trip for each vehicle that has come into a zone, the foremost first."""
        begun = []
        for vehicle, (start, x, speed) in tuple(self._outside.items()):
            if vehicle.x < start - ROUNDING_M:
                self._outside[vehicle] = (start, vehicle.x, vehicle.v)
                continue
            assert vehicle.queue is not None
            zone = self._zones[vehicle.queue.lane.edge]
            paths = self.paths(vehicle, zone)
            if paths:
                del self._outside[vehicle]
                begun.append((self._begin(vehicle, zone, paths[0], (start, x, speed), now), paths))
            else:  # its route cannot be driven from here, which is for SUMO to settle
                self._outside[vehicle] = (inf, inf, 0.0)
        self._just_left.clear()
        if len(begun) > 1:
            begun.sort(key=lambda each: each[0].end - each[0].vehicle.x)
        return begun

    def _begin(
        self,
        vehicle: Vehicle,
        zone: Zone,
        path: Path,
        before: tuple[float, float, float],
        now: float,
    ) -> Trip:
        settings, build, step = self._settings, vehicle.build, self._physics.step
        start, x, speed = before
        seen_before = x <= start
        start = start if seen_before else vehicle.x
        u_min = max(settings.u_min, -build.braking)
        guard = guard_for(settings, self._physics, -u_min)
        room = ROOM_FOR_A_HUMAN_M if settings.penetration < 1 or settings.cav_types else 0.0
        trip = Trip(
            vehicle,
            zone,
            start,
            entry_time=now,
            entry_speed=vehicle.v,
            guard=guard,
            speed_cap=min(settings.v_max, build.top_speed),
            u_max=min(settings.u_max, build.acceleration),
            u_min=u_min,
            clearance=self._clearance(build),
            deadline_room=room,
            excuse=self._just_left.get(vehicle, INHERITED if vehicle.automated else 0),
        )
        trip.follow(path, self._queues)
        limit = max(limit for at, limit in trip.limits() if at < trip.end or at <= vehicle.x)
        fastest = max(limit, vehicle.v) + trip.u_max * step
        body = LONGEST_VEHICLE_M + trip.clearance
        trip.horizon = guard.need(fastest, 0.0, 0.0, body) + 2 * fastest * step
        passage = Passage(now - step if seen_before else now, start, limit)
        if seen_before:
            passage.samples += SAMPLE.pack(x, speed, inf, 0.0, 0.0, 0, 0.0, 0.0)
        self.trips[vehicle], self.open[trip] = trip, passage
        record = self._ledger.records[vehicle.id]
        record.origin = record.origin or self._ledger.label(vehicle.lane_id)
        return trip

    def _clearance(self, build: Build) -> float:
        least = build.min_gap + 0.05 if self._physics.min_gap_collides else 0.0
        return max(self._settings.clearance, least)

    def sample(self, passages: Iterable[tuple[Trip, Passage]], now: float) -> list[Trip]:
        """Find each vehicle's leader, and record its state. Gives the trips that are over."""
        fuel, co2, pack = self._observer.fuel, self._observer.co2, SAMPLE.pack
        over = []
        for trip, passage in passages:
            vehicle = trip.vehicle
            x, leader = vehicle.x, vehicle.ahead
            if leader is not None:
                gap = leader.x - leader.base - x + vehicle.base
                if gap < 0.0 and vehicle.queue is not None:
                    vehicle.queue.sort()
            else:
                gap = inf
                for queue, start in trip.upcoming:
                    if queue.vehicles:
                        leader = queue.vehicles[-1]
                        gap = start + leader.x - leader.base - x
                        break
            trip.gap = gap
            if leader is not trip.leader or trip.excuse:
                self._judge(trip, leader, now)
            name = vehicle.id
            if leader is None:
                ahead = length = 0.0
            else:
                ahead, length = leader.v, leader.build.true_length
            passage.samples += pack(
                x, vehicle.v, gap, ahead, length, trip.excuse, fuel(name), co2(name)
            )
            if x >= trip.end:
                over.append(trip)
        return over

    def _judge(self, trip: Trip, leader: Vehicle | None, now: float) -> None:
        """A CAV is excused for a gap that it was given, until that gap is first safe."""
        vehicle = trip.vehicle
        trip.leader = leader
        if leader is None or not vehicle.automated:
            trip.excuse = 0
            return
        body = leader.build.length + trip.clearance
        need = trip.guard.need(vehicle.v, leader.v, leader.build.hardest_braking, body)
        if trip.gap >= need - ROUNDING_M:
            trip.excuse = 0
        elif not leader.automated and (not trip.excuse or leader.appeared_at == now):
            trip.excuse = CUT_IN
        elif not trip.excuse and leader.appeared_at == now and not leader.steered:
            trip.excuse = INHERITED

    def measure_closed(self) -> None:
        step, totals = self._physics.step, self._ledger.totals
        for passage, end, record in self._closed:
            measure(passage, end, step, self._settings, record, totals)
        self._closed.clear()

    def close(self, trip: Trip, end: float) -> None:
        vehicle, passage = trip.vehicle, self.open.pop(trip)
        del self.trips[vehicle]
        record = self._ledger.records[vehicle.id]
        if passage.samples:
            self._closed.append((passage, end, record))
            if len(self._closed) >= BATCH:
                self.measure_closed()
        if end < inf:
            self._just_left[vehicle] = trip.excuse
            record.exit = self._ledger.label(trip.path.exit.id)
            if len(passage.samples) > SAMPLE.size:
                x, speed = SAMPLE.unpack_from(passage.samples, -2 * SAMPLE.size)[:2]
                self._outside[vehicle] = (inf, x, speed)
        self.watch(vehicle)
