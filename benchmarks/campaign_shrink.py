"""Make a failing case smaller, for as long as the same kind of fault stays."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil

from benchmarks.campaign_cases import Case

KEPT = ("seed", "step")  # without its step, a case takes more steps and not fewer
SHORTEST_S = 4


def shrink(case: Case, still_fails: Callable[[Case], bool], fault_s: float, limit_s: float) -> Case:
    """The smallest that is found. No trial starts after `limit_s`. `fault_s` is when it failed."""
    deadline, tried = time.monotonic() + limit_s, {str(case)}

    def take(smaller: Case) -> bool:
        nonlocal case
        if str(smaller) in tried or time.monotonic() >= deadline:
            return False
        tried.add(str(smaller))
        if fails := still_fails(smaller):
            case = smaller
        return fails

    # Who departs after the fault cannot have caused it.
    if 0 < fault_s < case.departures_s[1] - 1:
        take(case.departing(case.departures_s[0], ceil(fault_s) + 1))
    before = None
    while case != before:
        before = case
        while any(map(take, _shorter(case))):  # first, since it makes the other trials quicker
            pass
        for key in [*case.settings, *case.variation]:
            if key not in KEPT:
                take(_without(case, key))
    return case


def _shorter(case: Case) -> Iterator[Case]:
    begin_s, end_s = case.departures_s
    for share in (0.75, 0.5, 0.25):
        cut_s = round(share * (end_s - begin_s))
        if end_s - begin_s - cut_s >= SHORTEST_S:
            if case.generated:  # a shipped scenario's arrivals always begin at 0
                yield case.departing(begin_s + cut_s, end_s)
            yield case.departing(begin_s, end_s - cut_s)


def _without(case: Case, key: str) -> Case:
    settings, variation = (
        {name: value for name, value in each.items() if name != key}
        for each in (case.settings, case.variation)
    )
    return replace(case, settings=settings, variation=variation)
