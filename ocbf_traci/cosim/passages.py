"""Follow every vehicle through the zones, whoever drives it, and sample what SUMO did."""

from collections.abc import Iterable
from math import inf

from ocbf_traci.cosim.itineraries import Itineraries
from ocbf_traci.cosim.vehicle_records import VehicleRecords
from ocbf_traci.records import VehicleRecord
from ocbf_traci.results.measure import SAMPLE, Passage, measure
from ocbf_traci.results.short_gaps import ShortGaps, Spacing
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.control_limits import LimitsTable
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import Vehicle

# Passages are measured together, while numpy's code is in the processor's cache
PASSAGES_AT_ONCE = 64
ROUNDING_M = 1e-6


class Passages:
    """Records each vehicle's motion through each zone. It sees no constraint."""

    def __init__(
        self,
        itineraries: Itineraries,
        scene: Scene,
        records: VehicleRecords,
        settings: Settings,
        limits: LimitsTable,
        step: float,
    ) -> None:
        self.open: dict[Traversal, Passage] = {}
        self._closed: list[tuple[Passage, float, VehicleRecord]] = []
        self._itineraries = itineraries
        self._zones = itineraries.zones
        self._scene = scene
        self._records = records
        self._settings = settings
        self._limits = limits
        self._step = step
        self._standstill_gap = settings.standstill_gap
        self._short_gaps = ShortGaps(settings, step)
        self._promises_outside = settings.is_controlled and settings.is_everywhere
        # Vehicles in sight and in no zone: where one starts, and their state a step ago.
        self._outside: dict[Vehicle, tuple[float, float, float]] = {}
        self._spacings: dict[
            Vehicle, Spacing
        ] = {}  # of those sampled outside, or just out of a zone

    def locate(self, vehicle: Vehicle) -> int | None:
        """Follow a vehicle onto a new lane of its path. Gives the leg that it was on, if so."""
        traversal = self._scene.traversals.get(vehicle)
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
            traversal.trip.follow(change.path, self._scene.queues)
            return traversal.trip.leg
        if place is None or place[0] < traversal.trip.leg:
            traversal.trip.leave_the_zone()
            return None
        before = traversal.trip.leg
        traversal.trip.locate(self._scene.queues)
        return before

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
        trip = Trip(vehicle, zone, start, entry_time=now, entry_speed=vehicle.v)
        trip.stood_before = vehicle.stood_steps
        trip.follow(path, self._scene.queues)
        traversal = Traversal(vehicle, trip, self._limits.of(trip))
        spacing = self._spacings.pop(vehicle, None) or self._short_gaps.at_takeover(vehicle)
        first_time = now - self._step if seen_before else now
        passage = Passage(first_time, start, traversal.limits.top_speed, spacing, zone=zone.id)
        assert vehicle.queue is not None
        passage.lanes.append((vehicle.queue.lane, vehicle.base))
        if seen_before:
            passage.samples += SAMPLE.pack(x, speed, inf, 0.0, 0.0, 0, 0.0, 0.0, 0.0)
        self._scene.traversals[vehicle], self.open[traversal] = traversal, passage
        record = self._records.by_id[vehicle.id]
        record.origin = record.origin or self._records.label(vehicle.lane_id)
        return traversal

    def sample(self, passages: Iterable[tuple[Traversal, Passage]], now: float) -> list[Traversal]:
        """Record each vehicle's state. Gives those whose trips through their zones are over."""
        meters, pack = self._records.fuel.meters, SAMPLE.pack
        over, has_platoons = [], self._short_gaps.has_platoons
        for traversal, passage in passages:
            vehicle, trip, spacing = traversal.vehicle, traversal.trip, passage.spacing
            x, leader, meter = vehicle.x, trip.leader, meters[vehicle.id]
            if (
                leader is not spacing.leader
                or spacing.excuse
                or has_platoons
                or vehicle.automated is not vehicle.driver.sets_speed
            ):
                self._short_gaps.update(spacing, vehicle, leader, trip.gap, now)
            passage.samples += pack(
                x,
                vehicle.v,
                trip.gap,
                leader.v if leader else 0.0,
                leader.vtype.length if leader else 0.0,
                spacing.excuse,
                meter.rate,
                meter.co2_rate,
                spacing.headway,
            )
            if x >= trip.end:
                over.append(traversal)
        return over

    def sample_outside(self, now: float) -> None:
        """Where CAVs are automated everywhere: their headways, and how far each driver had them."""
        spacings, totals, gaps = self._spacings, self._records.totals, self._short_gaps
        if not self._promises_outside:
            spacings.clear()
            return
        for vehicle, traversal in self._scene.open_road.items():
            leader, gap, speed = traversal.trip.leader, traversal.trip.gap, vehicle.v
            spacing = spacings.get(vehicle) or spacings.setdefault(
                vehicle, gaps.at_takeover(vehicle)
            )
            is_ours = vehicle.driver.sets_speed
            if leader is not spacing.leader or spacing.excuse or gaps.has_platoons or not is_ours:
                gaps.update(spacing, vehicle, leader, gap, now)
            if gap < spacing.headway * speed + self._standstill_gap:
                gaps.note_outside(self._records.by_id[vehicle.id], spacing, gap, speed)
            totals.open_road_m += speed * self._step
            if not is_ours:
                totals.left_to_sumo_m += speed * self._step

    def forget(self, vehicle: Vehicle) -> None:
        """It has left the road."""
        self._outside.pop(vehicle, None)
        self._spacings.pop(vehicle, None)

    def measure_closed(self) -> None:
        step, totals = self._step, self._records.totals
        for passage, end, record in self._closed:
            measure(passage, end, step, self._settings, record, totals)
        self._closed.clear()

    def close(self, traversal: Traversal, end: float) -> None:
        vehicle, passage = traversal.vehicle, self.open.pop(traversal)
        del self._scene.traversals[vehicle]
        record = self._records.by_id[vehicle.id]
        if passage.samples:
            self._closed.append((passage, end, record))
            if len(self._closed) >= PASSAGES_AT_ONCE:
                self.measure_closed()
        if end < inf:
            self._spacings[vehicle] = passage.spacing
            record.exit = self._records.label(traversal.trip.path.exit.id)
            if len(passage.samples) > SAMPLE.size:
                x, speed = SAMPLE.unpack_from(passage.samples, -2 * SAMPLE.size)[:2]
                self._outside[vehicle] = (inf, x, speed)
        self.watch(vehicle)
