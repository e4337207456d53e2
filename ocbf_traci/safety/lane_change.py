"""Whether a vehicle can move into the next lane in this step, judged by the state after it."""

from collections.abc import Iterator, Mapping

from ocbf_traci.road.model import Network
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.humans import human_need
from ocbf_traci.traffic.vehicle import LaneQueue, Queues, Vehicle, lanes_before

NOISE_ROOM_M = 0.02


class GapCheck:
    def __init__(
        self,
        network: Network,
        queues: Queues,
        agents: Mapping[Vehicle, Agent],
        knows_commands: bool,
    ) -> None:
        self._network = network
        self._queues = queues
        self._agents = agents
        self._knows_commands = knows_commands  # or else it assumes the worst of every neighbour

    def obstacle(self, agent: Agent) -> Vehicle | None:
        """A vehicle that makes the next lane change unsafe now, if there is one."""
        change = agent.orders.changes[0]
        queue = self._queues[change.target]
        if queue.joining is not None:
            return queue.joining
        for other, position in self._around(agent, queue):
            if not self._is_safe(agent, other, position, headway=True):
                return other
        # A human on the far side may pick the same gap in the same step.
        lanes = self._network.edges[change.target.edge].lanes
        far = 2 * change.target.index - change.source.index
        if 0 <= far < len(lanes):
            for other, position in self._around(agent, self._queues[lanes[far]]):
                if not other.commanded and not self._is_safe(agent, other, position, headway=False):
                    return other
        return None

    def _around(self, agent: Agent, queue: LaneQueue) -> Iterator[tuple[Vehicle, float]]:
        """Those who would be just ahead and just behind, with their positions along the lane."""
        index = queue.index_at(agent.vehicle.position)
        for other in queue.vehicles[max(0, index - 1) : index + 1]:
            yield other, other.position
        if queue.tail and queue.tail[0].x <= queue.tail[2]:
            yield queue.tail[0], queue.lane.length + queue.tail[0].x - queue.tail[1]
        reach = 2 * agent.ability.horizon - agent.vehicle.position
        if index == len(queue.vehicles) and reach > 0:
            for before, start in lanes_before(self._queues, queue.lane, reach):
                if before.vehicles:
                    yield before.vehicles[0], start + before.vehicles[0].position

    def _is_safe(self, agent: Agent, other: Vehicle, position: float, headway: bool) -> bool:
        vehicle, safe_set, build = agent.vehicle, agent.ability.safe_set, other.build
        speed, leads = vehicle.next_speed, position >= vehicle.position
        if other.commanded and self._knows_commands:
            its_speed = other.next_speed
        elif leads:
            its_speed = other.slowest_after(safe_set.step)
        else:
            its_speed = other.v + build.acceleration * safe_set.step
        gained = safe_set.travel(other.v, its_speed) - safe_set.travel(vehicle.v, speed)
        gap = position - vehicle.position + gained
        gap = (gap if leads else -gap) - 2 * safe_set.drift * safe_set.step - NOISE_ROOM_M
        if leads:
            body = build.length + agent.ability.clearance
            return gap >= safe_set.need(speed, its_speed, build.hardest_braking, body)
        if not headway:
            closing = max(0.0, its_speed**2 - speed**2)
            return gap >= vehicle.build.length + agent.ability.clearance + closing / (
                2 * build.braking
            )
        if not other.automated:
            return gap >= human_need(other, its_speed, speed, vehicle.build.length)
        follower = self._agents.get(other, agent)
        body = vehicle.build.length + follower.ability.clearance
        return gap >= follower.ability.safe_set.need(
            its_speed, speed, vehicle.build.hardest_braking, body
        )
