"""A vehicle in a zone: what was observed of it, what it can do, and what it has been told."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

from ocbf_traci.control.profiles import Acceleration, Profile
from ocbf_traci.control.slot.arcs import PlannedTrajectory
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.road.paths import Path
from ocbf_traci.road.sweeps import Sweeps
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.constraint import Constraint
from ocbf_traci.safety.control_limits import COMFORTABLE_BRAKING, ControlLimits
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import LaneQueue, Queues, Vehicle

REVIEW_S = 1.0  # orders and constraints are worked out anew at least this often


@dataclass(eq=False, slots=True)
class LaneChange:
    """The next lane change. It is made at the first good gap on a stretch of one or more edges."""

    path: Path  # after it
    origin: float  # where that path starts
    targets: dict[Lane, Lane]  # for each lane of the stretch, the lane to change to
    lane: Lane  # the last of those
    earliest: float
    point: float  # the gap is to be ready by here
    last: float  # the end of the stretch
    required: bool  # the vehicle stops at the end rather than go on in the wrong lane
    line: float = inf  # one that is not required is given up in time to stop here


@dataclass(eq=False, slots=True)
class Assignment:
    """Only the coordinator writes these. The lists are replaced, never changed in place."""

    change: LaneChange | None = None
    constraints: list[Constraint] = field(default_factory=list)
    turns: dict[Link, int] = field(default_factory=dict)  # its place in the order at each
    plan: PlannedTrajectory | None = None
    delay: tuple[float, float] | None = None  # expected of its turn: seconds, and by where
    after_cavs: float = -inf  # when the CAVs before it let it past its next stop line, s
    wait_at: float = inf  # where it stops, if it has not heard of its turn
    void_before: float = -inf  # a message that is older gives no right to enter a junction, s


@dataclass(eq=False, slots=True)
class Traversal:
    vehicle: Vehicle
    trip: Trip
    limits: ControlLimits
    assignment: Assignment = field(default_factory=Assignment)
    sensed: list[Constraint] = field(default_factory=list)  # those that need no coordinator
    is_stale: bool = True  # they must be found anew before its next step
    is_alert: bool = False  # and before every step, for now
    found: list[list[Constraint]] = field(default_factory=list)  # ``sensed``, by source
    alerts: Sequence[int] = ()  # the sources that keep it alert
    watched: Sequence[LaneQueue] = ()  # the lanes whose traffic they depend on
    hears: bool = True  # its last message is fresh
    is_released: bool = False  # it is past its zone, and about to be handed back
    stop: float = inf  # where its next scheduled stop is
    speeding_up: Acceleration = field(default=lambda speed, limit: 1.0)
    _limits: list[tuple[float, float]] = field(default_factory=list)
    # A changed limit brings a new limits
    _limits_basis: tuple[Path, float, LaneChange | None, ControlLimits] | None = None

    def can_stop(self, line: float, gently: bool = False) -> bool:
        safe_set, x, speed = self.limits.safe_set, self.vehicle.x, self.vehicle.v
        if safe_set.lag:
            lead, speed = safe_set.settling(speed, self.vehicle.pending)
            x += lead
        needed = safe_set.stopping_distance(speed) if speed else 0.0
        if gently:
            needed = max(needed, speed * speed / (2 * COMFORTABLE_BRAKING))
        return x + needed <= line

    def speed_limits(self) -> list[tuple[float, float]]:
        """Each place on its way where the speed limit changes, with the new limit."""
        change, trip, limits = self.assignment.change, self.trip, self._limits
        basis = (trip.path, trip.origin, change, self.limits)
        if basis != self._limits_basis or (len(limits) > 1 and limits[1][0] <= self.vehicle.x):
            then = (change.path, change.origin) if change else None
            self._limits, self._limits_basis = trip.speed_limits(self.limits.speed_cap, then), basis
        return self._limits

    def unhindered(self, now: float) -> Profile:
        return Profile(now, self.vehicle.x, self.vehicle.v, self.speed_limits(), self.speeding_up)

    def headway_behind(self, other: Vehicle) -> float:
        limits = self.limits
        is_cav = other.commanded or (other.automated and limits.is_everywhere)
        return limits.platoon_headway if is_cav else limits.safe_set.headway

    def headway_to_follow(self, other: Vehicle) -> float:
        """On its own lanes, the shorter headway needs the messages to keep coming."""
        return self.headway_behind(other) if self.hears else self.limits.safe_set.headway


@dataclass(eq=False, slots=True)
class Scene:
    """What there is to see around the vehicles."""

    queues: Queues
    sweeps: Sweeps
    vehicles: Mapping[str, Vehicle]
    traversals: Mapping[Vehicle, Traversal]  # those in a zone
    # For each edge that a vehicle will soon be on, the one after it: what its indicator will show.
    turns_of: Callable[[Vehicle], Mapping[str, str]]
    now: float = 0.0
    mixed: set[Zone] = field(default_factory=set)  # where SUMO's drivers may be met
    has_obstacles: bool = False  # persons, or vehicles in two lanes
    _human_lanes: set[Lane] = field(default_factory=set)
    _looked_at: float = -inf

    def human_lanes(self) -> set[Lane]:
        """The lanes that SUMO's drivers are on, or have just left. It is found once a step."""
        if self._looked_at != self.now:
            self._looked_at, self._human_lanes = self.now, set()
            for vehicle in self.vehicles.values():
                if vehicle.queue and not vehicle.commanded:
                    self._human_lanes.add(vehicle.queue.lane)
                    self._human_lanes.update([each.link.source for each in vehicle.came_by])
        return self._human_lanes
