"""Find the vehicles that stand and wait for each other, and get one of them going.

Once a second, each CAV that has stood for long says whom it waits for, whatever holds it: the
guard, a lane change, its place in the passing order, its plan or its controller.
"""

from collections.abc import Mapping
from math import inf

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.junction_order import NO_ROOM, NO_TURN
from ocbf_traci.coordination.waits import Reason, WaitGraph
from ocbf_traci.fleet.authority import RETAKE_AFTER_M, ControlAuthority
from ocbf_traci.fleet.cav import Cav
from ocbf_traci.fleet.zone_control import ZoneControl
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.sources.ahead import AHEAD
from ocbf_traci.safety.sources.humans import is_being_passed
from ocbf_traci.safety.traversal import Scene
from ocbf_traci.step.constraints import cause_of, follow_of
from ocbf_traci.step.guard import guard
from ocbf_traci.traffic.vehicle import Vehicle

WAITING_S = 8.0  # a vehicle that has stood this long is in the graph
DEADLOCK_S = 10.0  # a cycle whose vehicles have all stood this long will not come undone...
DEADLOCK_REVIEWS = 3  # ...if it is also found so often in a row: a driver is slow to set off
SETTING_OFF_MPS = 0.2
QUEUED_M = 5.0  # a human with no more room than this beyond its own minGap is waiting in a queue

Wait = tuple[Vehicle, Reason]


class Deadlocks:
    """The one place where a standstill is found and undone."""

    def __init__(
        self, scene: Scene, authority: ControlAuthority, coordinators: Mapping[Zone, Coordinator]
    ) -> None:
        self._scene = scene
        self._authority = authority
        self._coordinators = coordinators
        self._reviews: dict[Vehicle, int] = {}  # for how many in a row each was a cycle's weakest

    def review(self, in_the_way: Mapping[Vehicle, Vehicle]) -> None:
        """``in_the_way`` has those that keep a CAV from a lane change that it needs."""
        graph, now, authority = self.graph(in_the_way), self._scene.now, self._authority
        reviews, seen = {}, set()
        for vehicle, (_, reason) in graph.waits.items():
            if reason is Reason.PLAN:
                # Plans can put each other off for ever, so none waits for a vehicle that stands.
                if self._is_stuck(graph, vehicle):
                    traversal = self._scene.traversals[vehicle]
                    self._coordinators[traversal.trip.zone].drop_plan(traversal)
            elif reason is not Reason.IN_LINE and vehicle not in seen:
                seen.update(cycle := graph.cycle_through(vehicle))
                weakest = next((each for each in cycle if each.driver.sets_speed), None)
                is_old = all(now - each.moved_at > DEADLOCK_S for each in cycle)
                if weakest and is_old and graph.waits[weakest][1] is not Reason.PLAN:
                    reviews[weakest] = self._reviews.get(weakest, 0) + 1
        self._reviews = reviews
        for vehicle, count in reviews.items():
            if count >= DEADLOCK_REVIEWS:
                authority.give_up(vehicle, "deadlock", RETAKE_AFTER_M)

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
                graph.waits[other], other, held_up = wait, wait[0], None
        return graph

    def _is_stuck(self, graph: WaitGraph[Vehicle], vehicle: Vehicle) -> bool:
        """Whether its wait leads to no vehicle that moves."""
        return self._scene.now - graph.chain_from(vehicle)[-1].moved_at > 1.0

    def _wait_of(self, cav: Cav, in_the_way: Mapping[Vehicle, Vehicle]) -> Wait | None:
        traversal, assignment = cav.traversal, cav.traversal.assignment
        x, speed, constraints = cav.known()
        held_by = guard(traversal.limits.safe_set, x, speed, SETTING_OFF_MPS, constraints)[1]
        if held_by and (follow := follow_of(held_by)):
            other = self._scene.vehicles.get(follow.leader.id)  # what it knows may be a copy
            current = map(follow_of, traversal.sensed.constraints + assignment.duties.constraints)
            if other is None or not any(each and each.leader is other for each in current):
                return None  # it waits for a message, and not for a vehicle
            return other, Reason.IN_LINE if follow.cause in AHEAD else Reason.GIVES_WAY
        if other := in_the_way.get(cav.vehicle):
            return other, Reason.LANE_CHANGE
        if held_by and (other := assignment.order_awaits):
            reason = {NO_ROOM: Reason.NO_ROOM, NO_TURN: Reason.GIVES_WAY}.get(cause_of(held_by))
            return (other, reason) if reason else None
        if held_by is None and assignment.plan and (other := assignment.plan_awaits):
            return other, Reason.PLAN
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
        link = human.queue.lane.link if human.queue else None
        if held_up is None or (link and is_being_passed(self._scene, link)):
            return None
        return held_up, Reason.GIVES_WAY
