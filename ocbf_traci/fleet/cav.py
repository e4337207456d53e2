"""One CAV's step: look, ask for an acceleration, and let the guard have the last word."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

from ocbf_traci.control.slot.controller import BARRIER_GAIN
from ocbf_traci.fleet.perception import Known, Perception
from ocbf_traci.fleet.powertrain import Powertrain
from ocbf_traci.fleet.radio import Board, Radio
from ocbf_traci.records import Totals
from ocbf_traci.safety.sources import sense
from ocbf_traci.safety.traversal import Duties, Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.step.constraints import (
    Constraint,
    Follow,
    GiveWay,
    RegainGap,
    SpeedCap,
    follow_of,
)
from ocbf_traci.step.guard import guard
from ocbf_traci.step.laws import closing_up, cruising
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

SPEED_LIMIT = "speed limit"
# How hard it brakes for a speed limit, m/s²:
EASING = 1.0  # if it was taken over above the limit
PROMPT_BRAKING = 3.0  # if the limit has been lowered
FIRM_BRAKING = 4.0  # if it was taken over too near a lower limit
CREEPING = 0.3  # m/s², the gentlest start
CLOSING_UP_MPS, CLOSING_UP = 2.0, 1.0  # m/s and m/s², to undo a deadlock or straighten up


@dataclass(slots=True)
class Shared:
    """What the CAVs of a run share."""

    settings: Settings
    scene: Scene
    totals: Totals
    scripted: bool  # a user's program may command vehicles too
    board: Board = field(default_factory=dict)
    # Settings that are read for each new CAV:
    uses_radio: bool = field(init=False)
    has_powertrains: bool = field(init=False)
    knows_the_truth: bool = field(init=False)

    def __post_init__(self) -> None:
        settings = self.settings
        self.uses_radio = not settings.has_instant_messages
        self.has_powertrains = settings.has_real_vehicles
        errs = settings.sensor_gap_error or settings.sensor_speed_error
        is_late = settings.lag or settings.jerk_limit
        self.knows_the_truth = not (self.uses_radio or self.scripted or errs or is_late)


class Cav:
    """A vehicle that the plugin drives. In a zone, a ``ZoneControl`` asks for its acceleration."""

    def __init__(self, traversal: Traversal, shared: Shared, radio: Radio | None = None) -> None:
        self.traversal, self.vehicle = traversal, traversal.vehicle
        self.constraints: Sequence[Constraint] = ()  # those that it senses, and then those it hears
        self.leaders: set[Vehicle] = set()  # all whom they name
        self.regains_behind: list[Vehicle] = []  # those of them that are too near
        self.held_by: Constraint | None = None  # the one that lowered its last speed
        self.foreseen: Constraint | None = None  # the one for which it braked early, for its jerk
        self.wanted = 0.0  # the next speed, as its controller would have it
        self.route_id = ""  # of the route that its path was found for
        self.hand_back_from = inf  # outside the zones: from here SUMO's driver is to have it
        self.is_limit_lowered = False
        self.speed_limit = 0.0  # the present one
        self.allowed = 0.0  # the next speed, as far as the limits go
        self.is_guarded = True
        self.powertrain = None
        if shared.has_powertrains:
            self.powertrain = Powertrain(traversal, shared.settings, shared.totals)
        self.perception = None
        if not shared.knows_the_truth:
            self.perception = Perception(traversal, radio, shared.scripted)
        self._scene = shared.scene
        self._sensed: Duties | None = None
        self._heard: Duties | None = None
        self._handed_back: Vehicle | None = None  # a leader that it is dropping back from
        self._caps: list[SpeedCap] = []  # the present limit first
        self._lower_caps: list[SpeedCap] = []  # than that
        self._caps_due_m = -inf  # short of here only that one matters

    def set_speed_limits(self, marks: Sequence[tuple[float, float]]) -> None:
        """``marks`` has each place where the limit changes. The first is behind the vehicle."""
        limits = self.traversal.limits
        firm = min(FIRM_BRAKING, limits.safe_set.braking)
        self._caps = [
            SpeedCap(start, speed, limits.comfortable_decel, firm, SPEED_LIMIT)
            for start, speed in marks
        ]
        self._begin_limit()

    def relist(self) -> None:
        """Its limits have changed, or the driver of one that it stays behind."""
        self.traversal.look_again()
        self._sensed = None

    def follow_the_road(self, now: float) -> None:
        """The first half of its step outside the zones: the next speed that it would like."""
        traversal, vehicle = self.traversal, self.vehicle
        self.look(now, traversal.assignment.duties)
        speed, safe_set = vehicle.v + vehicle.pending, traversal.limits.safe_set
        step = safe_set.step
        u = cruising(speed, self.allowed if self.allowed > speed else speed, step)
        if follow := traversal.following:
            leader, gap, headway = follow.leader, traversal.trip.gap, follow.headway
            if leader.v < speed:
                length = leader.vtype.length
                u = min(u, closing_up(speed, gap, leader.v, length, headway, step))
            # The paper's rear-end barrier. A gap that is short already is left to the guard.
            margin = gap - headway * speed - safe_set.standstill_gap
            gain = BARRIER_GAIN if BARRIER_GAIN * step < 1.0 else 1 / step
            if margin >= 0.0 and (bound := (leader.v - speed + gain * margin) / headway) < u:
                u = bound
        self.ask_for(u + self.powertrain.resistance if self.powertrain else u)

    def guarded_speed(self) -> float:
        """The second half: the speed after the coming step, or with a lag the one to settle at."""
        vehicle, safe_set, wanted = self.vehicle, self.traversal.limits.safe_set, self.wanted
        if not self.is_guarded:
            return wanted
        # The guard bounds the speed that will come about, which noise may add to.
        asked = wanted + safe_set.push
        safe = asked if asked < self.allowed else self.allowed
        if self.perception:
            x, speed, constraints = self.known()
        else:
            x, speed, constraints = vehicle.x, vehicle.v, self.constraints
        safe, self.held_by = guard(safe_set, x, speed, safe, constraints)
        if safe >= asked:
            return wanted
        slowest = vehicle.v + vehicle.pending - vehicle.vtype.hardest_braking * safe_set.step
        safe -= safe_set.push
        safe = safe if safe > slowest else slowest
        return wanted if wanted < safe else safe if safe > 0.0 else 0.0

    def known(self, after_s: float = 0.0, speed_then: float = 0.0) -> Known:
        if self.perception is None:
            return Known(self.vehicle.x, self.vehicle.v, self.constraints)
        sensed = len(self.traversal.sensed.constraints)
        own, heard = self.constraints[:sensed], self.constraints[sensed:]
        return self.perception.perceive(own, heard, after_s, speed_then)

    def look(self, now: float, heard: Duties) -> None:
        """Bring its constraints up to date, and the speed that the limits allow."""
        traversal, vehicle = self.traversal, self.vehicle
        if now >= traversal.due_s:
            sense(traversal, self._scene)
        if self._handed_back and self._handed_back.x >= self._handed_back.followed_closely_to:
            self._sensed = None
        if traversal.sensed is not self._sensed or heard is not self._heard:
            self._list(traversal.sensed, heard)
        x, speed = vehicle.x, vehicle.v
        if self.powertrain:
            lead, speed = traversal.limits.safe_set.settling(speed, vehicle.pending)
            x += lead + speed * self.powertrain.build_up_s / 2
        self.allowed = self.speed_limit
        if x >= self._caps_due_m or speed > self.allowed:
            while len(self._caps) > 1 and self._caps[1].start <= x:
                del self._caps[0]
                self._begin_limit()
            here = self.speed_limit
            wanted, caps = (inf, self._caps) if speed > here else (here, self._lower_caps)
            self.allowed, _ = guard(traversal.limits.safe_set, x, speed, wanted, caps)

    def _list(self, sensed: Duties, heard: Duties) -> None:
        self._sensed, self._heard = sensed, heard
        self.constraints = constraints = [*sensed.constraints, *heard.constraints]
        self.leaders, self.regains_behind, self._handed_back = set(), [], None
        for index, each in enumerate(constraints):
            if follow := follow_of(each):
                self.leaders.add(leader := follow.leader)
                if leader.x < leader.followed_closely_to:
                    constraints[index] = each = _regaining(each)
                    self._handed_back = leader
                if isinstance(each.follow if isinstance(each, GiveWay) else each, RegainGap):
                    self.regains_behind.append(leader)

    def _begin_limit(self) -> None:
        """Make the first limit the present one, and find where the next can begin to bind."""
        caps, safe_set = self._caps, self.traversal.limits.safe_set
        decel = min(PROMPT_BRAKING, safe_set.braking) if self.is_limit_lowered else EASING
        here = caps[0] = SpeedCap(-inf, caps[0].speed, decel, decel, SPEED_LIMIT)
        self.speed_limit = here.speed
        self._caps_due_m = caps[1].start if len(caps) > 1 else inf
        self._lower_caps = [each for each in caps if each.speed < here.speed]
        for start, speed, early_decel, _, _ in self._lower_caps:
            slowing_m = (here.speed**2 - speed**2) / (2 * early_decel)
            self._caps_due_m = min(self._caps_due_m, start - slowing_m - here.speed * safe_set.step)

    def ask_for(self, u: float) -> None:
        """Turn an acceleration into a next speed that is within the vehicle's powers."""
        vehicle, limits = self.vehicle, self.traversal.limits
        speed, u_max = vehicle.v + vehicle.pending, limits.u_max
        if vehicle.vtype.power or vehicle.vtype.feels_slopes:
            u_max = greatest_acceleration(self.traversal)
        u = u_max if u > u_max else u if u > limits.u_min else limits.u_min
        wanted = speed + u * limits.safe_set.step
        if self.powertrain:
            wanted = self._through(self.powertrain, wanted, speed)
        self.wanted = wanted if wanted > 0.0 else 0.0

    def close_up(self) -> None:
        """Ask for a walking pace at least, from which the guard needs no warning to stop it."""
        vehicle, limits = self.vehicle, self.traversal.limits
        u = min(limits.u_max, CLOSING_UP)
        wanted = min(vehicle.v + vehicle.pending + u * limits.safe_set.step, CLOSING_UP_MPS)
        if self.is_guarded and wanted > self.wanted:
            self.wanted = (
                self.powertrain.smooth(wanted, self.allowed) if self.powertrain else wanted
            )

    def _through(self, powertrain: Powertrain, wanted: float, speed: float) -> float:
        """Resistance takes its part. Under a jerk limit, it brakes before the guard needs it."""
        safe_set = self.traversal.limits.safe_set
        step = safe_set.step
        wanted = max(wanted - powertrain.resistance * step, speed - safe_set.braking * step)
        if self.is_guarded and (after_s := powertrain.build_up_s):
            wanted = self._with_foresight(wanted, speed, after_s)
        return powertrain.smooth(wanted, self.allowed)

    def _with_foresight(self, wanted: float, speed: float, after_s: float) -> float:
        """Lower a next speed if the guard would object to where it leads, so much later."""
        safe_set = self.traversal.limits.safe_set
        asked = (wanted - speed) / safe_set.step
        later = min(speed + asked * after_s, max(speed, self.allowed))
        x, later, constraints = self.known(after_s, max(0.0, later))
        safe, self.foreseen = guard(safe_set, x, later, later, constraints)
        if (excess := later - max(0.0, safe)) <= 0:
            return wanted
        u = max((later - speed - 2 * excess) / after_s, -safe_set.braking)
        if u <= 0.0 and speed <= STANDING_MPS and asked > CREEPING:  # a gentler start may do
            return self._with_foresight((speed + wanted) / 2, speed, after_s)
        return min(wanted, speed + u * safe_set.step)


def _regaining(constraint: Constraint) -> Constraint:
    """For a gap that was safe only while its leader announced its speeds."""
    if isinstance(constraint, Follow):
        return RegainGap(constraint)
    if isinstance(constraint, GiveWay) and isinstance(constraint.follow, Follow):
        return constraint._replace(follow=RegainGap(constraint.follow))
    return constraint


def greatest_acceleration(traversal: Traversal) -> float:
    """From the slope, or its type's table of accelerations by speed. Uphill it can be negative."""
    vehicle, limits = traversal.vehicle, traversal.limits
    if vehicle.vtype.feels_slopes:  # SUMO's answer allows for the table
        return max(limits.u_min, min(limits.u_max, vehicle.climbing))
    table = vehicle.vtype.power
    for (low, at_low), (high, at_high) in pairwise(table):
        if vehicle.v < high:
            share = max(0.0, vehicle.v - low) / (high - low)
            return min(limits.u_max, at_low + (at_high - at_low) * share)
    return min(limits.u_max, table[-1][1])
