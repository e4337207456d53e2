"""What a user's coordinator is shown, and what it answers. Times are on the simulation's clock."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from ocbf_traci.errors import RunError


@dataclass(frozen=True, slots=True)
class ZoneVehicle:
    """A vehicle on its way to its next point: a junction's stop line, or else the zone's end."""

    id: str
    kind: str  # cav, or human: whoever is not under command
    lane: str  # SUMO's id
    speed: float  # m/s
    length: float  # m
    junction: str  # SUMO's id; empty for the zone's end
    distance: float  # to the point, m; negative inside the junction
    earliest_time: float  # at the point, at full acceleration within the speed limits, s
    expected_time: float  # and at its own pace on an empty road, s
    can_wait: bool  # whether it can still stop gently before the point
    leader: str | None  # the id of the zone's vehicle ahead of it
    conflicts: tuple[str, ...]  # ids of those from other lanes that it crosses or merges with
    exit_lane: str  # on which it is to leave the zone
    exit_lanes: tuple[str, ...]  # those that it can be given now
    turn: str = "straight"  # at the point: straight, left, right or back
    waiting_time: float = 0.0  # for which it has stood in this zone, in all, s


@dataclass(frozen=True, slots=True)
class ZoneView:
    """One zone, at one moment."""

    id: str
    time: float  # s
    headway: float  # φ, s
    vehicles: tuple[ZoneVehicle, ...]  # the CAVs in their present order, and then the humans

    @property
    def cavs(self) -> tuple[ZoneVehicle, ...]:
        return tuple(each for each in self.vehicles if each.kind == "cav")

    @property
    def order(self) -> tuple[str, ...]:
        return tuple(each.id for each in self.cavs)


@dataclass(frozen=True, slots=True)
class Schedule:
    """A coordinator's answer. Each part is optional, and names vehicles by their ids."""

    order: Sequence[str] = ()  # the first goes first; with none, the times give it
    times: Mapping[str, float] = field(default_factory=dict)  # at each one's next point, s
    lanes: Mapping[str, str] = field(default_factory=dict)  # one of each one's exit_lanes


def checked(answer: object) -> Schedule:
    """A plain copy of an answer. What is wrong in form is an error, and is not overruled."""
    if not isinstance(answer, Schedule):
        raise RunError(
            f"it returned {answer!r:.80}. Return Schedule(order=..., times=..., lanes=...), "
            "or None to keep the last one."
        )
    given: object = answer.order
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise RunError(f"its order is {given!r:.80}. Give a list of vehicles' ids.")
    order = list(given)
    for part, kind, what in (("times", Real, "a time in seconds"), ("lanes", str, "a lane's id")):
        table = getattr(answer, part)
        if not isinstance(table, Mapping):
            raise RunError(f"its {part} are {table!r:.80}. Give a dict from each id to {what}.")
        for name, value in table.items():
            if not isinstance(value, kind):
                raise RunError(f"its {part} give {value!r:.80} to {name!r:.80}. Give {what}.")
    for name in (*order, *answer.times, *answer.lanes):
        if not isinstance(name, str):
            raise RunError(f"it named the vehicle {name!r:.80}. Give the vehicle's id.")
    times = {name: float(time) for name, time in answer.times.items()}
    return Schedule(order, times, dict(answer.lanes))
