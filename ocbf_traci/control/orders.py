"""What a coordinator tells a vehicle. Places are given on that vehicle's odometer."""

from dataclasses import dataclass, field
from math import inf
from typing import Protocol

from ocbf_traci.road.model import Lane
from ocbf_traci.road.paths import Path
from ocbf_traci.traffic.vehicle import Vehicle

LANE_CHANGE = "lane change"  # the name of the paper's M_i,1


@dataclass(eq=False, slots=True)
class Yield:
    """A vehicle that goes first at a shared place: be safely behind it, or able to stop."""

    vehicle: Vehicle
    shift: float  # the gap to it is vehicle.x + shift − x
    point: float
    line: float  # where to stop if it is not safely ahead
    body: float  # the least gap at which the two cannot touch
    cleared: float  # beyond this on its own odometer, it is out of the way
    until: float
    name: str
    makes_room: bool = False  # for its lane change; a headway to the point is not needed


@dataclass(eq=False, slots=True)
class Merge:
    """A partner in the QP: the paper's safe-merging constraint."""

    vehicle: Vehicle
    shift: float
    name: str
    point: float
    until: float
    ramp: float = 0.0
    handicap: float = 0.0
    since: float = -inf


@dataclass(eq=False, slots=True)
class Change:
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


class Trajectory(Protocol):
    def state(self, time: float) -> tuple[float, float, float]:
        """Position, speed and acceleration."""


@dataclass(eq=False, slots=True)
class Orders:
    """Only the coordinator writes these. The lists are replaced, never changed in place."""

    change: Change | None = None
    yields: list[Yield] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    plan: Trajectory | None = None
    hold: float = inf  # a line to wait at, because there is no room beyond it
    cleared: bool = True  # over an imperfect link: its place in the order is final
    revoked_at: float = -inf  # when it last gave up a place that was final, s
