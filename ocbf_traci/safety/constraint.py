"""The one form of everything that holds a CAV back. Places are on that CAV's odometer."""

from dataclasses import dataclass
from math import inf

from ocbf_traci.traffic.vehicle import Vehicle

# How hard the guard may brake to keep a constraint.
EMERGENCY = 0  # as hard as the vehicle can
RESTORING = 1  # so for the bodies; a headway that is short already grows back gently
ORDINARY = 2  # at the vehicle's ordinary limit
GENTLE = 3  # just enough to have the gap by ``point``
ADVISORY = 4  # not at all: only the controller heeds it

WHOLE_WITHIN_M = 0.005  # a headway that is short by no more still counts as kept
LINE_MARGIN_M = 0.2  # a vehicle that stops for a line stays this far short of it


@dataclass(eq=False, slots=True)
class Constraint:
    """Stay behind a vehicle, or be able to stop at a line. Where it has both, either will do."""

    name: str
    vehicle: Vehicle | None = None
    shift: float = 0.0  # the gap to that vehicle, front to front, is vehicle.x + shift − x
    body: float = 0.0  # the least gap at which the two cannot touch
    headway: float = 0.0  # s; with none, only the bodies are kept apart
    line: float = -inf
    point: float = inf  # where the headway is due, if not everywhere
    until: float = inf  # it lapses here
    cleared: float = inf  # beyond this, on its own odometer, the other's body is out of the way
    braking: int = EMERGENCY
    early: bool = False  # the line is approached with comfortable braking
    place: str = ""  # the name of the point
    partner_from: float = inf  # from here on the controller sees the vehicle among its merges
    is_unplanned: bool = False  # another in the list implies it, or its time cannot be foreseen
    by_radio: bool = False  # the vehicle is known from messages, and not from sensors
    swing: float = 0.0  # the part of ``body`` that is for a bend, and is worth no emergency
    then: "Constraint | None" = None  # what holds once it has lapsed


def stop_at(name: str, line: float) -> Constraint:
    """No such line is a vehicle, so none is worth more than ordinary braking."""
    return Constraint(name, line=line, braking=ORDINARY, early=True)
