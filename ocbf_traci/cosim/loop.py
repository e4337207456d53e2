"""One step of the co-simulation: observe, measure, coordinate, decide, command."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import Any

from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.backlog import Backlog
from ocbf_traci.cosim.commands import Commands
from ocbf_traci.cosim.ending import Ending
from ocbf_traci.cosim.hazards import Hazards
from ocbf_traci.cosim.holds import Holds
from ocbf_traci.cosim.inserter import Inserter
from ocbf_traci.cosim.itineraries import Itineraries
from ocbf_traci.cosim.observer import Events, Observer
from ocbf_traci.cosim.passages import Passages
from ocbf_traci.cosim.road_state import Lights
from ocbf_traci.cosim.route_files import NO_FILES, RouteFileAttributes
from ocbf_traci.cosim.steady import Steady
from ocbf_traci.cosim.stepping import Stepping
from ocbf_traci.cosim.trace import Trace
from ocbf_traci.cosim.turns import Turns
from ocbf_traci.cosim.uncoordinated import Uncoordinated
from ocbf_traci.cosim.vehicle_records import Chooser, VehicleRecords
from ocbf_traci.errors import RunError
from ocbf_traci.fleet.cav import Shared
from ocbf_traci.fleet.fleet import Fleet
from ocbf_traci.fleet.open_road import release_m
from ocbf_traci.own.coordinator import coordinator_for
from ocbf_traci.records import Arrival, Timetable, Totals
from ocbf_traci.results.log import Log
from ocbf_traci.results.measure import measure
from ocbf_traci.results.notices import MESOSCOPIC, short_approach_notices
from ocbf_traci.results.timeline import note_speeds
from ocbf_traci.results.vehicle_table import VehicleTable
from ocbf_traci.road.describe import short_approaches
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.sweeps import Sweeps
from ocbf_traci.road.zones import Zone, lanes_in_sight
from ocbf_traci.safety.control_limits import LimitsTable, Physics, safe_set_for
from ocbf_traci.safety.traversal import REVIEW_S, Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle, queues_on

MS_PER_S = 1000.0  # SUMO's clock counts whole milliseconds
PACKING_PERIOD_S = 60.0
_BASELINES: dict[str, type[Steady]] = {"steady": Steady, "uncoordinated": Uncoordinated}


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
        timetable: Timetable | None = None,
        trace: Trace | None = None,
        log: Log | None = None,
        subscribe: bool = False,
        paint: bool = False,
        scripted: bool = False,
        chooser: Chooser | None = None,
    ) -> None:
        """``scripted`` says that a user's program may send commands between steps."""
        self._scripted = scripted
        self._sumo = sumo
        self._settings = settings
        self._read_time = quick_call(sumo, "getTime", "simulation")
        option = sumo.simulation.getOption
        if settings.is_controlled:
            options.refuse_unsafe(option)
        if is_mesoscopic := options.is_on(option, "mesosim"):
            zones = ()
        self._physics = physics = Physics(
            step=sumo.simulation.getDeltaT(),
            ballistic=options.is_ballistic(option),
            scripted=scripted,
            min_gap_collides=options.number(option, "collision.mingap-factor", -1) != 0,
        )
        drives_everywhere = settings.is_controlled and settings.is_everywhere
        lanes = (
            network.lanes.values() if drives_everywhere else lanes_in_sight(network, list(zones))
        )
        self._queues = queues = queues_on(network, lanes)
        own_files = arrivals is None
        files = RouteFileAttributes(option) if own_files else NO_FILES
        self._records = records = VehicleRecords(sumo, network, zones, settings, chooser, files)
        if is_mesoscopic:
            records.totals.no_zone = MESOSCOPIC
        lateral = options.lateral(option)
        wishes = files if settings.is_controlled else NO_FILES
        self._observer = observer = Observer(
            sumo,
            queues,
            subscribe,
            records.identify,
            lateral,
            wishes,
            settings.resistance,
            has_fixed_types=not (own_files or scripted),
        )
        self._commands = commands = Commands(
            sumo, settings, physics.step, paint, own_files, scripted, records.note_controlled
        )
        self._itineraries = itineraries = Itineraries(
            sumo, network, zones, observer, commands, wishes, own_files
        )
        records.fuel.reading, records.fuel.co2_reading = observer.fuel, observer.co2
        self._scene = scene = Scene(
            queues, Sweeps(network), observer.vehicles, itineraries.turns_of
        )
        self._limits = limits = LimitsTable(settings, physics)
        self._passages = Passages(itineraries, scene, records, settings, limits, physics.step)
        shared = Shared(settings, scene, records.totals, scripted)
        coordinators = functools.partial(coordinator_for, network, scene, settings, records.totals)
        self.fleet = Fleet(network, zones, shared, limits, itineraries, commands, coordinators)
        self._authority = self.fleet.authority
        self._is_controlled = settings.is_controlled
        self._turns = Turns(sumo, network, commands, self._authority.may_take)
        self._stepping = Stepping(physics)
        self._lights = Lights(sumo, queues if settings.is_controlled else ())
        self._teleporting = quick_call(sumo, "getStartingTeleportNumber", "simulation")
        self._inserter = self._backlog = self.hazards = self._steady = self._holds = None
        if settings.is_controlled:
            from_s = records.totals.begin_s + settings.warmup
            self._holds = Holds(scene, self.fleet.in_zones, records.totals, from_s)
        if own_files and settings.keeps_headways and settings.is_everywhere and not is_mesoscopic:
            self._backlog = Backlog(sumo, records, settings)
        if (baseline := _BASELINES.get(settings.controller)) and not is_mesoscopic:
            self._steady = baseline(sumo, settings, observer.vehicles, self._authority.may_take)
        if arrivals is None:
            parts = (observer, commands, itineraries, limits, self.fleet)
            self.hazards = Hazards(sumo, network, zones, queues, *parts, lateral, scripted)
        else:
            safe_set = safe_set_for(settings, physics, -settings.u_min)
            self._inserter = Inserter(
                sumo, network, queues, arrivals, safe_set, settings.clearance, records.announce
            )
        self._ending = Ending(sumo, timetable) if timetable else None
        self._trace, self.log = trace, log
        short = [note for zone in zones for note in short_approaches(network, zone, settings.v_max)]
        records.totals.warnings += short_approach_notices(short)
        # SUMO's outputs give a state the time of the step that made it, and so does this.
        self.time_s: float = sumo.simulation.getTime() - physics.step
        self.stalled_s = 0.0
        self._reviewed = self._packed = self._last_motion = self.time_s
        if self._inserter:
            self._inserter.admit(self.time_s)

    @property
    def vehicles(self) -> dict[str, Vehicle]:
        return self._observer.vehicles

    @property
    def commands(self) -> Commands:
        return self._commands

    @property
    def records(self) -> VehicleRecords:
        return self._records

    @property
    def finished(self) -> int:
        return self._records.finished

    @property
    def done(self) -> bool:
        if self._ending:
            if over := self._ending.is_over(self.time_s, self._observer.vehicles):
                self._records.note_idle()
            return over
        if self._observer.vehicles:
            return False
        return (
            self._inserter is None or self._inserter.empty
        ) and not self._sumo.simulation.getMinExpectedNumber()

    def step(self) -> None:
        self.sense()
        self.act()

    def sense(self, before_outputs: bool = False) -> None:
        """The first half of a step. After it, each CAV can look at the road and at its duties.

        ``before_outputs`` says that SUMO has moved its vehicles, but has yet to end the step.
        """
        now, authority = self._advance_clock(before_outputs), self._authority
        review = now >= self._reviewed + REVIEW_S
        self._observe(now)
        if review or self._scene.has_sublanes:
            self.fleet.keep_order()
        if self.hazards:
            self._records.note_pending()
            self.hazards.react_to_changes(review)
        if authority.handovers:
            authority.retake()
        self._measure(now)
        self._take_over(now)
        if self.hazards and self._is_controlled:
            self.hazards.look_around(now, review)
            if authority.departures.new:
                authority.departures.slow_for_obstacles(authority.cav_of)
        if authority.lanes_held_to:
            authority.free_lanes()
        if review:
            self._review(now)
        self.fleet.coordinate()

    def act(self) -> None:
        """The second half: every CAV is commanded, and arrivals are let in."""
        now, fleet = self.time_s, self.fleet
        if self.log:
            self.log.record(now, fleet.in_zones.values(), fleet.drive)
        else:
            fleet.drive()
        if self._turns.lanes and self._is_controlled:
            self._turns.hold(self.vehicles.values(), now)
        if self._steady:
            self._steady.step()
        if self._inserter:
            self._inserter.admit(now)
        if self._trace:
            self._trace.write(now, self._passages.open, fleet.in_zones)

    def release(self) -> None:
        """Hand every vehicle back to SUMO's driver, as it was found."""
        present = set(self._sumo.vehicle.getIDList())
        for name, vehicle in self.vehicles.items():
            if name in present:
                self._authority.release(vehicle, for_good=True)
        if self._steady:
            self._steady.restore_all()
        if self._backlog:
            self._backlog.restore_all()

    @contextlib.contextmanager
    def out_of_saved_state(self) -> Iterator[None]:
        """SUMO saves no modes or speeds, but would save our steering stops and stand-in types."""
        if self._backlog:
            self._backlog.restore_all()
        with self._commands.steering.without_stops():
            yield

    def lose(self, vehicle: Vehicle, removed: bool) -> None:
        """A vehicle has left the road between two steps, or has been put somewhere else."""
        self._observer.lose(vehicle)
        self._vanish(vehicle, removed)

    def results(self) -> tuple[VehicleTable, Totals]:
        """What has been measured so far. It asks nothing of SUMO. Later steps change the table."""
        self._passages.measure_closed()
        records, totals = self._records.snapshot()
        for traversal, passage in self._passages.open.items():
            if passage.samples:
                record = records[traversal.vehicle.id]
                measure(
                    passage, traversal.trip.end, self._physics.step, self._settings, record, totals
                )
        totals.end_s = self.time_s
        for record in records.values():
            self._records.table.update(record)
        return self._records.table, totals

    def _advance_clock(self, before_outputs: bool) -> float:
        step = self._physics.step
        clock_s = self._read_time() if before_outputs else self._read_time() - step
        now: float = round(clock_s * MS_PER_S) / MS_PER_S
        if now - self.time_s > 1.5 * step and self._authority.cavs:
            raise RunError(
                f"SUMO went from {self.time_s + step:g} s to {now + step:g} s in one call, and "
                "CAVs need a command at every step. Call simulationStep() with no time."
            )
        self.time_s = self._records.now = self.fleet.scene.now = now
        return now

    def _observe(self, now: float) -> None:
        if self._backlog:
            self._backlog.note_departures()
        if self._ending:
            self._ending.turn_away(now)
        if self._teleporting():
            self._lose_the_teleported()
        events = self._observer.read(now)
        self._records.totals.network_steps += len(self._observer.vehicles)
        self._records.note_fuel(self._observer.vehicles)
        self._records.note_incidents()
        if events:
            self._follow(events)
        if self._is_controlled:
            if self._stepping.has_changed(self._observer.vehicles.values()):
                for each in (*self._scene.traversals.values(), *self._scene.open_road.values()):
                    each.reassess(self._limits.of(each.trip))
            if switched := self._lights.read():
                self.fleet.note_lights(switched)

    def _lose_the_teleported(self) -> None:
        """One that is put down at once would otherwise seem to have driven there."""
        simulation = self._sumo.simulation
        self._records.note_incidents()
        arrived = simulation.getArrivedIDList()
        for name in simulation.getStartingTeleportIDList():
            if name in self.vehicles and name not in arrived:
                vehicle = self.vehicles[name]
                self._authority.release(vehicle, for_good=True)
                self.lose(vehicle, removed=False)

    def _measure(self, now: float) -> None:
        passages = self._passages
        self._scene.find_leaders()
        for traversal in passages.sample(passages.open.items(), now):
            self._authority.leave(traversal, completed=True)
            passages.close(traversal, traversal.trip.end)
            if self._steady:
                self._steady.calm_until(
                    traversal.vehicle.id, traversal.trip.end + release_m(traversal)
                )

    def _take_over(self, now: float) -> None:
        passages = self._passages
        for traversal, paths in passages.entering(now):
            if self._is_controlled:
                self._authority.enter(traversal, paths)
            elif self._steady and traversal.vehicle.automated:
                self._steady.calm(traversal.vehicle.id)
            traversal.trip.leader = traversal.trip.find_leader()
            passages.sample([(traversal, passages.open[traversal])], now)
        self._authority.settle_outside()
        passages.sample_outside(now)

    def _follow(self, events: Events) -> None:
        # All trips learn where they are before any coordinator looks at them.
        legs = [self._passages.locate(vehicle) for vehicle, _ in events.moved]
        for vehicle in events.vanished:
            self._vanish(vehicle)
        for vehicle in events.appeared:
            self.fleet.allow_for(vehicle)
            if self._steady and vehicle.automated and self._settings.is_everywhere:
                self._steady.calm(vehicle.id)
            if self._inserter:
                self._inserter.departed(vehicle.id)
            elif self.hazards and self._is_controlled:
                self.hazards.devices.note(vehicle)
        for (vehicle, left), leg in zip(events.moved, legs, strict=True):
            self._commands.note_lane(vehicle)
            self._move(vehicle, left, leg)
            self.fleet.note_move(vehicle, left)

    def _vanish(self, vehicle: Vehicle, removed: bool = False) -> None:
        traversal = self._scene.traversals.get(vehicle)
        if traversal:
            self._authority.leave(traversal, completed=False)
            self._passages.close(traversal, inf)
        self._passages.forget(vehicle)
        self._authority.release(vehicle, for_good=True)
        self._scene.forget_human_lanes()
        if self.hazards:
            self.hazards.devices.forget(vehicle)
        self._commands.forget(vehicle)
        if self._steady:
            self._steady.forget(vehicle.id)
        self._records.note_gone(vehicle, short_of_its_end=removed)

    def _move(self, vehicle: Vehicle, left: Lane | None, left_leg: int | None) -> None:
        passages, traversal = self._passages, self._scene.traversals.get(vehicle)
        if traversal is None:
            passages.watch(vehicle)
            self._authority.moved_outside(vehicle)
            return
        lane = vehicle.queue.lane if vehicle.queue else None
        sideways = lane is not None and left is not None and lane.edge == left.edge
        if vehicle.heading and traversal.assignment.change:
            sideways |= traversal.trip.path is traversal.assignment.change.path
        self._records.by_id[vehicle.id].lane_changes += sideways
        if left_leg is not None:
            self.fleet.moved(traversal, sideways)
        elif (
            paths := self._itineraries.paths(vehicle, traversal.trip.zone)
            if vehicle.x < traversal.trip.end
            else ()
        ):
            traversal.trip.follow(paths[0], self._queues)
            self._authority.enter(traversal, paths)
        elif lane is None:
            self._authority.leave(traversal, completed=False)
            passages.close(traversal, inf)
        elif vehicle.x < traversal.trip.end:
            self._stray(traversal, lane)

    def _stray(self, traversal: Traversal, lane: Lane) -> None:
        """A vehicle is on a link that was not planned, or has left by another lane."""
        vehicle = traversal.vehicle
        self._authority.give_up(vehicle, "strayed")
        if lane.link is None:
            traversal.trip.end = min(vehicle.base, vehicle.x)
            return
        traversal.trip.upcoming, start = [], vehicle.base
        while lane.internal:
            start, lane = start + lane.length, lane.onward[0]
            traversal.trip.upcoming.append((self._queues[lane], start))
        traversal.trip.end = max(traversal.trip.end, start + 0.01)

    def _review(self, now: float) -> None:
        self._reviewed = now
        if now >= self._packed + PACKING_PERIOD_S:
            self._packed = now
            self._passages.measure_closed()
            self._records.pack_finished()
        note_speeds([each.v for each in self._scene.traversals], now, self._records.totals)
        if self._holds:
            self._holds.sample(now)
        self._itineraries.review()
        self.fleet.review()
        if self._backlog:
            self._backlog.review()
        vehicles = self._observer.vehicles.values()
        # A vehicle out of sight is not followed closely enough to tell, so it is asked.
        if not vehicles or any(
            now - each.moved_at < REVIEW_S if each.queue else self._observer.speed(each.id) > 0
            for each in vehicles
        ):
            self._last_motion = now
        if self._last_motion < now and self._ending and self._ending.all_at_stops(self.vehicles):
            self._last_motion = now
        self.stalled_s = now - self._last_motion
