"""What a CAV expects of a human driver, from where it is, how fast it goes and where it turns.

A driver holds its course until it heeds the CAV, and brakes from then on. The right of way says
when that is: at once, if it must give way, and otherwise when the CAV is in the junction.
"""

from dataclasses import InitVar, dataclass, field
from math import inf, sqrt

from ocbf_traci.control.profiles import Profile
from ocbf_traci.road.model import Link
from ocbf_traci.road.sweeps import SAMPLE_M, SIDE_ROOM_M, Overlap
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

ASKED_BRAKING = 3.5  # m/s² that a CAV may ask of a human
LATE_BRAKING = 1.3  # times its ordinary rate, for a line that it has left too late
REACTION_S = 0.6
SPEEDING = 1.1  # over the limit
CLEARING_S = 0.5  # between the CAV leaving a crossing and a human with the right of way reaching it
PATIENCE_S = 1.5  # a human who has stood this long is taken to be waiting
# CAVs leave fewer gaps than humans do. Each time that a driver has waited this long for one...
OVERDUE_S = 90.0
COURTESY_S = 25.0  # ...they give way to it for this long
STUCK_S = 30.0  # one who stands so long after being waved on needs the CAV to go first
WAITING_S = 8.0  # a vehicle that has stood this long may be in a deadlock
CREEP_MPS = 4.0
SHORT_OF_A_LINE_M = 0.1  # where SUMO's driver stops
SHORT_OF_A_SIGNAL_M = 1.0
SWEPT_M = 1.0  # an overlap that begins further before the line is a long body's
SHOWING_M = 0.5  # a CAV edges this far past its line, to be seen
WAITING_M = 15.0  # one who stands further from its line waits for something else
ALL_WAY_STOP, ALL_WAY_WAIT_S = "w", 1.0  # SUMO's name for such a link, and its drivers' halt there
# At a zipper a CAV goes before a human if it will be this far ahead after this time...
ZIPPER_LEAD_M, ZIPPER_LOOK_S = 1.0, 1.5
CLEAR_BY_S = 5.0  # ...and, if it has still to pass, clear of it this long before the line.
LONGEST_FORECAST_S = 6.0


@dataclass(eq=False, slots=True)
class Encounter:
    """A CAV and a human on their ways to one overlap."""

    cav: Vehicle
    link: Link
    line: float
    can_wait: bool  # the CAV can still stop short of both its line and the overlap
    overlap: Overlap
    human: Vehicle
    its_link: Link
    its_past_line: float  # negative before it
    is_about_to_go: bool  # the human waits in the junction, for one who is just passing
    step: float
    euler_s: float  # what SUMO's way of stepping takes off a stopping distance, s
    now: InitVar[float]
    came_first: bool = False  # the human was in the junction before the CAV
    is_waved_on: bool = False
    is_stuck: bool = False  # it stayed where it was even so, or the CAV itself blocks it
    by_rule: bool | None = field(init=False)  # whether the CAV goes first, if no forecast is needed

    def __post_init__(self, now: float) -> None:
        self.by_rule = _goes_first_by_rule(self, now)

    @property
    def lead(self) -> float:
        """How much nearer the CAV is to where the two meet."""
        conflict, lead = self.overlap.conflict, self.cav.x - self.line - self.its_past_line
        if conflict:
            return lead + conflict.other_at - conflict.at
        return lead + self.overlap.other_enter - self.overlap.enter

    @property
    def must_yield(self) -> bool:
        """Whether the human has to give way, by SUMO's rules."""
        its = self.its_link
        if its.light and (its.is_green or its.is_closed):
            return its.is_closed and len(its.via) > 1 and self.link in its.yields_inside
        return self.link in its.yields_to and self.link.state != "Z"

    @property
    def its_last_line(self) -> float:
        """Where the human last gives way: at its stop line, or at a place in the junction."""
        via = self.its_link.via
        return via[0].length if len(via) > 1 else 0.0

    @property
    def merges(self) -> bool:
        return self.link.target is self.its_link.target


def human_need(human: Vehicle, speed: float, ahead: float, length: float) -> float:
    """The gap from which a human follows a vehicle that moved in, with ordinary braking."""
    closing = max(0.0, speed * speed - ahead * ahead)
    braking = min(ASKED_BRAKING, human.vtype.braking)
    return length + human.vtype.min_gap + REACTION_S * speed + closing / (2 * braking)


def _goes_first_by_rule(meeting: Encounter, now: float) -> bool | None:
    """Whether the CAV goes before the human. None if that depends on who will be there when."""
    overlap, its_past_line = meeting.overlap, meeting.its_past_line
    past_line, stood = meeting.cav.x - meeting.line, now - meeting.human.moved_at
    inside = past_line > overlap.enter + SAMPLE_M
    # Whoever is in the overlap has it.
    if its_past_line > overlap.other_enter + (_slack_m(meeting) if stood else 0.0):
        return inside and meeting.lead > 0
    if meeting.is_waved_on:
        return False
    if meeting.is_stuck and stood > WAITING_S:
        return True
    if inside and past_line > 0:
        return meeting.lead > 0 or not meeting.merges or stood > 0
    if stood > PATIENCE_S and _waits_for_the_cav(meeting):
        return True
    if meeting.its_link.light and _stops_for_its_signal(meeting):
        return True
    if _will_wait(meeting):
        is_overdue = stood > OVERDUE_S and stood % OVERDUE_S < COURTESY_S
        return not (is_overdue and meeting.can_wait and its_past_line > -WAITING_M)
    return None


def goes_first(meeting: Encounter, motion: Profile, delay: float, now: float) -> bool:
    """Whether the CAV goes before the human, if it is ``delay`` later than its ``motion``."""
    if meeting.by_rule is not None:
        return meeting.by_rule
    cav, human, its_past_line = meeting.cav, meeting.human, meeting.its_past_line
    past_line, stood = cav.x - meeting.line, now - human.moved_at
    all_way = meeting.its_link.state == ALL_WAY_STOP
    # One in the junction before the CAV may set off at any moment, and does not look out for it.
    if meeting.came_first or meeting.is_about_to_go:
        return _clears_in_time(meeting, motion, delay - now)
    if stood and its_past_line > -WAITING_M:
        # Without internal links there is no junction in which the CAV could show itself.
        if not (_heeds_at_all(meeting) and meeting.link.via):
            return _clears_in_time(meeting, motion, delay - now)
        came_first = all_way and its_past_line <= 0 and cav.moved_at <= human.moved_at
        if came_first or stood > PATIENCE_S * (1 + all_way) or past_line > 0 >= its_past_line:
            return True
    elif stood > PATIENCE_S:
        return True
    if meeting.link.state == meeting.its_link.state == "Z" and meeting.merges:
        return _is_ahead_at_a_zipper(meeting)
    delay = delay if meeting.can_wait else 0.0
    at_line, speed = motion.passing(max(meeting.line, cav.x))
    # A driver heeds one that was on its way through the junction a step ago.
    is_seen = cav.v > CREEP_MPS and past_line > cav.v * meeting.step
    at_line += delay - now + (0.0 if is_seen else meeting.step)
    sets_off = stood or (human.v > human.last_v and its_past_line > -human.vtype.min_gap)
    if all_way and its_past_line < 0 and not sets_off:  # it will stop there, and see the CAV
        limit = max(human.v, meeting.its_link.source.speed)
        braking_s = limit / (2 * human.vtype.braking) * min(1.0, -its_past_line / WAITING_M)
        spare_s = 0.0 if meeting.can_wait else meeting.step + ALL_WAY_WAIT_S / 2
        return at_line < -its_past_line / limit + braking_s + ALL_WAY_WAIT_S + spare_s
    heeds = _heeds_in_time(meeting, at_line, speed)
    clears = _clears_in_time(meeting, motion, delay - now)
    return clears and (heeds or not _heeds_at_all(meeting)) if meeting.can_wait else clears or heeds


def wait_for(meeting: Encounter, motion: Profile, now: float) -> float:
    """How much later than its motion the CAV is, if it lets the human go first."""
    overlap, human = meeting.overlap, meeting.human
    to_go = min(overlap.other_leave, overlap.enter + overlap.lead) - meeting.its_past_line
    speed, rate = human.v, human.vtype.acceleration
    later = sqrt(speed * speed + 2 * rate * to_go) if to_go > 0.0 else speed
    for lane in (meeting.its_link.source, *meeting.its_link.via):
        if later > lane.speed:
            later = lane.speed if lane.speed > speed else speed
    time = (to_go + (later - speed) ** 2 / (2 * rate)) / max(later, STANDING_MPS)
    time += min(now - human.moved_at, LONGEST_FORECAST_S)
    return now + time - motion.passing(meeting.line + min(0.0, overlap.enter))[0]


def _slack_m(meeting: Encounter) -> float:
    """How far a driver who stands can be inside an overlap, which errs wide, and yet be clear. SUMO
    puts its own waiting places just clear of other ways."""
    return SAMPLE_M if meeting.its_past_line <= meeting.its_last_line else SIDE_ROOM_M


def _waits_for_the_cav(meeting: Encounter) -> bool:
    """Whoever came first, a standing driver waits for a CAV in the junction that is a length ahead
    of it at a merge, or whose nose is in its lane at all."""
    conflict, past_line = meeting.overlap.conflict, meeting.cav.x - meeting.line
    if conflict is None or past_line <= 0.0 or not meeting.link.via:
        return False
    if conflict.merges:
        return meeting.lead > meeting.cav.vtype.length
    if meeting.its_past_line > conflict.other_at - meeting.link.source.width / 2:
        return False  # it is as far in itself, and may go on
    return past_line > conflict.at - meeting.its_link.source.width / 2


def _stops_for_its_signal(meeting: Encounter) -> bool:
    """Whether a driver has red or amber, can stop for that, and is then out of the CAV's way."""
    if not meeting.its_link.is_closed or meeting.overlap.other_enter < -SHORT_OF_A_SIGNAL_M:
        return False
    human = meeting.human
    stopping = human.v**2 / (2 * human.vtype.braking) - human.v * meeting.euler_s
    return meeting.its_past_line + max(0.0, stopping) <= 0.0


def _will_wait(meeting: Encounter) -> bool:
    """Whether a driver must give way, and still has a place to do so, out of the CAV's way."""
    if not meeting.must_yield or meeting.its_link.state == ALL_WAY_STOP:
        return False
    human, last_line = meeting.human, meeting.its_last_line
    stopping = human.v**2 / (2 * LATE_BRAKING * human.vtype.braking) - human.v * meeting.euler_s
    is_clear = last_line - SHORT_OF_A_LINE_M <= meeting.overlap.other_enter + SAMPLE_M
    return is_clear and meeting.its_past_line + stopping <= last_line


def may_stand_in_the_junction(meeting: Encounter) -> bool:
    """Whether the human has a waiting place there still to pass, or is crawling across."""
    if 0.0 < meeting.its_last_line >= meeting.its_past_line:
        return True
    is_across = 0.0 < meeting.its_past_line < meeting.overlap.other_leave and not meeting.merges
    return is_across and meeting.human.v < CREEP_MPS and meeting.human.v <= meeting.human.last_v


def edging_line(meeting: Encounter) -> float:
    """A driver who stands at its line may set off until it sees the CAV in the junction. Until then
    a CAV that goes first stays able to stop here. Infinite if there is no need."""
    is_at_its_line = meeting.human.v <= STANDING_MPS and -WAITING_M < meeting.its_past_line <= 0
    if not is_at_its_line or meeting.cav.x > meeting.line:
        return inf
    if _will_wait(meeting) or _stops_for_its_signal(meeting):
        return inf
    return meeting.line + max(meeting.overlap.enter, SHOWING_M) if _heeds_at_all(meeting) else inf


def _unheeding(meeting: Encounter, time: float) -> tuple[float, float]:
    """How far past its line a driver can be after a time, and how fast."""
    speed, vtype = meeting.human.v, meeting.human.vtype
    top, later = SPEEDING * meeting.its_link.source.speed, speed + vtype.acceleration * time
    top = top if top < vtype.top_speed else vtype.top_speed
    if later > top and later > speed:
        later = top if top > speed else speed
    driven = later * time - (later - speed) ** 2 / (2 * vtype.acceleration)
    return meeting.its_past_line + driven, later


def _clears_in_time(meeting: Encounter, motion: Profile, shift_s: float) -> bool:
    """Whether the driver need hardly brake: the CAV is out of its way, or well ahead of it."""
    overlap, conflict = meeting.overlap, meeting.overlap.conflict
    if conflict and conflict.merges:
        time, speed = motion.passing(max(meeting.line + conflict.at, meeting.cav.x))
        its_past_line, its_speed = _unheeding(meeting, time + shift_s)
        need = human_need(meeting.human, its_speed, speed, meeting.cav.vtype.length)
        return conflict.other_at - its_past_line >= need
    time = motion.passing(meeting.line + overlap.leave)[0] + shift_s
    return _unheeding(meeting, time + CLEARING_S * meeting.can_wait)[0] < overlap.other_enter


def _heeds_at_all(meeting: Encounter) -> bool:
    """No driver minds a body that only sweeps its way, or one that is short of its line."""
    overlap = meeting.overlap
    return overlap.conflict is not None and (
        overlap.enter > -SWEPT_M or meeting.cav.x > meeting.line
    )


def _heeds_in_time(meeting: Encounter, at_line: float, speed: float) -> bool:
    """Whether the driver can still keep clear when the CAV enters, however slowly it does."""
    human, overlap, conflict = meeting.human, meeting.overlap, meeting.overlap.conflict
    if conflict is None:
        return False
    its_past_line, its_speed = _unheeding(meeting, at_line)
    # It heeds whoever was in the junction before it.
    inside_s = (meeting.cav.x - meeting.line) / max(meeting.cav.v, CREEP_MPS)
    is_second = its_past_line < 0 or 2 * meeting.its_past_line < (inside_s - meeting.step) * human.v
    stopping = its_speed**2 / (2 * human.vtype.braking) + its_speed * meeting.step
    if is_second and overlap.other_enter - its_past_line >= stopping:
        return True
    lead = conflict.other_at - its_past_line - conflict.at + max(0.0, meeting.cav.x - meeting.line)
    return conflict.merges and lead >= human_need(human, its_speed, speed, meeting.cav.vtype.length)


def _is_ahead_at_a_zipper(meeting: Encounter) -> bool:
    """A driver falls in behind whoever is ahead, so that is the order that it can read. Some only
    match the CAV's speed, side by side, and do not brake for it until it is in the junction. To
    give way to such a one would stop them both."""
    cav, human, lead = meeting.cav, meeting.human, meeting.lead
    to_line, its_past_line = max(0.0, meeting.line - cav.x), meeting.its_past_line
    if its_past_line > 0:  # it has taken its turn
        return lead >= human_need(human, human.v, cav.v, cav.vtype.length)
    share = min(1.0, max(0.0, 2 - to_line / max(cav.v, STANDING_MPS) / CLEAR_BY_S))
    to_pass_m = share * cav.vtype.length if lead < 0.0 and cav.v >= CREEP_MPS else 0.0
    if meeting.can_wait and lead + ZIPPER_LOOK_S * (cav.v - human.v) < ZIPPER_LEAD_M + to_pass_m:
        return False
    if -its_past_line > meeting.its_link.visibility:
        return True
    braking, closing, speed = human.vtype.hardest_braking, human.v - cav.v, human.v
    if closing < 0:
        gained = -closing * min(to_line / cav.v, LONGEST_FORECAST_S)
    else:
        time = min(to_line / max(cav.v, STANDING_MPS), closing / human.vtype.braking)
        speed -= human.vtype.braking * time
        gained = (cav.v - (human.v + speed) / 2) * time
    room = meeting.overlap.other_enter - its_past_line - to_line + gained - speed * meeting.step
    if lead + gained <= 0 or speed * speed <= 2 * braking * room:
        return lead + gained > 0
    time = (speed - sqrt(speed * speed - 2 * braking * max(0.0, room))) / braking
    behind = lead + gained + (cav.v - speed + braking * time / 2) * time
    left = max(0.0, speed - braking * time - cav.v)
    return behind >= cav.vtype.length + left * left / (2 * braking)
