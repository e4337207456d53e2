"""When a vehicle that has no plan will get through a signal, behind the queue there."""

from typing import NamedTuple, Protocol

from ocbf_traci.control.profiles import Profile
from ocbf_traci.road.model import Link
from ocbf_traci.safety.drivers import SHORT_OF_A_SIGNAL_M
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.step.laws import SPEEDING_UP

# A queue sets off one by one, this much apart beyond a driver's own time gap.
STARTING_S = 0.15
DOUBT_S, DOUBT_SHARE = 1.0, 0.1  # of a forecast: this much, and this share of the time to go


class Motion(Protocol):
    def passing(self, place: float) -> tuple[float, float]:
        """The time and the speed at a place."""


class Queued(NamedTuple):
    """As in Newell's model, a vehicle repeats the motion of the head of its queue, further back and
    later, wherever that is slower than its own."""

    free: Motion
    head: Motion
    shift: float = 0.0  # from a place on its odometer to the matching one on the head's
    lag_s: float = 0.0
    head_stands_at: float | None = None

    def passing(self, place: float) -> tuple[float, float]:
        own, (time, speed) = self.free.passing(place), self.head.passing(place + self.shift)
        return own if own[0] >= time + self.lag_s else (time + self.lag_s, speed)

    @property
    def stands_at(self) -> float | None:
        """Where it will wait for green, if it has to."""
        return None if self.head_stands_at is None else self.head_stands_at - self.shift


def green_to_take(link: Link, time: float, now: float) -> float:
    """When the light lets a vehicle go that is expected at a time. A green that it may just miss
    counts as made: to give one up by mistake costs a whole cycle, and to try in vain a stop."""
    doubt_s = min(time - now, DOUBT_S + DOUBT_SHARE * (time - now))
    opens = link.outlook.next_green(time - doubt_s)
    return opens if opens > time else time


def through_the_signal(
    traversal: Traversal, free: Motion, ahead: Queued | None, link: Link, line: float, now: float
) -> Queued:
    """``ahead`` is its leader's motion, if that one has still to pass the same line."""
    vehicle, leader = traversal.vehicle, traversal.trip.leader
    motion = Queued(free, free)
    if ahead and leader:
        spacing = leader.vtype.length + vehicle.vtype.min_gap
        shift = spacing + leader.x - vehicle.x - traversal.trip.gap + ahead.shift
        lag_s = ahead.lag_s + vehicle.vtype.time_gap + STARTING_S
        behind = Queued(free, ahead.head, shift, lag_s, ahead.head_stands_at)
        if behind.passing(line) > free.passing(line):
            motion = behind
    time, speed = motion.passing(line)
    committed = time - speed / (2 * vehicle.vtype.braking)  # from then on it could not stop
    opens = green_to_take(link, committed, now)
    if opens <= committed or not traversal.can_stop(line):
        return motion
    place = max(vehicle.x, line - SHORT_OF_A_SIGNAL_M)
    rate = min(SPEEDING_UP, vehicle.vtype.acceleration)
    start = Profile(opens, place, 0.0, traversal.speed_limits(), lambda speed, limit: rate)
    return Queued(free, start, head_stands_at=place)
