"""Send a lane change that is due, once its gap is there."""

from ocbf_traci.control.orders import Change
from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.onboard.deadlocks import DEADLOCK_S
from ocbf_traci.onboard.ports import Actuators
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.lane_change import GapCheck
from ocbf_traci.traffic.vehicle import LaneQueue, Queues, Vehicle


class LaneChanger:
    def __init__(self, gaps: GapCheck, queues: Queues, commands: Actuators) -> None:
        self._gaps = gaps
        self._queues = queues
        self._commands = commands
        self._joined: list[LaneQueue] = []
        self._asked: dict[Vehicle, tuple[float, float]] = {}  # first and last told to change lane

    def begin_step(self) -> None:
        for queue in self._joined:
            queue.joining = ()
        self._joined.clear()

    def forget(self, vehicle: Vehicle) -> None:
        self._asked.pop(vehicle, None)

    def attempt(
        self, agent: Agent, change: Change, coordinator: Coordinator, now: float
    ) -> Vehicle | None:
        """Gives the vehicle that is in the way, if there is one."""
        vehicle, target = agent.vehicle, self._gaps.target(agent, change)
        if vehicle.heading and vehicle.second_lane:
            if self._gaps.is_spoilt(agent, vehicle.second_lane[0]):
                self._commands.break_off_change(vehicle)
                self.forget(vehicle)
            return None
        if target is None:
            return None
        obstacle = self._gaps.obstacle(agent, change, target)
        if obstacle is None and coordinator.may_change_lane(agent):
            self._commands.change_lane(vehicle, target)
            first, last = self._asked.get(vehicle, (now, now))
            self._asked[vehicle] = (first if now - last < DEADLOCK_S else now, now)
            self._queues[target].joining += (vehicle,)
            self._joined.append(self._queues[target])
        return obstacle

    def is_refused(self, vehicle: Vehicle, now: float) -> bool:
        """Whether SUMO does not make the change. A vehicle that is moving loses nothing by it."""
        first, last = self._asked.get(vehicle, (now, now))
        if vehicle.heading:
            return now - first > DEADLOCK_S + vehicle.build.change_s
        return last - max(first, vehicle.moved_at) > DEADLOCK_S
