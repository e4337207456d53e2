"""What a CAV expects of a human driver, knowing only where it is and how fast it goes.

A driver holds its course until it heeds the CAV, and brakes from then on. The right of way says
when that is. The CAV goes first if the driver so stops short of the conflict, or ends up behind it.
"""

from math import sqrt
from typing import NamedTuple

from ocbf_traci.control.orders import Yield
from ocbf_traci.road.model import Conflict, Link
from ocbf_traci.safety.conflicts import LONG_M
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

ORDINARY_BRAKING = 3.5  # m/s² that a CAV may ask of a human
REACTION_S = 0.6
PATIENCE_S = 1.5  # a human who has stood this long is taken to be waiting
CREEP_MPS = 4.0  # for going before a waiting human who has the right of way
WAITING_M = 15.0  # one who stands further from its line waits for something else
SETTING_OFF = 1.5  # m/s² that the CAV counts on for itself
LONGEST_GUESS_S = 6.0
SPEEDING = 1.1  # over the limit
SWEPT_M = 1.25  # sweeps are drawn with a margin: one that takes less before a line touches nobody
LATE_BRAKING = 1.3  # times its ordinary rate, for a line that it has left too late


class Encounter(NamedTuple):
    """A CAV and a human on their ways to one conflict."""

    cav: Vehicle
    link: Link
    past_line: float  # negative before it
    conflict: Conflict
    human: Vehicle
    its_past_line: float
    step: float

    @property
    def lead(self) -> float:
        """How much nearer the CAV is to the point."""
        return self.conflict.other_at - self.its_past_line - self.conflict.at + self.past_line


def human_need(human: Vehicle, speed: float, ahead: float, length: float) -> float:
    """The gap from which a human follows a vehicle that moved in, with ordinary braking."""
    closing = max(0.0, speed * speed - ahead * ahead)
    braking = min(ORDINARY_BRAKING, human.build.braking)
    return length + human.build.min_gap + REACTION_S * speed + closing / (2 * braking)


def can_fall_behind(human: Vehicle, owed: Yield, line: float) -> bool:
    """Whether a human could let a vehicle go first at a conflict, with ordinary braking.

    One that stands can. If its body is in the way, the guard sees that.
    """
    first = owed.vehicle
    if first.x + owed.shift - human.x >= human_need(human, human.v, first.v, first.build.length):
        return True
    stopping = human.v**2 / (2 * human.build.braking)
    return human.v <= STANDING_MPS or max(owed.line, line) - human.x >= stopping


def goes_first(meeting: Encounter, now: float) -> bool:
    cav, link, past_line, conflict, human, its_past_line, _ = meeting
    inside = past_line > conflict.enter
    # Whoever is in the conflict has it. One who waits at the line is outside, whatever sweeps it.
    if its_past_line > max(0.0, conflict.other_enter):
        return inside and meeting.lead > 0
    if inside:
        return meeting.lead > 0 or not conflict.merges or human.v < STANDING_MPS
    if _would_sweep(meeting):
        return False
    gives_way, zips = link.state == "M" and conflict.other.state != "M", link.state == "Z"
    via = conflict.other.via
    last_line = via[0].length if gives_way and len(via) > 1 else 0.0
    if its_past_line > last_line and past_line <= 0 and not zips:
        return False  # it has nowhere left to wait, and heeds nobody, even after a halt
    if now - human.moved_at > PATIENCE_S:
        return gives_way or cav.v < CREEP_MPS or past_line > 0 or its_past_line < -WAITING_M
    if gives_way and -its_past_line >= human.v**2 / (2 * LATE_BRAKING * human.build.braking):
        return True
    if zips and its_past_line > 0:  # it has taken its turn
        return meeting.lead >= human_need(human, human.v, cav.v, cav.build.length)
    if zips and -its_past_line < conflict.other.visibility:
        return _zips_in_behind(meeting)
    return _heeds_in_time(meeting)


def misses(meeting: Encounter, now: float) -> bool:
    """Whether the CAV can go on through a swept-path conflict. No human gives way there."""
    cav, _, past_line, swept, human, its_past_line, _ = meeting
    if max(cav.build.length, human.build.length) <= LONG_M:
        return True
    if _would_sweep(meeting):
        return False
    # One who waits inside the junction may set off at any moment.
    if past_line > swept.enter or (now - human.moved_at > PATIENCE_S and its_past_line <= 0):
        return True
    time = (swept.leave + cav.build.length - past_line) / max(cav.v, CREEP_MPS)
    return _unheeding(meeting, time)[0] < swept.other_enter


def _unheeding(meeting: Encounter, time: float) -> tuple[float, float]:
    """How far past its line a driver can be after a time, and how fast."""
    speed, build = meeting.human.v, meeting.human.build
    top = max(speed, min(build.top_speed, SPEEDING * meeting.conflict.other.source.speed))
    later = min(top, speed + build.acceleration * time)
    driven = later * time - (later - speed) ** 2 / (2 * build.acceleration)
    return meeting.its_past_line + driven, later


def _would_sweep(meeting: Encounter) -> bool:
    """Whether a long CAV would turn across the place where a human waits, or soon will. A driver
    who gives way stops at its line, and goes on once the CAV stands."""
    cav, _, past_line, conflict, human, its_past_line, _ = meeting
    if cav.build.length <= LONG_M or conflict.other_enter > -SWEPT_M or past_line > 0:
        return False
    to_go = conflict.leave + cav.build.length - past_line
    time = to_go / max(cav.v, sqrt(SETTING_OFF * to_go / 2))
    return its_past_line + time * human.v > conflict.other_enter


def _zips_in_behind(meeting: Encounter) -> bool:
    """At a zipper a driver heeds whoever is nearer. Some only match its speed, side by side, and
    do not brake for it until it is in the junction."""
    cav, _, past_line, conflict, human, its_past_line, step = meeting
    braking, lead, closing = human.build.hardest_braking, meeting.lead, human.v - cav.v
    if lead <= 0:
        return False
    to_line, speed = max(0.0, -past_line), human.v
    if closing < 0:
        gained = -closing * min(to_line / cav.v, LONGEST_GUESS_S)
    else:
        time = min(to_line / max(cav.v, STANDING_MPS), closing / human.build.braking)
        speed -= human.build.braking * time
        gained = (cav.v - (human.v + speed) / 2) * time
    room = conflict.other_enter - its_past_line - to_line + gained - speed * step
    if lead + gained <= 0 or speed * speed <= 2 * braking * room:
        return lead + gained > 0
    time = (speed - sqrt(speed * speed - 2 * braking * max(0.0, room))) / braking
    behind = lead + gained + (cav.v - speed + braking * time / 2) * time
    left = max(0.0, speed - braking * time - cav.v)
    return behind >= cav.build.length + left * left / (2 * braking)


def _heeds_in_time(meeting: Encounter) -> bool:
    """A driver who need not give way heeds the CAV once that is in the junction, and may speed up
    until then."""
    cav, link, past_line, conflict, human, its_past_line, step = meeting
    stopping = human.v * step + human.v**2 / (2 * human.build.braking)
    if past_line > 0 > its_past_line and conflict.other_enter - its_past_line >= stopping:
        return True
    to_line = max(0.0, -past_line)
    speed = min(sqrt(cav.v**2 + 2 * SETTING_OFF * to_line), max(cav.v, link.source.speed))
    time = min(2 * to_line / max(cav.v + speed, STANDING_MPS), LONGEST_GUESS_S) + step
    its_past_line, its_speed = _unheeding(meeting, time)
    if conflict.other_enter - its_past_line >= human_need(human, its_speed, 0.0, 0.0):
        return True
    lead = conflict.other_at - its_past_line - conflict.at + max(0.0, past_line)
    return conflict.merges and lead >= human_need(human, its_speed, speed, cav.build.length)
