"""The link between a vehicle and its coordinator: what is sent, and what arrives, and when."""

from collections import deque
from dataclasses import dataclass, field, replace
from math import floor, inf
from random import Random
from typing import NamedTuple

from ocbf_traci.control.view import Trajectory
from ocbf_traci.coordination.coordinator import gist
from ocbf_traci.coordination.junction_order import NO_TURN
from ocbf_traci.records import Totals
from ocbf_traci.safety.traversal import NO_DUTIES, Duties, Scene, Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.step.constraints import follow_of
from ocbf_traci.traffic.vehicle import ROUNDING_S, Vehicle

SILENCE_S = 1.0  # beyond the link's delay: after this a vehicle leaves its platoon
LONGEST_GUESS_S = 1.0  # an old acceleration is not extrapolated further than this


class Report(NamedTuple):
    """A vehicle's state, as it was sent."""

    time: float
    x: float
    v: float
    u: float
    plan: Trajectory | None = None
    lane: str = ""

    def predicted(self, now: float) -> tuple[float, float]:
        age = now - self.time
        lasts = min(age, LONGEST_GUESS_S, self.v / -self.u if self.u < 0 else inf)
        speed = self.v + self.u * lasts
        return self.x + (self.v + speed) * lasts / 2 + speed * (age - lasts), speed


@dataclass(slots=True)
class DownlinkMessage:
    """One message from the coordinator. It is complete: none depends on an earlier one."""

    time: float = -inf
    duties: Duties = NO_DUTIES
    plan: Trajectory | None = None
    reports: dict[Vehicle, Report] = field(default_factory=dict)


Board = dict[Vehicle, Report]  # what the coordinators last heard from each CAV


class Channel:
    """One direction of one vehicle's link. Bursts of loss are a two-state Markov chain."""

    def __init__(self, settings: Settings, step: float, name: str) -> None:
        self._random = Random(f"{settings.seed}:{name}")
        self._loss = settings.loss
        self._blackouts = settings.blackouts
        # The chain forgets its state at the rate that gives losses their mean length.
        lasting = settings.loss_burst * (1 - settings.loss)
        self._memory = max(0.0, 1 - step / lasting) if lasting else 0.0
        self._step = step
        self._down = False
        self._time = -inf

    def loses(self, now: float) -> bool:
        if self._loss:
            remembers = self._memory and self._memory ** ((now - self._time) / self._step)
            if not remembers or self._random.random() >= remembers:
                self._down = self._random.random() < self._loss
            self._time = now
        return self._down or any(0 <= now - start < length for start, length in self._blackouts)


class Radio:
    """Both ends of one vehicle's link."""

    def __init__(
        self, traversal: Traversal, scene: Scene, board: Board, settings: Settings, totals: Totals
    ) -> None:
        vehicle, step, now = traversal.vehicle, traversal.limits.safe_set.step, scene.now
        self.message = DownlinkMessage()
        self._scene = scene
        self._traversal = traversal
        self._board = board
        self._settings = settings
        self._totals = totals
        self._up = Channel(settings, step, f"up:{vehicle.id}:{now:.3f}")
        self._down = Channel(settings, step, f"down:{vehicle.id}:{now:.3f}")
        self._rising: deque[Report] = deque()
        self._falling: deque[DownlinkMessage] = deque()
        self._sent_down = DownlinkMessage()
        # The roadside detector reports a vehicle as it enters.
        board[vehicle] = self._sent_up = Report(
            now, vehicle.x, vehicle.v, 0.0, None, vehicle.lane_id
        )

    def send(self, now: float) -> None:
        """Report the vehicle's state, and deliver earlier reports that are due."""
        vehicle = self._traversal.vehicle
        u = (vehicle.v - vehicle.last_v) / self._traversal.limits.safe_set.step
        if self._is_due(self._sent_up.time, now) or self._strays(
            self._sent_up, vehicle.x, vehicle.v, now
        ):
            self._sent_up = Report(
                now, vehicle.x, vehicle.v, u, self._traversal.assignment.plan, vehicle.lane_id
            )
            if self._carries(self._up, now):
                self._rising.append(self._sent_up)
        while self._rising and self._rising[0].time + self._settings.delay <= now + ROUNDING_S:
            self._board[vehicle] = self._rising.popleft()

    def receive(self, now: float) -> DownlinkMessage:
        """Have the coordinator brief the vehicle, and give the last message that has arrived."""
        traversal, assignment = self._traversal, self._traversal.assignment
        self._send_down(now)
        while self._falling and self._falling[0].time + self._settings.delay <= now + ROUNDING_S:
            self.message = self._falling.popleft()
        is_in_touch = now - self.message.time <= self._settings.delay + SILENCE_S
        if is_in_touch != traversal.vehicle.is_in_touch:
            traversal.vehicle.is_in_touch = is_in_touch
            traversal.look_again()
        if self.message.time >= assignment.void_before:
            return self.message
        duties, wait = self.message.duties, traversal.stop_at(NO_TURN, assignment.wait_at)
        return replace(
            self.message, duties=duties._replace(constraints=(*duties.constraints, wait))
        )

    def _send_down(self, now: float) -> None:
        assignment, sent = self._traversal.assignment, self._sent_down
        duties, step = assignment.duties, self._traversal.limits.safe_set.step
        follows = (*map(follow_of, duties.constraints), *[each.follow for each in duties.partners])
        # Vehicles that the plugin no longer drives in a zone are seen from the roadside.
        reports = {
            other: self._board.get(other)
            or Report(now, other.x, other.v, (other.v - other.last_v) / step, None, other.lane_id)
            for other in [each.leader for each in follows if each]
        }
        if (
            self._is_due(sent.time, now)
            or assignment.plan is not sent.plan
            or sent.time < assignment.void_before
            or (duties is not sent.duties and _gist(duties) != _gist(sent.duties))
            or any(
                self._strays(sent.reports[other], *report.predicted(now), now)
                for other, report in reports.items()
            )
        ):
            if (leader := self._traversal.trip.leader) and leader in self._board:
                reports[leader] = self._board[leader]
            self._sent_down = DownlinkMessage(now, duties, assignment.plan, reports)
            if self._carries(self._down, now):
                self._falling.append(self._sent_down)

    def acceleration_of(self, other: Vehicle) -> float:
        """As last heard; 0 for a vehicle that has not been heard."""
        return self.message.reports[other].u if other in self.message.reports else 0.0

    def plan_of(self, other: Vehicle) -> Trajectory | None:
        return self.message.reports[other].plan if other in self.message.reports else None

    def worst_case(self, other: Vehicle) -> tuple[float, float, float]:
        """A partner that has braked fully since its report: where it is, how much further on the
        point is that it trails with a lag, and that point's speed."""
        safe_set, now = self._traversal.limits.safe_set, self._scene.now
        report = self.message.reports.get(other) or Report(now, other.x, other.v, 0.0)
        braking, age = max(other.vtype.hardest_braking, safe_set.braking), now - report.time

        def braked(speed: float) -> float:
            slowest = max(0.0, speed - safe_set.drift)
            lost = min(slowest, braking * age)
            return max(0.0, (slowest - lost / 2) * lost / braking - safe_set.euler_s * lost)

        lead, speed = safe_set.settling(report.v, safe_set.lag * report.u)
        lead += braked(speed) - braked(report.v)
        return report.x + braked(report.v), lead, max(0.0, speed - braking * age)

    def _is_due(self, last: float, now: float) -> bool:
        """All vehicles time out together, so that a relayed report is no older than it must be."""
        if self._settings.trigger == "time" or last == -inf:
            return True
        period = self._settings.trigger_timeout
        return floor((now + ROUNDING_S) / period) > floor((last + ROUNDING_S) / period)

    def _strays(self, report: Report, x: float, speed: float, now: float) -> bool:
        expected_x, expected_speed = report.predicted(now)
        return (
            abs(x - expected_x) > self._settings.trigger_position
            or abs(speed - expected_speed) > self._settings.trigger_speed
        )

    def _carries(self, channel: Channel, now: float) -> bool:
        lost = channel.loses(now)
        self._totals.messages += 1
        self._totals.messages_lost += lost
        return not lost


def _gist(duties: Duties) -> set[tuple[str, object]]:
    return gist([*duties.constraints, *[each.follow for each in duties.partners]])
