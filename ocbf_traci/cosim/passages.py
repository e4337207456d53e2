"""Follow every vehicle through the zones, whoever drives it, and sample what SUMO did."""

from collections.abc import Iterable
from math import inf

from ocbf_traci.cosim.itineraries import Itineraries
from ocbf_traci.cosim.observer import Observer
from ocbf_traci.cosim.vehicle_records import VehicleRecords
from ocbf_traci.records import VehicleRecord
from ocbf_traci.results.measure import SAMPLE, Passage, measure
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.control_limits import Physics, control_limits
from ocbf_traci.safety.short_gaps import why_short
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.trip import HANDED_OVER, INHERITED, Trip
from ocbf_traci.traffic.vehicle import Queues, Vehicle

# Passages are measured together, while numpy's code is in the processor's cache
PASSAGES_AT_ONCE = 64
ROUNDING_M = 1e-6


class Passages:
    def __init__(
        self,
        itineraries: Itineraries,
        queues: Queues,
        observer: Observer,
        records: VehicleRecords,
        settings: Settings,
        physics: Physics,
    ) -> None:
        self.traversals: dict[Vehicle, Traversal] = {}
        self.open: dict[Traversal, Passage] = {}
        self._closed: list[tuple[Passage, float, VehicleRecord]] = []
        self._itineraries = itineraries
        self._zones = itineraries.zones
        self._queues = queues
        self._observer = observer
        self._records = records
        self._settings = settings
        self._physics = physics
        self._platoons = settings.is_controlled and settings.platoon_headway is not None
        # Vehicles in sight and in no zone: where one starts, and their state a step ago.
        self._outside: dict[Vehicle, tuple[float, float, float]] = {}
        self._just_left: dict[Vehicle, int] = {}  # a short gap's cause carries into the next zone

    def locate(self, vehicle: Vehicle) -> int | None:
        """Follow a vehicle onto a new lane of its path. Gives the leg that it was on, if so."""
        traversal = self.traversals.get(vehicle)
        place = (
            traversal.trip.path.places.get(vehicle.queue.lane)
            if traversal and vehicle.queue
            else None
        )
        if traversal is None or vehicle.queue is None:
            return None
        self.open[traversal].lanes.append((vehicle.queue.lane, vehicle.base))
        change = traversal.assignment.change
        lane = vehicle.queue.lane
        # A change that takes time may end beyond the edge on which it began.
        lanes = change and (change.path.places if vehicle.heading else change.targets.values())
        if place is None and change and lanes and lane in lanes:
            traversal.trip.follow(change.path, self._queues)
            return traversal.trip.leg
        if place is None or place[0] < traversal.trip.leg:
            traversal.trip.leave_the_zone()
            return None
        before = traversal.trip.leg
        traversal.trip.locate(self._queues)
        return before

    def reassess(self, traversal: Traversal) -> None:
        """The vehicle or its limits have changed."""
        traversal.limits = control_limits(traversal.trip, self._settings, self._physics)

    def watch(self, vehicle: Vehicle) -> None:
        """Look out for the moment when a vehicle that is in no zone enters one."""
        queue = vehicle.queue
        if queue is None:
            self._outside.pop(vehicle, None)
            return
        zone = self._zones.get(queue.lane.edge)
        start = vehicle.base + zone.starts[queue.lane.edge] if zone else inf
        link = queue.lane.link
        before = self._zones.get(link.source.edge) if link and not link.conflicts else None
        if link and before and self._zones.get(link.target.edge) is before:
            start = vehicle.base  # it has passed the zone's first edge in one step
        _, x, speed = self._outside.get(vehicle, (inf, inf, 0.0))
        if zone or queue.lane.link or queue.lane.links:
            self._outside[vehicle] = (start, x, speed)
        else:
            self._outside.pop(vehicle, None)

    def entering(self, now: float) -> list[tuple[Traversal, tuple[Path, ...]]]:
        """Begin a trip for each vehicle that has come into a zone, the foremost first."""
        begun = []
        for vehicle, (start, x, speed) in tuple(self._outside.items()):
            if vehicle.x < start - ROUNDING_M:
                self._outside[vehicle] = (start, vehicle.x, vehicle.v)
                continue
            assert vehicle.queue is not None
            if link := vehicle.queue.lane.link:
                zone = self._zones[link.source.edge]
                paths = self._itineraries.paths_by(link, vehicle, zone)
            else:
                zone = self._zones[vehicle.queue.lane.edge]
                paths = self._itineraries.paths(vehicle, zone)
            if paths:
                del self._outside[vehicle]
                begun.append((self._begin(vehicle, zone, paths[0], (start, x, speed), now), paths))
            else:  # its route cannot be driven from here, which is for SUMO to settle
                self._outside[vehicle] = (inf, inf, 0.0)
        self._just_left.clear()
        if len(begun) > 1:
            begun.sort(key=lambda each: each[0].trip.end - each[0].vehicle.x)
        return begun

    def _begin(
        self,
        vehicle: Vehicle,
        zone: Zone,
        path: Path,
        before: tuple[float, float, float],
        now: float,
    ) -> Traversal:
        start, x, speed = before
        seen_before = x <= start
        start = start if seen_before else vehicle.x
        observed = Trip(vehicle, zone, start, entry_time=now, entry_speed=vehicle.v)
        observed.short_gap = self._just_left.get(vehicle, INHERITED if vehicle.automated else 0)
        observed.headway = self._settings.headway
        observed.follow(path, self._queues)
        traversal = Traversal(
            vehicle, observed, control_limits(observed, self._settings, self._physics)
        )
        first_time = now - self._physics.step if seen_before else now
        passage = Passage(first_time, start, traversal.limits.top_speed, zone=zone.id)
        assert vehicle.queue is not None
        passage.lanes.append((vehicle.queue.lane, vehicle.base))
        if seen_before:
            passage.samples += SAMPLE.pack(x, speed, inf, 0.0, 0.0, 0, 0.0, 0.0, 0.0)
        self.traversals[vehicle], self.open[traversal] = traversal, passage
        record = self._records.by_id[vehicle.id]
        record.origin = record.origin or self._records.label(vehicle.lane_id)
        return traversal

    def sample(self, passages: Iterable[tuple[Traversal, Passage]], now: float) -> list[Traversal]:
        """Find each vehicle's leader, and record its state. Gives those whose trips are over."""
        fuel, co2, pack = self._records.fuel.rates_mlps, self._observer.co2, SAMPLE.pack
        over, headway = [], self._settings.headway
        for traversal, passage in passages:
            vehicle, trip = traversal.vehicle, traversal.trip
            x, leader = vehicle.x, vehicle.ahead
            if leader is not None:
                gap = leader.x - leader.base - x + vehicle.base
                if gap < 0.0 and vehicle.queue is not None:
                    vehicle.queue.sort()
                trip.gap = gap
            else:
                leader, gap = trip.find_leader(), trip.gap
            if (
                self._platoons
                and leader
                and trip.headway
                != (due := traversal.headway_to_follow(leader) if vehicle.automated else headway)
            ):
                if due > trip.headway and leader.automated:  # it is no longer heard
                    trip.short_gap = trip.short_gap or INHERITED
                trip.headway, trip.leader = due, None
            if leader is not trip.leader or trip.short_gap:
                cause = why_short(traversal, leader, now)
                traversal.is_stale |= leader is not trip.leader or cause != trip.short_gap
                trip.leader, trip.short_gap = leader, cause
            name = vehicle.id
            if leader is None:
                ahead = length = 0.0
            else:
                ahead, length = leader.v, leader.vtype.length
            passage.samples += pack(
                x,
                vehicle.v,
                gap,
                ahead,
                length,
                trip.short_gap,
                fuel[name],
                co2(name),
                trip.headway,
            )
            if x >= trip.end:
                over.append(traversal)
        return over

    def note_handed_over(self, traversals: Iterable[Traversal]) -> None:
        """A gap that SUMO's driver keeps is not the CAV's doing."""
        for traversal in traversals:
            traversal.trip.short_gap = traversal.trip.short_gap or HANDED_OVER

    def measure_closed(self) -> None:
        step, totals = self._physics.step, self._records.totals
        for passage, end, record in self._closed:
            measure(passage, end, step, self._settings, record, totals)
        self._closed.clear()

    def close(self, traversal: Traversal, end: float) -> None:
        vehicle, passage = traversal.vehicle, self.open.pop(traversal)
        del self.traversals[vehicle]
        record = self._records.by_id[vehicle.id]
        if passage.samples:
            self._closed.append((passage, end, record))
            if len(self._closed) >= PASSAGES_AT_ONCE:
                self.measure_closed()
        if end < inf:
            self._just_left[vehicle] = traversal.trip.short_gap
            record.exit = self._records.label(traversal.trip.path.exit.id)
            if len(passage.samples) > SAMPLE.size:
                x, speed = SAMPLE.unpack_from(passage.samples, -2 * SAMPLE.size)[:2]
                self._outside[vehicle] = (inf, x, speed)
        self.watch(vehicle)
