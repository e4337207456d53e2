"""What a controller is told about its vehicle. It sees nothing else, and nothing reads it back.

The same objects are updated at every step: copy the numbers that you want to keep.
Distances are in metres, speeds in m/s and accelerations in m/s².
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from ocbf_traci.records import BarrierRecord
from ocbf_traci.settings import Settings

LANE_CHANGE = "lane change"  # the name of the paper's M_i,1
_DEFAULTS = Settings.model_validate({})


class Trajectory(Protocol):
    """A planned motion, as a function of time."""

    def state(self, time: float) -> tuple[float, float, float]:
        """Position, speed and acceleration."""


class Plan:
    """A trajectory that has been announced. Its positions compare with ``View.position``."""

    __slots__ = ("_origin", "_trajectory")

    def __init__(self, trajectory: Trajectory, origin: float) -> None:
        self._trajectory = trajectory
        self._origin = origin

    def state(self, time: float) -> tuple[float, float, float]:
        """Position, speed and acceleration at a time."""
        position, speed, acceleration = self._trajectory.state(time)
        return position - self._origin, speed, acceleration


class ConstraintReading(NamedTuple):
    """One thing that the guard holds a vehicle to: stay behind a vehicle, or be able to stop at a
    line. Where it has both, either will do."""

    name: str
    headway: float  # s
    margin: float  # the room left before it binds
    vehicle: str | None  # the id of the vehicle to stay behind
    gap: float | None  # to that vehicle, front to front
    distance: float | None  # to the line


@dataclass(eq=False)
class Neighbour:
    """A vehicle to stay behind."""

    id: str
    gap: float  # front to front; for a merge, how much nearer it is to the point
    speed: float
    length: float
    point: str = ""  # for a merge: the name of the point
    distance: float = 0.0  # for a merge: from this vehicle to the point
    ramp: float = 0.0  # for a merge: the distance over which Φ grows to φ; 0 if it is φ at once
    handicap: float = 0.0  # for a merge: how far behind it was when it became a partner
    headway: float = 1.8  # the one that is due behind this vehicle, s
    is_too_near: bool = False  # by no fault of the controller's; the guard opens the gap gently
    acceleration: float = 0.0
    lane: str = ""  # SUMO's id
    kind: str = "cav"  # or human: whoever is not under command

    def __post_init__(self) -> None:
        self._find_plan: Callable[[], Plan | None] = type(None)

    @property
    def plan(self) -> Plan | None:
        return self._find_plan()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_find_plan": _Kept(self.plan)}


@dataclass(eq=False)
class View:
    """One vehicle, at one step, in one zone."""

    id: str
    step: float  # s
    headway: float  # φ, s
    standstill_gap: float  # δ
    u_min: float
    u_max: float
    entry_time: float  # s
    entry_speed: float
    zone_length: float  # along its own path
    time: float  # s
    position: float  # from where it entered
    speed: float
    speed_limit: float
    leader: Neighbour | None = None
    merges: list[Neighbour] = field(default_factory=list)
    acceleration: float = 0.0  # over the last step
    lane: str = ""  # SUMO's id
    lag: float = 0.0  # of its powertrain, s
    resistance: float = 0.0  # what the road and the air now take of the control

    def __post_init__(self) -> None:
        # These are no fields, so that dataclasses.asdict(view) stays plain data.
        self.settings = _DEFAULTS  # the run's
        self.plan: Plan | None = None
        self._find_constraints: Callable[[], list[ConstraintReading]] = list
        self._barrier_records: dict[str, BarrierRecord] = defaultdict(BarrierRecord)  # the run's

    @property
    def constraints(self) -> list[ConstraintReading]:
        return self._find_constraints()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_find_constraints": _Kept(self.constraints)}


class _Kept(NamedTuple):
    """A copy of a view holds the answers, and not the simulation that gives them."""

    answer: Any

    def __call__(self) -> Any:
        return self.answer
