"""The guard around a controller: the fastest next speed that is safe against everything ahead."""

from collections.abc import Callable
from math import inf
from typing import Protocol

from ocbf_traci.control.orders import Yield
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import LINE_MARGIN_M
from ocbf_traci.safety.humans import HumanWatch
from ocbf_traci.safety.obstacles import behind_walker
from ocbf_traci.traffic.vehicle import UNTOLD, Obstacles, Queues, Vehicle

# A headway that was inherited or taken grows back by this much each second, or faster if needed...
RECOVERY_RATE = 0.06
RECOVERY_S = 6.0  # ...to close what is missing with this time constant,
RECOVERY_BRAKING = 2.0  # but with no harder braking than this, m/s².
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
        vehicle, trip, orders = agent.vehicle, agent.trip, agent.orders
        reach = vehicle.x + agent.ability.horizon
        if trip.leader is not None:
            wanted = self._following(wanted, trip.leader, gap, ahead)
        if trip.lane_end < reach or vehicle.ahead is None:
            wanted = self._beyond_the_lane(wanted, reach)
        if vehicle.obstacles:
            wanted = self.limit_for_obstacles(wanted, vehicle.obstacles)
            if vehicle.second_lane and agent.can_stop(line := trip.next_line()):
                wanted = self._stopping(wanted, line - LINE_MARGIN_M, headway=False)
        for owed in told.yields:
            if owed.line < reach and vehicle.x < owed.until:
                limited = self._yielding(wanted, owed, now)
                if limited < wanted:
                    wanted, self.reason = limited, "guard:conflict"
        change = orders.change
        if change and change.required and change.last < reach:
            wanted = self._stopping(wanted, change.last)
        if orders.hold < inf:
            wanted = self._stopping(wanted, orders.hold, headway=False)
        if not told.cleared:
            shared = change is not None or trip.zone.kind != "intersection"
            wanted = self._stopping(wanted, trip.waiting_line() - (WAITING_ROOM_M if shared else 1))
        return wanted

    def limit_for_headway(self, wanted: float) -> float:
        """The leader's part alone, for a CAV whose way through a junction SUMO's driver finds."""
        agent = self._agent
        if agent.trip.leader is None:
            return wanted
        return self._behind(wanted, agent.trip.leader, agent.vehicle.x + agent.trip.gap)

    def limit_for_obstacles(self, wanted: float, obstacles: Obstacles) -> float:
        """A vehicle in two lanes is a leader in both, and has a leader in both."""
        agent = self._agent
        vehicle, ability = agent.vehicle, agent.ability
        safe_set, speed = ability.safe_set, vehicle.v
        for other, gap in obstacles.vehicles:
            build, body = other.build, other.build.length + ability.clearance
            promised = other.promised if ability.trusts_promises and not self._heard else UNTOLD
            limited = safe_set.limit(wanted, speed, gap, other.v, promised, build, body)
            if gap < safe_set.least_need(speed, other.v, build, body) - ROUNDING_M:
                limited = max(limited, self._recovering(wanted, other, gap, other.v, promised))
            if not other.commanded:  # SUMO's driver moves in only if this much is left behind it
                body = build.length + vehicle.build.min_gap + ability.clearance
                room = safe_set.limit_for_bodies(wanted, speed, gap, other.v, other.v, build, body)
                limited = min(limited, max(room, speed - RECOVERY_BRAKING * safe_set.step))
            if limited < wanted:
                wanted, self.reason = limited, "guard:leader"
        if obstacles.walker_gap < inf:
            limited = behind_walker(agent, wanted, obstacles.walker_gap)
            if limited < wanted:
                wanted, self.reason = limited, "guard:person"
        return wanted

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
        return self._following(wanted, other, place - self._agent.vehicle.x, other.v)

    def _following(self, wanted: float, other: Vehicle, gap: float, ahead: float) -> float:
        agent = self._agent
        ability, speed, build = agent.ability, agent.vehicle.v, other.build
        if gap > ability.horizon:
            return wanted
        body, promised = build.length + ability.clearance, UNTOLD if self._heard else other.promised
        limited = ability.safe_set.limit(wanted, speed, gap, ahead, promised, build, body)
        if not ability.trusts_promises:
            limited = ability.safe_set.limit_for_bodies(
                limited, speed, gap, ahead, UNTOLD, build, body
            )
        if limited >= wanted:
            return wanted
        self.reason = "guard:leader"
        if agent.trip.short_gap:
            self.reason = "guard:recovery"
            limited = max(limited, self._recovering(wanted, other, gap, ahead, promised))
            if agent.vehicle.is_clear_of(other, other.offset - agent.vehicle.offset):
                limited = max(limited, speed - RECOVERY_BRAKING * ability.safe_set.step)
        return limited

    def _recovering(
        self, wanted: float, other: Vehicle, gap: float, ahead: float, promised: float
    ) -> float:
        """Keep a headway a little longer than the present one, and the bodies apart."""
        ability, speed, build = self._agent.ability, self._agent.vehicle.v, other.build
        safe_set, body = ability.safe_set, build.length + ability.clearance
        step, room = safe_set.step, gap - safe_set.standstill_gap
        # A headway that is still whole is worth braking for.
        whole = room + self._doubt + ROUNDING_M >= safe_set.headway * speed
        braking = safe_set.braking if whole else min(RECOVERY_BRAKING, safe_set.braking)
        headway = max(safe_set.rolling, min(safe_set.headway, room / max(speed, 0.1)))
        headway += step * max(RECOVERY_RATE, (safe_set.headway - headway) / RECOVERY_S)
        # Until then its leader is taken to brake no harder than SUMO's driver assumed.
        expected = promised if promised > 0.0 or whole else max(ahead, 0.001)
        opening = safe_set.limit(wanted, speed, gap, ahead, expected, build, body, headway)
        if promised <= 0.0 or not ability.trusts_promises:
            promised = ahead - build.braking * step
        bodies = safe_set.limit_for_bodies(wanted, speed, gap, ahead, promised, build, body)
        return min(bodies, max(opening, speed - braking * step))

    def _yielding(self, wanted: float, owed: Yield, now: float) -> float:
        agent, other = self._agent, owed.vehicle
        safe_set, x, speed = agent.ability.safe_set, agent.vehicle.x, agent.vehicle.v
        if self._heard:
            (its_x, its_speed), promised = self._heard(other, now), UNTOLD
        else:
            its_x, its_speed, promised = other.x, other.v, other.promised
        body, gap = owed.body if its_x < owed.cleared else 0.0, its_x + owed.shift - x
        behind = safe_set.limit(wanted, speed, gap, its_speed, promised, other.build, body)
        if behind >= wanted:
            return wanted
        stopping = safe_set.limit_to_stop(wanted, speed, owed.line - x)
        if owed.makes_room:
            return max(behind, stopping, speed - safe_set.braking * safe_set.step)
        to_point = owed.point - x - safe_set.standstill_gap
        return max(behind, safe_set.limit_to_stop(stopping, speed, to_point, safe_set.headway))

    def _stopping(self, wanted: float, line: float, headway: bool = True) -> float:
        """None of these lines is a vehicle, so none is worth more than ordinary braking."""
        safe_set, vehicle = self._agent.ability.safe_set, self._agent.vehicle
        kept = safe_set.headway if headway else 0.0
        limited = safe_set.limit_to_stop(wanted, vehicle.v, line - vehicle.x, kept)
        limited = max(limited, vehicle.v - safe_set.braking * safe_set.step)
        if limited < wanted:
            wanted, self.reason = limited, "guard:stop_line"
        return wanted
