"""The first metres after a zone, on which a CAV is still driven.

The CAV behind it is still in the zone, and keeps its full headway. If SUMO's driver took over at
the line, that one would have to allow for any braking, and the zone would discharge less.
"""

from math import inf

from ocbf_traci.onboard.ports import Actuators
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.limits import SpeedLimits
from ocbf_traci.traffic.vehicle import UNTOLD, Queues, Vehicle

SHORTEST_M, SPARE_M = 70.0, 16.0
TIME_GAP_S = 1.0  # behind its leader, as SUMO's own driver keeps
SETTLING_S = 3.0
GENTLE = 1.5  # m/s²


def lane_keeping_m(agent: Agent) -> float:
    """How far after the zone a vehicle keeps its lane, so as not to cut in on those still in it."""
    safe_set, path = agent.ability.safe_set, agent.trip.path
    top = max(agent.ability.top_speed, agent.vehicle.v)
    headway = safe_set.standstill_gap + (safe_set.headway + safe_set.step) * top
    wanted = max(SHORTEST_M, headway + SPARE_M)
    # Half of the road is left for the lane changes that its route may need.
    return wanted if path.halt == inf else min(wanted, (path.halt - path.end) / 2)


class Release:
    def __init__(self, agent: Agent, limits: SpeedLimits, queues: Queues) -> None:
        trip = agent.trip
        self.agent = agent
        self.end = trip.end + lane_keeping_m(agent)
        self.limits = limits
        self._guard = Guard(agent, queues, None, 0.0)
        self.lanes = [
            (queues[lane], trip.origin + at) for lane, at in trip.path.onward if lane in queues
        ]
        self._way = {queue for queue, _ in self.lanes}

    @staticmethod
    def is_possible(agent: Agent, stop: float) -> bool:
        """Only on open road. Anything to stop for is SUMO's driver's business."""
        trip, halt = agent.trip, min(stop, agent.trip.origin + agent.trip.path.halt)
        return (
            bool(trip.path.onward)
            and halt > trip.end + lane_keeping_m(agent) + agent.ability.horizon
        )

    @property
    def is_over(self) -> bool:
        vehicle = self.agent.vehicle
        if vehicle.x >= self.end or vehicle.queue is None or vehicle.queue not in self._way:
            return True
        return bool(vehicle.queue.lane.blocked)  # SUMO's driver may change lane to pass

    def decide(self) -> float:
        """The speed to have after the coming step."""
        vehicle, ability = self.agent.vehicle, self.agent.ability
        safe_set, speed = ability.safe_set, vehicle.v
        wanted = min(
            speed + min(GENTLE, ability.u_max) * safe_set.step,
            self.limits.next_speed(vehicle.x, speed),
        )
        for other, gap in self._ahead():
            body = other.build.length + ability.clearance
            u = (other.v - speed + (gap - body - TIME_GAP_S * speed) / SETTLING_S) / max(
                TIME_GAP_S, safe_set.step
            )
            wanted = min(wanted, speed + max(u, -GENTLE) * safe_set.step)
            promised = other.promised if ability.trusts_promises else UNTOLD
            wanted = safe_set.limit_for_bodies(
                wanted, speed, gap, other.v, promised, other.build, body
            )
        if vehicle.obstacles:
            wanted = self._guard.limit_for_obstacles(wanted, vehicle.obstacles)
        return max(wanted, speed - safe_set.hardest_braking * safe_set.step, 0.0)

    def _ahead(self) -> list[tuple[Vehicle, float]]:
        """Its leader, and any rear that overhangs a lane's end, with the gaps to them."""
        vehicle = self.agent.vehicle
        found: list[tuple[Vehicle, float]] = []
        if vehicle.parting and vehicle.parting[0].x <= vehicle.parting[2]:
            other, shift, _ = vehicle.parting
            found.append((other, other.x + shift - vehicle.x))
        if vehicle.ahead:
            return [*found, (vehicle.ahead, vehicle.ahead.position - vehicle.position)]
        for queue, start in self.lanes:
            if start > vehicle.base + 0.01 and queue.vehicles:
                return [
                    *found,
                    (queue.vehicles[-1], start + queue.vehicles[-1].position - vehicle.x),
                ]
            if start > vehicle.base - 0.01 and queue.tail and queue.tail[0].x <= queue.tail[2]:
                last, end, _ = queue.tail
                found.append((last, start + queue.lane.length + last.x - end - vehicle.x))
        return found


class Releases(dict[Vehicle, Release]):
    """The vehicles that are on that stretch, in the order in which they left their zones."""

    def __init__(self, commands: Actuators) -> None:
        super().__init__()
        self._commands = commands

    def drive(self) -> list[Vehicle]:
        """Gives those that have promised a speed."""
        for vehicle, release in tuple(self.items()):
            if release.is_over:
                self.end(vehicle)
            else:
                vehicle.promised = release.decide()
                self._commands.drive(vehicle, vehicle.promised, in_zone=False)
        return list(self)

    def end(self, vehicle: Vehicle) -> None:
        del self[vehicle]
        self._commands.hand_back(vehicle)
