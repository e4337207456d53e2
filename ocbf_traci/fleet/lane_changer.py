"""Send a lane change that is due, once its gap is there."""

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.fleet.ports import Actuators
from ocbf_traci.road.model import Lane
from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.safety.traversal import LaneChange, Scene, Traversal
from ocbf_traci.traffic.vehicle import ROUNDING_S, STANDING_MPS, LaneQueue, Vehicle

REFUSED_S = 10.0  # a change that SUMO has not made in this time, it will not make
RETRY_S = 0.25  # after which one that the route does not need is tried again


class LaneChanger:
    """Makes the lane changes of a step, so that no two take the same gap."""

    def __init__(self, gaps: GapCheck, scene: Scene, commands: Actuators) -> None:
        self.in_the_way: dict[Vehicle, Vehicle] = {}  # of each change that a route needs
        self._gaps = gaps
        self._scene = scene
        self._commands = commands
        self._joined: dict[Vehicle, LaneQueue] = {}
        self._asked: dict[LaneChange, tuple[float, float]] = {}  # first and last told to make it

    def begin_step(self) -> None:
        for queue in self._joined.values():
            queue.joining = ()
        self._joined.clear()
        self.in_the_way.clear()

    def attempt(
        self, traversal: Traversal, change: LaneChange, coordinator: Coordinator | None
    ) -> None:
        vehicle = traversal.vehicle
        if vehicle.heading and vehicle.second_lane:
            if self._gaps.is_gap_taken(traversal, vehicle.second_lane[0]):
                self._commands.break_off_change(vehicle)
                self._asked.pop(change, None)
                traversal.look_again()
            return
        target = self._gaps.target(traversal, change)
        if target is None or vehicle in self._joined:
            return
        obstacle = self._gaps.obstacle(traversal, change, target)
        if obstacle is None:
            if coordinator is None or coordinator.may_change_lane(traversal):
                self._send(vehicle, change, target)
                if change.roll_m:
                    traversal.look_again()
        elif not change.required:
            change.due_s = self._scene.now + RETRY_S - ROUNDING_S
        elif not self._swap(traversal, change, target, obstacle):
            self.in_the_way[vehicle] = obstacle

    def refused(self, traversal: Traversal) -> bool:
        """Whether SUMO does not make the change. A vehicle that is moving loses nothing by it."""
        vehicle, now = traversal.vehicle, self._scene.now
        first, last = (
            self._asked.get(traversal.assignment.change, (now, now))
            if traversal.assignment.change
            else (now, now)
        )
        if vehicle.heading:
            return now - first > REFUSED_S + vehicle.vtype.change_s
        return last - max(first, vehicle.moved_at) > REFUSED_S

    def review(self) -> None:
        now = self._scene.now
        self._asked = {
            change: times for change, times in self._asked.items() if now - times[1] < 3 * REFUSED_S
        }

    def _swap(self, traversal: Traversal, change: LaneChange, target: Lane, other: Vehicle) -> bool:
        """Two that stand side by side, each in the lane that the other needs, change at once.
        Where that takes time, the foremost pulls ahead on the road that it had kept to roll on."""
        vehicle, partner = traversal.vehicle, self._scene.traversals.get(other)
        its_change = partner.assignment.change if partner and other.driver.sets_speed else None
        if not (partner and its_change and vehicle.queue) or other in self._joined:
            return False
        if max(vehicle.v, other.v) > STANDING_MPS:
            return False
        own = vehicle.queue.lane
        if vehicle.vtype.change_s or other.vtype.change_s:
            is_foremost = (vehicle.position, own.index) > (other.position, target.index)
            if change.roll_m and is_foremost and its_change.targets.get(target) is own:
                change.pull_ahead()
                traversal.look_again()
            return False
        if (
            self._gaps.target(partner, its_change) is not own
            or self._gaps.obstacle(traversal, change, target, leaving=other)
            or self._gaps.obstacle(partner, its_change, own, leaving=vehicle)
        ):
            return False
        self._send(vehicle, change, target)
        self._send(other, its_change, own)
        return True

    def _send(self, vehicle: Vehicle, change: LaneChange, target: Lane) -> None:
        now, queue = self._scene.now, self._scene.queues[target]
        self._commands.change_lane(vehicle, target)
        first, last = self._asked.get(change, (now, now))
        self._asked[change] = (first if now - last < REFUSED_S else now, now)
        queue.joining += (vehicle,)
        self._joined[vehicle] = queue
