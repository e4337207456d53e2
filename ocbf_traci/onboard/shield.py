"""The guard around a controller: the fastest next speed that is safe against everything ahead."""

from math import inf

from ocbf_traci.coordination.traffic import Queues, Vehicle
from ocbf_traci.coordination.trip import Trip, Yield
from ocbf_traci.onboard.humans import HumanWatch
from ocbf_traci.onboard.radio import Briefing, Radio

RECOVERY_BRAKING = 1.0  # m/s², to win back a headway that was inherited or taken
RECOVERY_SPEED_SHARE = 0.9  # of the leader's, at which the gap opens fast enough
ROUNDING_M = 0.005
WAITING_ROOM_M = 20.0  # left for lane changes by a vehicle that has not been told its place


class Shield:
    __slots__ = ("_doubt", "_radio", "_trip", "humans", "reason")

    def __init__(self, trip: Trip, queues: Queues, radio: Radio | None, doubt: float) -> None:
        self._doubt = doubt  # how far a gap can be above the least that its reading allows
        self._trip = trip
        self._radio = radio
        self.humans = HumanWatch(trip, queues)
        self.reason = ""  # why the speed was last lowered

    def limit(
        self, wanted: float, gap: float, ahead: float, told: Trip | Briefing, now: float
    ) -> float:
        """``gap`` and ``ahead`` are the least that the leader's distance and speed can be."""
        trip = self._trip
        vehicle, leader = trip.vehicle, trip.leader
        reach = vehicle.x + trip.horizon
        if leader is not None and gap < trip.horizon:
            if trip.excuse:
                limited, reason = self._recovering(wanted, leader, gap, ahead), "guard:recovery"
            else:
                build, reason = leader.build, "guard:leader"
                body = build.length + trip.clearance
                limited = trip.guard.limit(
                    wanted, vehicle.v, gap, ahead, build.hardest_braking, body
                )
            if limited < wanted:
                wanted, self.reason = limited, reason
        if trip.lane_end < reach or vehicle.ahead is None:
            wanted = self._beyond_the_lane(wanted, reach)
        for owed in told.yields:
            if owed.line < reach and vehicle.x < owed.until:
                limited = self._yielding(wanted, owed, now)
                if limited < wanted:
                    wanted, self.reason = limited, "guard:conflict"
        if trip.changes and trip.changes[0].deadline < reach:
            wanted = self._stopping(wanted, trip.changes[0].deadline)
        if trip.hold < inf:
            wanted = self._stopping(wanted, trip.hold, headway=False)
        if not told.cleared:
            shared = len(trip.path.legs[trip.leg].lanes) > 1 or trip.zone.kind != "intersection"
            wanted = self._stopping(wanted, trip.waiting_line() - (WAITING_ROOM_M if shared else 1))
        return wanted

    def limit_for_headway(self, wanted: float) -> float:
        """The leader's part alone, for a CAV whose way through a junction SUMO's driver finds."""
        trip = self._trip
        if trip.leader is None:
            return wanted
        return self._behind(wanted, trip.leader, trip.vehicle.x + trip.gap)

    def _recovering(self, wanted: float, leader: Vehicle, gap: float, ahead: float) -> float:
        """Drop back gently. The leader is taken to brake as SUMO's own driver assumes."""
        trip = self._trip
        guard, speed, body = trip.guard, trip.vehicle.v, leader.build.length + trip.clearance
        closing = max(0.0, speed - RECOVERY_SPEED_SHARE * ahead)
        braking = min(guard.braking, RECOVERY_BRAKING + closing**2 / max(gap - body, 1.0))
        floor = max(speed - braking * guard.step, min(speed, RECOVERY_SPEED_SHARE * ahead - 0.3))
        # A headway that is still whole is worth braking for.
        whole = (
            gap + self._doubt + ROUNDING_M
            >= guard.standstill_gap + (guard.headway - guard.lag) * speed
        )
        shrinks = speed + 2 * guard.drift > ahead - leader.build.braking * guard.step / 2
        least = speed - guard.braking * guard.step if whole and shrinks else wanted
        bodies = guard.limit(wanted, speed, gap, ahead, leader.build.braking, body, floor=least)
        fully = guard.limit(wanted, speed, gap, ahead, leader.build.hardest_braking, body)
        return min(bodies, max(floor, fully))

    def _beyond_the_lane(self, wanted: float, reach: float) -> float:
        """The leader may turn off. So heed the last vehicle on each lane ahead, and any rear
        that still overhangs a lane's end."""
        trip = self._trip
        vehicle = trip.vehicle
        if vehicle.parting:
            other, shift, clear = vehicle.parting
            if other.x > clear:
                vehicle.parting = None
            else:
                wanted = self._behind(wanted, other, other.x + shift)
        for queue, start in trip.in_view:
            if start > reach:
                break
            if queue.vehicles and queue is not vehicle.queue:
                last = queue.vehicles[-1]
                if last is not trip.leader:
                    wanted = self._behind(wanted, last, start + last.x - last.base)
            if queue.tail:
                last, end, clear = queue.tail
                if last.x > clear:
                    queue.tail = None
                elif last is not trip.leader and last is not vehicle:
                    wanted = self._behind(wanted, last, start + queue.lane.length + last.x - end)
        return wanted

    def _behind(self, wanted: float, other: Vehicle, place: float) -> float:
        trip = self._trip
        gap, build = place - trip.vehicle.x, other.build
        if gap > trip.horizon:
            return wanted
        if trip.excuse:
            limited = self._recovering(wanted, other, gap, other.v)
        else:
            body = build.length + trip.clearance
            limited = trip.guard.limit(
                wanted, trip.vehicle.v, gap, other.v, build.hardest_braking, body
            )
        if limited < wanted:
            self.reason = "guard:leader"
        return limited

    def _yielding(self, wanted: float, owed: Yield, now: float) -> float:
        trip, other = self._trip, owed.vehicle
        guard, x, speed = trip.guard, trip.vehicle.x, trip.vehicle.v
        its_x, its_speed = self._radio.worst_case(other, now) if self._radio else (other.x, other.v)
        body = owed.body if its_x < owed.cleared else 0.0
        braking = other.build.hardest_braking
        behind = guard.limit(wanted, speed, its_x + owed.shift - x, its_speed, braking, body)
        if behind >= wanted:
            return wanted
        if owed.makes_room:
            return max(behind, guard.limit_to_stop(wanted, speed, owed.line - x))
        return max(
            behind, guard.limit(wanted, speed, owed.point - x, 0.0, 0.0, owed.point - owed.line)
        )

    def _stopping(self, wanted: float, line: float, headway: bool = True) -> float:
        """None of these lines is a vehicle, so none is worth more than ordinary braking."""
        guard, vehicle = self._trip.guard, self._trip.vehicle
        if headway:
            standing = guard.standstill_gap
            limited = guard.limit(
                wanted, vehicle.v, line - vehicle.x + standing, 0.0, 0.0, standing
            )
        else:
            limited = guard.limit_to_stop(wanted, vehicle.v, line - vehicle.x)
        limited = max(limited, vehicle.v - guard.braking * guard.step)
        if limited < wanted:
            wanted, self.reason = limited, "guard:stop_line"
        return wanted
