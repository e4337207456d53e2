"""Find the vehicles that stand and wait for each other, and get one of them going under the guard.

Once a second, each CAV that has stood for long says whom it waits for, whatever holds it: the
guard, a lane change, its place in the passing order or its controller.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile
from math import inf
from typing import NamedTuple

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.junction_order import NO_ROOM, NO_TURN
from ocbf_traci.coordination.waits import Reason, WaitGraph
from ocbf_traci.fleet.authority import ControlAuthority
from ocbf_traci.fleet.cav import Cav
from ocbf_traci.fleet.ports import Actuators, Itineraries
from ocbf_traci.fleet.zone_control import ZoneControl
from ocbf_traci.records import Totals
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.drivers import STUCK_S, WAITING_S
from ocbf_traci.safety.sources.ahead import AHEAD, QUEUE
from ocbf_traci.safety.sources.humans import is_being_passed, stands_in_the_way
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.step.constraints import OpenGap, cause_of, follow_of
from ocbf_traci.step.guard import guard
from ocbf_traci.traffic.vehicle import Vehicle

TRY_S = 3.0  # for a cycle to come undone, before the next of its waits is given up
LASTING_S = 60.0  # one that stands for this much longer counts as a deadlock
STARVING_S = 120.0  # for which a CAV may stand while others pass it; SUMO teleports it at 300
SETTING_OFF_MPS = 0.2
QUEUED_M = 5.0  # a human with no more room than this beyond its own minGap is waiting in a queue
CLOSING_UP_S = 10.0  # for which a CAV's controller is overruled

Wait = tuple[Vehicle, Reason]


class Wave(NamedTuple):
    """The CAVs that a driver has been told not to wait for."""

    clear: list[Traversal]
    first: list[Traversal]  # those of them that give way...
    awaited: Vehicle  # ...to this one: the driver, or another in line behind it
    since_s: float


@dataclass(slots=True)
class Standstill:
    """A cycle of waits, for as long as any of its vehicles stays in one."""

    found_s: float
    tried_s: float
    tries: int = 0
    has_lasted: bool = False


class Deadlocks:
    """The one place where a standstill is found and undone."""

    def __init__(
        self,
        scene: Scene,
        authority: ControlAuthority,
        coordinators: Mapping[Zone, Coordinator],
        itineraries: Itineraries,
        commands: Actuators,
        totals: Totals,
    ) -> None:
        self.closing_up: dict[Cav, float] = {}  # whatever their controllers ask, until then
        self._scene = scene
        self._authority = authority
        self._coordinators = coordinators
        self._itineraries = itineraries
        self._commands = commands
        self._totals = totals
        self._standstills: dict[Vehicle, Standstill] = {}
        self._waved_on: dict[Vehicle, Wave] = {}

    def review(self, in_the_way: Mapping[Vehicle, Vehicle]) -> None:
        """``in_the_way`` has those that keep a CAV from a lane change that it needs."""
        graph, now = self.graph(in_the_way), self._scene.now
        self._end_remedies()
        known, self._standstills = self._standstills, {}
        for cycle in graph.cycles():
            earlier = (known[each] for each in cycle if each in known)
            standstill = next(earlier, None) or Standstill(now, now)
            self._standstills |= dict.fromkeys(cycle, standstill)
            if now >= standstill.tried_s + TRY_S:
                self._try_to_undo(standstill, cycle, graph)
        for vehicle, wait in graph.waits.items():
            if now > vehicle.moved_at + STARVING_S and now < wait[0].moved_at + WAITING_S:
                self._end_starvation(vehicle, wait)

    def _end_starvation(self, vehicle: Vehicle, wait: Wait) -> None:
        """A stream can pass a CAV for ever, under a user's order or a controller's barrier."""
        if (control := self._authority.in_zones.get(vehicle)) is None:
            return
        if wait[1] is Reason.CONTROLLER:
            self.closing_up[control.cav] = self._scene.now + CLOSING_UP_S
        elif wait[1] is Reason.GIVES_WAY and wait[0].driver.sets_speed:
            self._coordinators[control.traversal.trip.zone].favour(control.traversal)

    def _try_to_undo(
        self, standstill: Standstill, cycle: list[Vehicle], graph: WaitGraph[Vehicle]
    ) -> None:
        """Give up one wait, the weakest first. The guard still keeps every body clear."""
        now, totals = self._scene.now, self._totals
        totals.deadlocks_undone += not standstill.tries
        if now >= standstill.found_s + LASTING_S and not standstill.has_lasted:
            standstill.has_lasted = True
            totals.deadlocks_undone -= 1
            totals.deadlocks += 1
        cavs = [cav for each in cycle if (cav := self._authority.cav_of(each))]
        cavs = [each for each in cavs if graph.waits[each.vehicle][1] < Reason.IN_LINE] or cavs
        if cavs:
            cav = cavs[standstill.tries % len(cavs)]
            traversal, (other, reason) = cav.traversal, graph.waits[cav.vehicle]
            self.closing_up[cav], change = now + CLOSING_UP_S, traversal.assignment.change
            if reason is Reason.GIVES_WAY and not other.driver.sets_speed:
                rest = (each for each in cycle if each is not cav.vehicle)
                if all(graph.waits[each][1] is Reason.IN_LINE for each in rest):
                    traversal.stuck |= {other}  # that driver is in line behind the CAV itself
                else:
                    self._wave_on(other, graph)
            elif reason is Reason.LANE_CHANGE and change and (change.spare_m or change.roll_m):
                change.pull_ahead()
                traversal.look_again()
            elif reason > Reason.CONTROLLER and cav.vehicle in self._authority.in_zones:
                self._coordinators[traversal.trip.zone].favour(traversal)
        standstill.tried_s = now
        standstill.tries += 1

    def _wave_on(self, awaited: Vehicle, graph: WaitGraph[Vehicle]) -> None:
        """The CAVs that cannot go before a driver has, and are clear of its way, tell it not to
        wait for them. SUMO takes even one that stands far back in a queue to be coming."""
        *_, human = takewhile(lambda each: not each.driver.sets_speed, graph.chain_from(awaited))
        if graph.waits[human][1] is not Reason.GIVES_WAY:
            human = awaited
        held_up = (
            control.traversal
            for vehicle, control in self._authority.in_zones.items()
            if human in graph.chain_from(vehicle) and human not in control.traversal.stuck
        )
        clear = [each for each in held_up if not stands_in_the_way(each, human)]
        first = [each for each in clear if graph.waits[each.vehicle] == (awaited, Reason.GIVES_WAY)]
        if first and any(human not in each.waved_on for each in clear):
            since_s = self._waved_on[human].since_s if human in self._waved_on else self._scene.now
            self._end_wave(human)
            self._waved_on[human] = Wave(clear, first, awaited, since_s)
            self._commands.wave_on(human, [each.vehicle for each in clear])
            for each in clear:
                each.waved_on |= {human}

    def _end_wave(self, human: Vehicle) -> None:
        if wave := self._waved_on.pop(human, None):
            if self._scene.vehicles.get(human.id) is human:
                self._commands.wave_on(human, [])
            for each in wave.clear:
                each.waved_on -= {human}

    def _end_remedies(self) -> None:
        now, cav_of = self._scene.now, self._authority.cav_of
        self.closing_up = {cav: end_s for cav, end_s in self.closing_up.items() if now < end_s}
        for human, (_, first, awaited, since_s) in list(self._waved_on.items()):
            cavs = [cav_of(each.vehicle) for each in first]
            is_awaited = all(cav and awaited in cav.leaders for cav in cavs)
            if not is_awaited or now > max(since_s, human.moved_at) + STUCK_S:
                self._end_wave(human)
                for each in first if is_awaited and human.moved_at < since_s else ():
                    each.stuck |= {human}

    def graph(self, in_the_way: Mapping[Vehicle, Vehicle]) -> WaitGraph[Vehicle]:
        graph: WaitGraph[Vehicle] = WaitGraph()
        stood_since = self._scene.now - WAITING_S
        for cav in self._authority.cavs:
            if cav.vehicle.moved_at < stood_since and (wait := self._wait_of(cav, in_the_way)):
                graph.waits[cav.vehicle] = wait
        for waiter, (other, reason) in list(graph.waits.items()):
            held_up = waiter if reason in (Reason.GIVES_WAY, Reason.LANE_CHANGE) else None
            while not other.driver.sets_speed and other.moved_at < stood_since:
                if other in graph.waits or not (wait := self._wait_of_human(other, held_up)):
                    break
                if not (wait[0] is other.ahead and other.queue and other.queue.lane.internal):
                    held_up = None  # or else the first of a line in a junction holds it up too
                graph.waits[other], other = wait, wait[0]
        return graph

    def _wait_of(self, cav: Cav, in_the_way: Mapping[Vehicle, Vehicle]) -> Wait | None:
        traversal, assignment = cav.traversal, cav.traversal.assignment
        x, speed, constraints = cav.known()
        held_by = guard(traversal.limits.safe_set, x, speed, SETTING_OFF_MPS, constraints)[1]
        held_by = held_by or cav.foreseen
        if held_by and (follow := follow_of(held_by)):
            other = self._scene.vehicles.get(follow.leader.id)  # what it knows may be a copy
            current = map(follow_of, traversal.sensed.constraints + assignment.duties.constraints)
            if other is None or not any(each and each.leader is other for each in current):
                return None  # it waits for a message, and not for a vehicle
            if isinstance(held_by, OpenGap):
                return other, Reason.LANE_CHANGE
            return other, Reason.IN_LINE if follow.cause in AHEAD else Reason.GIVES_WAY
        if held_by and cause_of(held_by) == QUEUE and traversal.trip.leader:
            return traversal.trip.leader, Reason.IN_LINE
        if other := in_the_way.get(cav.vehicle):
            return other, Reason.LANE_CHANGE
        if held_by and (other := assignment.order_awaits):
            reason = {NO_ROOM: Reason.NO_ROOM, NO_TURN: Reason.GIVES_WAY}.get(cause_of(held_by))
            return (other, reason) if reason else None
        if held_by is None and (control := self._authority.in_zones.get(cav.vehicle)):
            return self._wait_of_controller(control)
        return None

    def _wait_of_controller(self, control: ZoneControl) -> Wait | None:
        """Only a barrier says whom it is for."""
        view = control.view_builder.view
        if view.leader and control.binding == "rear_end":
            name, reason = view.leader.id, Reason.IN_LINE
        elif view.merges and control.binding.startswith(("merge:", "infeasible")):
            name, reason = min(view.merges, key=lambda each: each.gap).id, Reason.CONTROLLER
        else:
            return None
        return (self._scene.vehicles[name], reason) if name in self._scene.vehicles else None

    def _wait_of_human(self, human: Vehicle, held_up: Vehicle | None) -> Wait | None:
        """Whom a driver waits for is not known. One who holds up a CAV, with free road ahead and
        nobody else to give way to, is taken to be waiting for that CAV."""
        ahead = human.ahead
        room = ahead.position - ahead.vtype.length - human.position if ahead else inf
        if ahead and room < human.vtype.min_gap + QUEUED_M:
            return ahead, Reason.IN_LINE
        if blocker := self._across_the_way(human):
            return blocker, Reason.IN_LINE
        if human.queue is None:
            return None
        lane, beyond = human.queue.lane, self._itineraries.driver_follows(human)
        if beyond and beyond.moved_at < self._scene.now - WAITING_S and beyond is not ahead:
            return beyond, Reason.IN_LINE
        if held_up is None or held_up.queue is None:
            return None
        its_lane = held_up.queue.lane
        links = [lane.link] if lane.link else lane.links
        if any(is_being_passed(self._scene, link) for link in links):
            return None
        if lane.edge != its_lane.edge and any(link.is_closed for link in lane.links):
            return None
        is_leaving = any(each.clear_at > human.x for each in human.came_by) and not lane.internal
        if is_leaving and lane.edge != its_lane.edge:  # whatever it waits for is further on
            return None
        return held_up, Reason.GIVES_WAY

    def _across_the_way(self, human: Vehicle) -> Vehicle | None:
        """One that stands in a junction where a driver, who is in it too, has still to pass."""
        scene, link = self._scene, human.queue.lane.link if human.queue else None
        past_line = next((human.x - each.line for each in human.came_by if each.link is link), None)
        if link is None or past_line is None:
            return None
        for foe in link.foes:
            source = scene.queues.get(foe.source)
            for other, its_link, line, _ in source.overhanging() if source else ():
                overlap = scene.sweeps.overlap(link, human.vtype.size, foe, other.vtype.size)
                if its_link is not foe or overlap is None or past_line > overlap.leave:
                    continue
                point = overlap.conflict
                if (
                    point
                    and point.merges
                    and other.x - line - point.other_at < past_line - point.at
                ):
                    continue  # it is behind the driver
                if overlap.other_enter < other.x - line < overlap.other_leave:
                    return other
        return None
