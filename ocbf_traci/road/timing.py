"""What a signal's program lets a vehicle know of each of its lights. Times are in seconds."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

GREEN, AMBER, RED = "green", "amber", "red"
# SUMO's other letters all let a vehicle go: with the right of way, without it, or after a stop.
_COLOURS = {"r": RED, "u": RED, "y": AMBER, "Y": AMBER}
FORESEEN_S = 240.0
MOST_PHASES_FORESEEN = 80


def colour_of(letter: str) -> str:
    return _COLOURS.get(letter, GREEN)


class Phase(NamedTuple):
    """One step of a program."""

    state: str  # a letter for each light
    least_s: float
    most_s: float
    successors: tuple[int, ...]  # the phases that can come next

    def colour(self, light: int) -> str:
        return colour_of(self.state[light : light + 1])


class Outlook(NamedTuple):
    """One light's future. Each time is a bound that holds for as long as the program runs."""

    earliest_change: float = -inf  # of its colour
    latest_change: float = inf
    earliest_red: float = -inf
    latest_green: float = inf  # by when it will next turn green
    greens: tuple[tuple[float, float], ...] = ()  # when it may be; after the last, at any time

    @property
    def is_fixed(self) -> bool:
        return self.earliest_change == self.latest_change

    def next_green(self, time: float) -> float:
        """The first moment, from a time on, at which it may be green."""
        for start, end in self.greens:
            if time < end:
                return time if time > start else start
        return time


UNKNOWN = Outlook()


class Timing:
    """Where a signal is in its program. Only the simulator's reader changes it."""

    def __init__(self) -> None:
        self.is_certain = True  # nothing but its program can switch it
        self._phases: Sequence[Phase] = ()
        self._index = 0
        self._ends = (-inf, inf)
        self._outlooks: dict[int, Outlook] = {}

    def move_to(self, phases: Sequence[Phase], index: int, ends: tuple[float, float]) -> None:
        """``ends`` are the earliest and the latest end of that phase. With no phases, nothing is
        known."""
        if phases is not self._phases or (index, ends) != (self._index, self._ends):
            self._phases, self._index, self._ends, self._outlooks = phases, index, ends, {}

    def outlook(self, light: int) -> Outlook:
        if (found := self._outlooks.get(light)) is None:
            found = self._outlooks[light] = self._foresee(light) if self._phases else UNKNOWN
        return found

    def _foresee(self, light: int) -> Outlook:
        now = self._phases[self._index].colour(light)
        starts: dict[str, tuple[float, float]] = {}  # of each colour, after the present one
        greens: list[tuple[float, float]] = []
        horizon = -inf  # from here on, any colour can come
        for phase, (earliest, latest), (horizon, end) in self._coming():  # noqa: B007
            colour = phase.colour(light)
            if colour != now or starts:
                starts.setdefault(colour, (earliest, latest))
            if colour == GREEN:
                joins = greens and earliest <= greens[-1][1]
                greens.append((greens.pop()[0] if joins else earliest, end))
        unknown = (horizon, inf)
        return Outlook(
            *min(starts.values(), default=unknown),
            earliest_red=-inf if now == RED else starts.get(RED, unknown)[0],
            latest_green=starts.get(GREEN, unknown)[1],
            greens=(*greens, unknown),
        )

    def _coming(self) -> Iterator[tuple[Phase, tuple[float, float], tuple[float, float]]]:
        """The phases up to the first choice, each with the bounds of its start and of its end."""
        phase, starts, ends = self._phases[self._index], (-inf, -inf), self._ends
        for _ in range(MOST_PHASES_FORESEEN):
            yield phase, starts, ends
            if len(phase.successors) != 1 or ends[0] > self._ends[0] + FORESEEN_S:
                return
            phase, starts = self._phases[phase.successors[0]], ends
            ends = (starts[0] + phase.least_s, starts[1] + phase.most_s)


def shortest_warning_s(phases: Sequence[Phase], light: int) -> float:
    """The least time from the end of a green to red. Infinite for a light that has no such end."""

    def to_red(index: int, seen: frozenset[int]) -> float:
        phase = phases[index]
        if phase.colour(light) == RED:
            return 0.0
        if phase.colour(light) == GREEN or index in seen:
            return inf
        return phase.least_s + min([to_red(each, seen | {index}) for each in phase.successors])

    ends = (each for phase in phases if phase.colour(light) == GREEN for each in phase.successors)
    return min([to_red(each, frozenset()) for each in ends], default=inf)
