"""One step of the co-simulation: observe, measure, coordinate, decide, command."""

from collections.abc import Iterable, Sequence
from math import inf
from typing import Any

from ocbf_traci.coordination.traffic import ROUNDING_S, LaneQueue, Vehicle
from ocbf_traci.coordination.trip import Trip
from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.commands import Commands
from ocbf_traci.cosim.control import Control
from ocbf_traci.cosim.gate import Gate
from ocbf_traci.cosim.ledger import Ledger
from ocbf_traci.cosim.observer import Events, Observer
from ocbf_traci.cosim.passages import Passages, Physics, guard_for
from ocbf_traci.cosim.trace import Trace
from ocbf_traci.errors import RunError
from ocbf_traci.records import Arrival, Totals, VehicleRecord
from ocbf_traci.results.measure import measure
from ocbf_traci.road.describe import short_approaches
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import Zone, lanes_in_sight
from ocbf_traci.settings import Settings

REVIEW_S = 1.0
MS_PER_S = 1000.0  # SUMO's clock counts whole milliseconds


class Cosimulation:
    """Call ``step`` after each of SUMO's steps."""

    def __init__(
        self,
        sumo: Any,
        network: Network,
        zones: Sequence[Zone],
        settings: Settings,
        *,
        arrivals: Iterable[Arrival] | None = None,
        trace: Trace | None = None,
        subscribe: bool = False,
        paint: bool = False,
        scripted: bool = False,
    ) -> None:
        """``scripted`` says that a user's program may send commands between steps."""
        self._scripted = scripted
        self._sumo = sumo
        self._settings = settings
        self._read_time = quick_call(sumo, "getTime", "simulation")
        option = sumo.simulation.getOption
        if settings.controller != "human":
            options.refuse_unsafe(option)
        self._physics = physics = Physics(
            step=sumo.simulation.getDeltaT(),
            ballistic=options.is_ballistic(option),
            min_gap_collides=options.number(option, "collision.mingap-factor", -1) != 0,
        )
        self._queues = queues = {
            lane: LaneQueue(lane) for lane in lanes_in_sight(network, list(zones))
        }
        self._ledger = ledger = Ledger(sumo, settings)
        self._observer = observer = Observer(sumo, queues, subscribe, ledger.identify)
        self._passages = Passages(sumo, network, zones, queues, observer, ledger, settings, physics)
        self._commands = Commands(sumo, settings, physics.step, paint, shared=arrivals is None)
        parts = (observer, ledger, self._passages, self._commands)
        self._control = Control(sumo, network, zones, queues, parts, settings)
        self._gate = None
        if arrivals is not None:
            guard = guard_for(settings, physics, -settings.u_min)
            self._gate = Gate(
                sumo, network, queues, arrivals, guard, settings.clearance, ledger.announce
            )
        self._trace = trace
        for zone in zones:
            ledger.totals.warnings += short_approaches(network, zone, settings.v_max)
        # SUMO's outputs give a state the time of the step that made it, and so does this.
        self.time_s: float = sumo.simulation.getTime() - physics.step
        self.stalled_s = 0.0
        self._reviewed = self._last_motion = self.time_s
        if self._gate:
            self._gate.admit(self.time_s)

    @property
    def vehicles(self) -> dict[str, Vehicle]:
        return self._observer.vehicles

    @property
    def finished(self) -> int:
        return self._ledger.finished

    @property
    def done(self) -> bool:
        if self._observer.vehicles:
            return False
        return (
            self._gate is None or self._gate.empty
        ) and not self._sumo.simulation.getMinExpectedNumber()

    def step(self) -> None:
        now = self._advance_clock()
        review = now >= self._reviewed + REVIEW_S
        ledger, passages, control = self._ledger, self._passages, self._control
        events = self._observer.read(now)
        ledger.totals.network_steps += len(self._observer.vehicles)
        ledger.note_incidents()
        if events:
            self._follow(events, now)
        if self._gate is None:
            ledger.note_pending()
            # What SUMO's own files do to a vehicle's stops, they do with a new route.
            control.heed_users(now, all_stops=self._scripted or review)
        control.retake(now)

        for trip in passages.sample(passages.open.items(), now):
            control.end(trip, completed=True)
            passages.close(trip, trip.end)
        for trip, paths in passages.entering(now):
            control.begin(trip, paths, now, may_stop=self._gate is None)
            passages.sample([(trip, passages.open[trip])], now)

        self._commands.end_run_outs()
        if review:
            self._review(now)
        for coordinator in control.coordinators.values():
            coordinator.tick(now)
        control.drive(now)
        if self._gate:
            self._gate.admit(now)
        if self._trace:
            self._trace.write(now, self._observer.vehicles, passages.trips, control.pilots)

    def release(self) -> None:
        """Hand every vehicle back to SUMO's driver, as it was found."""
        self._commands.hand_all_back()

    def results(self) -> tuple[list[VehicleRecord], Totals]:
        """What has been measured so far. It asks nothing of SUMO."""
        self._passages.measure_closed()
        records, totals = self._ledger.snapshot()
        for trip, passage in self._passages.open.items():
            if passage.samples:
                record = records[trip.vehicle.id]
                measure(passage, trip.end, self._physics.step, self._settings, record, totals)
        totals.end_s = self.time_s
        return sorted(records.values(), key=lambda record: record.number), totals

    def _advance_clock(self) -> float:
        step = self._physics.step
        now: float = round((self._read_time() - step) * MS_PER_S) / MS_PER_S
        if now - self.time_s > 1.5 * step and self._control.pilots:
            raise RunError(
                f"SUMO went from {self.time_s + step:g} s to {now + step:g} s in one call, and "
                "CAVs need a command at every step. Call simulationStep() with no time."
            )
        self.time_s = self._ledger.now = now
        return now

    def _follow(self, events: Events, now: float) -> None:
        # All trips learn where they are before any coordinator looks at them.
        legs = [self._passages.locate(vehicle) for vehicle, _ in events.moved]
        for vehicle in events.vanished:
            self._vanish(vehicle)
        for vehicle in events.appeared:
            if self._gate:
                self._gate.departed(vehicle.id)
            elif not self._physics.ballistic:
                # SUMO turns ballistic stepping on by itself once it loads such a driver.
                reaction = self._sumo.vehicle.getActionStepLength(vehicle.id)
                self._physics.ballistic = reaction > self._physics.step + ROUNDING_S
        for (vehicle, left), leg in zip(events.moved, legs, strict=True):
            self._commands.note_lane(vehicle)
            self._move(vehicle, left, leg, now)

    def _vanish(self, vehicle: Vehicle) -> None:
        trip = self._passages.trips.get(vehicle)
        # SUMO lists a vehicle that was removed as arrived.
        step = self._physics.step
        reach = vehicle.last_x + 2 * (vehicle.v + vehicle.build.acceleration * step) * step
        early = trip is not None and bool(trip.path.onward) and reach < trip.end
        if trip:
            self._control.end(trip, completed=False)
            self._passages.close(trip, inf)
        self._passages.watch(vehicle)
        self._commands.forget(vehicle)
        self._ledger.note_gone(vehicle, short_of_its_end=early)

    def _move(self, vehicle: Vehicle, left: Lane | None, left_leg: int | None, now: float) -> None:
        passages, trip = self._passages, self._passages.trips.get(vehicle)
        if trip is None:
            passages.watch(vehicle)
            return
        lane = vehicle.queue.lane if vehicle.queue else None
        sideways = lane is not None and left is not None and lane.edge == left.edge
        self._ledger.records[vehicle.id].lane_changes += sideways
        if left_leg is not None:
            self._control.moved(trip, left_leg, sideways)
        elif paths := passages.paths(vehicle, trip.zone) if vehicle.x < trip.end else ():
            self._control.replan(trip, paths, now)
        elif lane is None:
            self._control.end(trip, completed=False)
            passages.close(trip, inf)
        elif vehicle.x < trip.end:
            self._stray(trip, lane)

    def _stray(self, trip: Trip, lane: Lane) -> None:
        """A vehicle is on a link that was not planned, or has left by another lane."""
        self._control.stray(trip)
        vehicle = trip.vehicle
        if lane.link is None:
            trip.end = min(vehicle.base, vehicle.x)
            return
        trip.upcoming, start = [], vehicle.base
        while lane.link:
            start, lane = start + lane.length, lane.onward[0]
            trip.upcoming.append((self._queues[lane], start))
        trip.end = max(trip.end, start + 0.01)

    def _review(self, now: float) -> None:
        self._reviewed = now
        self._control.settle_stand_offs(now)
        vehicles = self._observer.vehicles.values()
        # A vehicle out of sight is not followed closely enough to tell, so it is asked.
        if not vehicles or any(
            now - each.moved_at < REVIEW_S if each.queue else self._observer.speed(each.id) > 0
            for each in vehicles
        ):
            self._last_motion = now
        self.stalled_s = now - self._last_motion
