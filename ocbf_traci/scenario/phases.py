"""The order of a signal program's phases, and which of them only clear the junction."""

import copy
import xml.etree.ElementTree as ET
from collections.abc import Collection, Sequence
from itertools import pairwise

_RANKS = {"g": 1, "G": 2}  # a green that gives way, and one that need not


def greens(phase: ET.Element) -> set[int]:
    return {link for link, colour in enumerate(phase.get("state", "")) if colour in _RANKS}


def is_transition(phase: ET.Element) -> bool:
    return not set(phase.get("state", "")).isdisjoint("yYu")


def successors(phases: Sequence[ET.Element]) -> list[list[int]]:
    """The phases that may follow each. Raises ValueError if a `next` names no phase."""
    found = []
    for index, phase in enumerate(phases):
        named = [int(word) for word in phase.get("next", "").split() or ["-1"]]
        if max(named) >= len(phases):
            raise ValueError(named)
        found.append([each if each >= 0 else (index + 1) % len(phases) for each in named])
    return found


def fix_order(program: ET.Element) -> None:
    """Make one cycle of a program that chooses its next phase, with every green in it.

    A static program always takes the first choice, which may never lead to a side road's green.
    The cycle makes only changes that the program allows, so no yellow is lost.
    """
    phases = program.findall("phase")
    onward = successors(phases)
    if all(len(choices) == 1 for choices in onward):
        return
    if all((index + 1) % len(phases) in choices for index, choices in enumerate(onward)):
        for phase in phases:
            phase.attrib.pop("next", None)
        return
    served = [i for i, phase in enumerate(phases) if greens(phase) and not is_transition(phase)]
    walk, home = _tour(onward, served)
    # Phases keep their numbers, which a saved state uses. One that comes twice gets a copy.
    numbers = []
    for step, index in enumerate(walk):
        if index in walk[:step]:
            phases.append(copy.deepcopy(phases[index]))
            program.insert(list(program).index(phases[-2]) + 1, phases[-1])
        numbers.append(len(phases) - 1 if index in walk[:step] else index)
    for number, following in pairwise([*numbers, numbers[home]]):
        phases[number].set("next", str(following))


def is_clearance(phases: Sequence[ET.Element], index: int, walked: Collection[int]) -> bool:
    """Whether a phase holds some back for others to get clear. `walked` are the crossings' links.

    Its state can look like any green, as when a road keeps its green after its walkers' red.
    """
    phase = phases[index]
    if is_transition(phase) or any(_gives_more(other, phase) for other in phases):
        return True
    before = (phases[i] for i, choices in enumerate(successors(phases)) if index in choices)
    return any(
        greens(phase) < greens(each) and not (greens(each) - greens(phase)).isdisjoint(walked)
        for each in before
    )


def _gives_more(one: ET.Element, other: ET.Element) -> bool:
    states = zip(one.get("state", ""), other.get("state", ""), strict=False)
    gains = [_RANKS.get(its, 0) - _RANKS.get(others, 0) for its, others in states]
    return not is_transition(one) and any(gains) and min(gains) >= 0


def _tour(onward: list[list[int]], served: list[int]) -> tuple[list[int], int]:
    """A walk from the first phase through the served ones, and the step to which it returns.

    It leaves out phases from which there is no way back, such as one that only a script ends.
    """
    ways = [_ways_from(start, onward) for start in range(len(onward))]

    def cycle_through(start: int) -> list[int]:
        return [each for each in served if each in ways[start] and start in ways[each]]

    repeated = (each for each in sorted(ways[0]) if each in ways[each])
    home = max(repeated, key=lambda each: len(cycle_through(each)))
    lead_in = [0, *ways[0][home][:-1]] if home else []
    cycle = [home]
    for target in cycle_through(home):
        if target not in cycle:
            cycle += ways[cycle[-1]][target]
    return lead_in + cycle + ways[cycle[-1]][home][:-1], len(lead_in)


def _ways_from(start: int, onward: list[list[int]]) -> dict[int, list[int]]:
    """The shortest way to each phase that can come later, without the start."""
    ways: dict[int, list[int]] = {}
    reached = [start]
    for last in reached:
        for each in onward[last]:
            if each not in ways:
                ways[each] = [*ways.get(last, []), each]
                reached.append(each)
    return ways
