"""The guard around a controller: the fastest next speed that is safe against everything ahead."""

from collections.abc import Callable
from math import inf
from typing import Protocol

from ocbf_traci.control.orders import Yield
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.humans import HumanWatch
from ocbf_traci.traffic.vehicle import Queues, Vehicle

RECOVERY_BRAKING = 1.0  # m/s², to win back a headway that was inherited or taken
RECOVERY_SPEED_SHARE = 0.9  # of the leader's, at which the gap opens fast enough
ROUNDING_M = 0.005
WAITING_ROOM_M = 20.0  # left for lane changes by a vehicle that has not been told its place

# Over an imperfect link: the least position and speed that a partner can have at a time.
Heard = Callable[[Vehicle, float], tuple[float, float]]


class Told(Protocol):
    """The orders that have reached a vehicle."""

    yields: list[Yield]
    cleared: bool


class Guard:
    __slots__ = ("_agent", "_doubt", "_heard", "humans", "reason")

    def __init__(self, agent: Agent, queues: Queues, heard: Heard | None, doubt: float) -> None:
        self._doubt = doubt  # how far a gap can be above the least that its reading allows
        self._agent = agent
        self._heard = heard
        self.humans = HumanWatch(agent, queues)
        self.reason = ""  # why the speed was last lowered

    def limit(self, wanted: float, gap: float, ahead: float, told: Told, now: float) -> float:
        """``gap`` and ``ahead`` are the least that the leader's distance and speed can be."""
        agent = self._agent
        vehicle, leader = agent.vehicle, agent.trip.leader
        reach = vehicle.x + agent.ability.horizon
        if leader is not None and gap < agent.ability.horizon:
            if agent.trip.short_gap:
                limited, reason = self._recovering(wanted, leader, gap, ahead), "guard:recovery"
            else:
                build, reason = leader.build, "guard:leader"
                body = build.length + agent.ability.clearance
                limited = agent.ability.safe_set.limit(
                    wanted, vehicle.v, gap, ahead, build.hardest_braking, body
                )
            if limited < wanted:
                wanted, self.reason = limited, reason
        if agent.trip.lane_end < reach or vehicle.ahead is None:
            wanted = self._beyond_the_lane(wanted, reach)
        for owed in told.yields:
            if owed.line < reach and vehicle.x < owed.until:
                limited = self._yielding(wanted, owed, now)
                if limited < wanted:
                    wanted, self.reason = limited, "guard:conflict"
        if agent.orders.changes and agent.orders.changes[0].deadline < reach:
            wanted = self._stopping(wanted, agent.orders.changes[0].deadline)
        if agent.orders.hold < inf:
            wanted = self._stopping(wanted, agent.orders.hold, headway=False)
        if not told.cleared:
            shared = (
                len(agent.trip.path.legs[agent.trip.leg].lanes) > 1
                or agent.trip.zone.kind != "intersection"
            )
            wanted = self._stopping(
                wanted, agent.trip.waiting_line() - (WAITING_ROOM_M if shared else 1)
            )
        return wanted

    def limit_for_headway(self, wanted: float) -> float:
        """The leader's part alone, for a CAV whose way through a junction SUMO's driver finds."""
        agent = self._agent
        if agent.trip.leader is None:
            return wanted
        return self._behind(wanted, agent.trip.leader, agent.vehicle.x + agent.trip.gap)

    def _recovering(self, wanted: float, leader: Vehicle, gap: float, ahead: float) -> float:
        """Drop back gently. The leader is taken to brake as SUMO's own driver assumes."""
        agent = self._agent
        safe_set, speed, body = (
            agent.ability.safe_set,
            agent.vehicle.v,
            leader.build.length + agent.ability.clearance,
        )
        closing = max(0.0, speed - RECOVERY_SPEED_SHARE * ahead)
        braking = min(safe_set.braking, RECOVERY_BRAKING + closing**2 / max(gap - body, 1.0))
        floor = max(speed - braking * safe_set.step, min(speed, RECOVERY_SPEED_SHARE * ahead - 0.3))
        # A headway that is still whole is worth braking for.
        whole = (
            gap + self._doubt + ROUNDING_M
            >= safe_set.standstill_gap + (safe_set.headway - safe_set.lag) * speed
        )
        shrinks = speed + 2 * safe_set.drift > ahead - leader.build.braking * safe_set.step / 2
        least = speed - safe_set.braking * safe_set.step if whole and shrinks else wanted
        bodies = safe_set.limit(wanted, speed, gap, ahead, leader.build.braking, body, floor=least)
        fully = safe_set.limit(wanted, speed, gap, ahead, leader.build.hardest_braking, body)
        return min(bodies, max(floor, fully))

    def _beyond_the_lane(self, wanted: float, reach: float) -> float:
        """The leader may turn off. So heed the last vehicle on each lane ahead, and any rear
        that still overhangs a lane's end."""
        agent = self._agent
        vehicle = agent.vehicle
        if vehicle.parting:
            other, shift, clear = vehicle.parting
            if other.x > clear:
                vehicle.parting = None
            else:
                wanted = self._behind(wanted, other, other.x + shift)
        for queue, start in agent.trip.in_view:
            if start > reach:
                break
            if queue.vehicles and queue is not vehicle.queue:
                last = queue.vehicles[-1]
                if last is not agent.trip.leader:
                    wanted = self._behind(wanted, last, start + last.x - last.base)
            if queue.tail:
                last, end, clear = queue.tail
                if last.x > clear:
                    queue.tail = None
                elif last is not agent.trip.leader and last is not vehicle:
                    wanted = self._behind(wanted, last, start + queue.lane.length + last.x - end)
        return wanted

    def _behind(self, wanted: float, other: Vehicle, place: float) -> float:
        agent = self._agent
        gap, build = place - agent.vehicle.x, other.build
        if gap > agent.ability.horizon:
            return wanted
        if agent.trip.short_gap:
            limited = self._recovering(wanted, other, gap, other.v)
        else:
            body = build.length + agent.ability.clearance
            limited = agent.ability.safe_set.limit(
                wanted, agent.vehicle.v, gap, other.v, build.hardest_braking, body
            )
        if limited < wanted:
            self.reason = "guard:leader"
        return limited

    def _yielding(self, wanted: float, owed: Yield, now: float) -> float:
        agent, other = self._agent, owed.vehicle
        safe_set, x, speed = agent.ability.safe_set, agent.vehicle.x, agent.vehicle.v
        its_x, its_speed = self._heard(other, now) if self._heard else (other.x, other.v)
        body = owed.body if its_x < owed.cleared else 0.0
        braking = other.build.hardest_braking
        behind = safe_set.limit(wanted, speed, its_x + owed.shift - x, its_speed, braking, body)
        if behind >= wanted:
            return wanted
        if owed.makes_room:
            return max(behind, safe_set.limit_to_stop(wanted, speed, owed.line - x))
        return max(
            behind, safe_set.limit(wanted, speed, owed.point - x, 0.0, 0.0, owed.point - owed.line)
        )

    def _stopping(self, wanted: float, line: float, headway: bool = True) -> float:
        """None of these lines is a vehicle, so none is worth more than ordinary braking."""
        safe_set, vehicle = self._agent.ability.safe_set, self._agent.vehicle
        if headway:
            standing = safe_set.standstill_gap
            limited = safe_set.limit(
                wanted, vehicle.v, line - vehicle.x + standing, 0.0, 0.0, standing
            )
        else:
            limited = safe_set.limit_to_stop(wanted, vehicle.v, line - vehicle.x)
        limited = max(limited, vehicle.v - safe_set.braking * safe_set.step)
        if limited < wanted:
            wanted, self.reason = limited, "guard:stop_line"
        return wanted
