"""The colours that a road's signals showed, for the time-space diagrams."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from ocbf_traci.report.run.roads import Road
from ocbf_traci.road.timing import AMBER, GREEN, RED, colour_of

# Okabe and Ito's. Red is also drawn thickest, so that it shows in grey.
_LOOKS = {GREEN: ("#009e73", 1.5), AMBER: ("#e69f00", 2.5), RED: ("#d55e00", 4.0)}


class Spell(NamedTuple):
    """A time in which one light kept its colour."""

    place_m: float  # along the road
    from_s: float
    to_s: float
    colour: str
    width: float


def spells(
    road: Road, phases: Mapping[str, Sequence[Any]], from_s: float, to_s: float
) -> Iterator[Spell]:
    """`phases` has each signal's switches, as in road.json."""
    for place_m, signal, light in road.lights:
        switches = [*phases.get(signal, ()), (to_s, "")]
        for (start_s, state), (end_s, _) in pairwise(switches):
            if (start_s := max(start_s, from_s)) < (end_s := min(end_s, to_s)):
                yield Spell(place_m, start_s, end_s, *_LOOKS[colour_of(state[light : light + 1])])
