"""What a controller is told about its vehicle. It sees nothing else.

The same objects are updated at every step: copy the numbers that you want to keep.
Distances are in metres, speeds in m/s and accelerations in m/s².
"""

from dataclasses import dataclass, field


@dataclass(eq=False, slots=True)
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


@dataclass(eq=False, slots=True)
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
