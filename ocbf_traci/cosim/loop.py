"""One step of the co-simulation: observe, measure, coordinate, decide, command."""

from collections.abc import Iterable, Sequence
from math import inf
from typing import Any

from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.commands import Commands
from ocbf_traci.cosim.ending import Ending
from ocbf_traci.cosim.gate import Gate
from ocbf_traci.cosim.hazards import Hazards
from ocbf_traci.cosim.itineraries import Itineraries
from ocbf_traci.cosim.ledger import Chooser, Ledger
from ocbf_traci.cosim.observer import Events, Observer
from ocbf_traci.cosim.passages import Passages
from ocbf_traci.cosim.steady import Steady
from ocbf_traci.cosim.trace import Trace
from ocbf_traci.errors import RunError
from ocbf_traci.onboard.fleet import Fleet
from ocbf_traci.onboard.release import lane_keeping_m
from ocbf_traci.records import Arrival, Timetable, Totals, VehicleRecord
from ocbf_traci.results.measure import measure
from ocbf_traci.road.describe import short_approaches
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import Zone, lanes_in_sight
from ocbf_traci.safety.ability import Physics, safe_set_for
from ocbf_traci.safety.agent import Agent
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import ROUNDING_S, Vehicle, queues_on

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
        timetable: Timetable | None = None,
        trace: Trace | None = None,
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
        self._physics = physics = Physics(
            step=sumo.simulation.getDeltaT(),
            ballistic=options.is_ballistic(option),
            scripted=scripted,
            min_gap_collides=options.number(option, "collision.mingap-factor", -1) != 0,
        )
        self._queues = queues = queues_on(network, lanes_in_sight(network, list(zones)))
        self._ledger = ledger = Ledger(sumo, network, zones, settings, chooser)
        lateral = options.lateral(option)
        self._observer = observer = Observer(sumo, queues, subscribe, ledger.identify, lateral)
        self._commands = commands = Commands(
            sumo, settings, physics.step, paint, arrivals is None, ledger.note_controlled
        )
        self._itineraries = itineraries = Itineraries(sumo, network, zones, observer, commands)
        self._passages = Passages(itineraries, queues, observer, ledger, settings, physics)
        agents = self._passages.agents
        self.fleet = Fleet(
            network, zones, queues, agents, itineraries, commands, settings, ledger.totals
        )
        self._gate = self.hazards = self._steady = None
        if settings.controller == "steady":
            self._steady = Steady(sumo, settings.v_max, physics.step)
        if arrivals is None:
            parts = (observer, commands, itineraries, self._passages, self.fleet)
            self.hazards = Hazards(sumo, network, zones, queues, *parts, lateral, scripted)
        else:
            safe_set = safe_set_for(settings, physics, -settings.u_min)
            self._gate = Gate(
                sumo, network, queues, arrivals, safe_set, settings.clearance, ledger.announce
            )
        self._ending = Ending(sumo, timetable) if timetable else None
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
    def commands(self) -> Commands:
        return self._commands

    @property
    def ledger(self) -> Ledger:
        return self._ledger

    @property
    def finished(self) -> int:
        return self._ledger.finished

    @property
    def done(self) -> bool:
        if self._ending:
            if over := self._ending.is_over(self.time_s, self._observer.vehicles):
                self._ledger.note_idle()
            return over
        if self._observer.vehicles:
            return False
        return (
            self._gate is None or self._gate.empty
        ) and not self._sumo.simulation.getMinExpectedNumber()

    def step(self) -> None:
        self.sense()
        self.act()

    def sense(self) -> None:
        """The first half of a step. After it, each CAV can look at the road and at its orders."""
        now = self._advance_clock()
        review = now >= self._reviewed + REVIEW_S
        self._observe(now)
        self._heed_users(now, review)
        self._retake(now)
        self._measure(now)
        self._take_over(now)
        if self.hazards and self.fleet.has_cavs:
            self.hazards.look_around(now, review)
        self._commands.end_lane_keeping()
        if review:
            self._review(now)
        self.fleet.coordinate(now)

    def act(self) -> None:
        """The second half: every CAV is commanded, and arrivals are let in."""
        now = self.time_s
        self.fleet.drive(now)
        if self._steady:
            self._steady.step()
        if self._gate:
            self._gate.admit(now)
        if self._trace:
            self._trace.write(
                now, self._observer.vehicles, self._passages.agents, self.fleet.pilots
            )

    def release(self) -> None:
        """Hand every vehicle back to SUMO's driver, as it was found."""
        self._commands.hand_all_back()
        if self._steady:
            self._steady.restore_all()

    def let_go(self, vehicle: Vehicle) -> None:
        """Leave a vehicle to the script, between two steps."""
        self.fleet.let_go(vehicle, self.time_s)
        self._commands.let_go(vehicle)

    def lose(self, vehicle: Vehicle, removed: bool) -> None:
        """A vehicle has left the road between two steps, or has been put somewhere else."""
        self._observer.lose(vehicle)
        self._vanish(vehicle, removed)

    def results(self) -> tuple[list[VehicleRecord], Totals]:
        """What has been measured so far. It asks nothing of SUMO."""
        self._passages.measure_closed()
        records, totals = self._ledger.snapshot()
        for agent, passage in self._passages.open.items():
            if passage.samples:
                record = records[agent.vehicle.id]
                measure(passage, agent.trip.end, self._physics.step, self._settings, record, totals)
        totals.end_s = self.time_s
        return sorted(records.values(), key=lambda record: record.number), totals

    def _advance_clock(self) -> float:
        step = self._physics.step
        now: float = round((self._read_time() - step) * MS_PER_S) / MS_PER_S
        if now - self.time_s > 1.5 * step and self.fleet.pilots:
            raise RunError(
                f"SUMO went from {self.time_s + step:g} s to {now + step:g} s in one call, and "
                "CAVs need a command at every step. Call simulationStep() with no time."
            )
        self.time_s = self._ledger.now = now
        return now

    def _observe(self, now: float) -> None:
        if self._ending:
            self._ending.turn_away(now)
        events = self._observer.read(now)
        self._ledger.totals.network_steps += len(self._observer.vehicles)
        self._ledger.note_fuel(self._observer.vehicles, self._observer.fuel)
        self._ledger.note_incidents()
        if events:
            self._follow(events, now)

    def _heed_users(self, now: float, review: bool) -> None:
        if self.hazards:
            self._ledger.note_pending()
            self.hazards.heed_changes(now, review)
            # What SUMO's own files do to a vehicle's stops, they do with a new route.
            self.hazards.alerts.heed_users(now, all_stops=self._scripted or review)

    def _retake(self, now: float) -> None:
        if self.fleet.handed_over:
            self._passages.note_handed_over(self.fleet.handed_over)
            self.fleet.retake(now)

    def _measure(self, now: float) -> None:
        passages = self._passages
        for agent in passages.sample(passages.open.items(), now):
            self.fleet.end(agent, completed=True)
            passages.close(agent, agent.trip.end)
            if self._steady:
                self._steady.calm_until(agent.vehicle, agent.trip.end + lane_keeping_m(agent))

    def _take_over(self, now: float) -> None:
        passages = self._passages
        for agent, paths in passages.entering(now):
            self.fleet.begin(agent, paths, now, may_stop=self._gate is None)
            if self._steady and agent.vehicle.automated:
                self._steady.calm(agent.vehicle)
            passages.sample([(agent, passages.open[agent])], now)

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

    def _vanish(self, vehicle: Vehicle, removed: bool = False) -> None:
        agent = self._passages.agents.get(vehicle)
        # SUMO lists a vehicle that was removed as arrived.
        step = self._physics.step
        reach = vehicle.last_x + 2 * (vehicle.v + vehicle.build.acceleration * step) * step
        goes_on = agent is not None and bool(agent.trip.path.onward or agent.trip.path.turn)
        early = agent is not None and goes_on and reach < agent.trip.end
        if agent:
            self.fleet.end(agent, completed=False)
            self._passages.close(agent, inf)
        self._passages.watch(vehicle)
        self.fleet.forget(vehicle)
        self._commands.forget(vehicle)
        if self._steady:
            self._steady.forget(vehicle)
        self._ledger.note_gone(vehicle, short_of_its_end=early or removed)

    def _move(self, vehicle: Vehicle, left: Lane | None, left_leg: int | None, now: float) -> None:
        passages, agent = self._passages, self._passages.agents.get(vehicle)
        if agent is None:
            passages.watch(vehicle)
            return
        lane = vehicle.queue.lane if vehicle.queue else None
        sideways = lane is not None and left is not None and lane.edge == left.edge
        if vehicle.heading and agent.orders.change:
            sideways |= agent.trip.path is agent.orders.change.path
        self._ledger.records[vehicle.id].lane_changes += sideways
        if left_leg is not None:
            self.fleet.moved(agent, sideways)
        elif (
            paths := self._itineraries.paths(vehicle, agent.trip.zone)
            if vehicle.x < agent.trip.end
            else ()
        ):
            self.fleet.replan(agent, paths, now)
        elif lane is None:
            self.fleet.end(agent, completed=False)
            passages.close(agent, inf)
        elif vehicle.x < agent.trip.end:
            self._stray(agent, lane)

    def _stray(self, agent: Agent, lane: Lane) -> None:
        """A vehicle is on a link that was not planned, or has left by another lane."""
        self.fleet.stray(agent, self.time_s)
        vehicle = agent.vehicle
        if lane.link is None:
            agent.trip.end = min(vehicle.base, vehicle.x)
            return
        agent.trip.upcoming, start = [], vehicle.base
        while lane.internal:
            start, lane = start + lane.length, lane.onward[0]
            agent.trip.upcoming.append((self._queues[lane], start))
        agent.trip.end = max(agent.trip.end, start + 0.01)

    def _review(self, now: float) -> None:
        self._reviewed = now
        self.fleet.settle_deadlocks(now)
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
