"""Whether a human is to blame for a CAV's overlap or emergency braking. In doubt the CAV is."""

from functools import cache
from typing import NamedTuple

import numpy as np

from testbed.judge_input import Floats, Ints, Road, Trajectories

STANDING_MPS = 0.1
STOOD_S = 1.0  # a vehicle that stopped just now may have stopped in somebody's way
CAUSE_S = 4.0  # what a human did longer ago than this, a CAV has had time to answer
FORESEEN_S = 2.0  # a CAV can see this early that a human will not give way
SIDEWAYS_S = 1.5  # bodies touch this long before or after the lane's name changes


class Passage(NamedTuple):
    """A vehicle comes onto a link, or onto its second half after waiting in the junction."""

    link: int
    step: int
    line_m: float  # on the vehicle's odometer
    clear_m: float


class Blame:
    def __init__(
        self, rows: Trajectories, road: Road, is_cav: np.ndarray, leader: Ints, gap: Floats
    ) -> None:
        self._gap = gap
        self._rows, self._road, self._is_cav, self._leader = rows, road, is_cav, leader
        self._starts = np.append(np.flatnonzero(rows.first), len(rows.step))
        self._humans = np.flatnonzero(~is_cav[self._starts[:-1]])
        self._passages = cache(self._find_passages)

    def human_hit(self, cav: int, human: int) -> bool:
        """Whether the human drove into a CAV that stood or had the way. Rows of the first touch."""
        rows = self._rows
        before = self._around(cav, CAUSE_S)
        if rows.changed_lane[self._around(cav, CAUSE_S, SIDEWAYS_S)].any() or rows.first[cav]:
            return False
        if rows.changed_lane[self._around(human, SIDEWAYS_S, SIDEWAYS_S)].any():
            return True
        if rows.speed[human] < STANDING_MPS:
            return False
        if (rows.speed[self._around(cav, STOOD_S)] < STANDING_MPS).all():
            return True
        # From behind, after following it for a while. At the touch its front may be past the CAV's.
        ahead = self._leader[self._around(human, CAUSE_S)][:-1]
        if len(ahead) and (ahead >= 0).all() and (rows.vehicle[ahead] == rows.vehicle[cav]).all():
            return not (rows.excess_braking[before] > 0.01).any()
        return self._took_way(cav, [rows.vehicle[human]], 0.0, 0.0)

    def human_forced(self, cav: int, forced: np.ndarray, reaction_s: float) -> bool:
        """By a cut-in, emergency braking, or taking its way. `forced` marks CAVs' rows so far."""
        rows, leader = self._rows, self._leader
        for row in self._around(cav, CAUSE_S):
            ahead = leader[row]
            if ahead < 0 or self._gap[row] - rows.length[ahead] > self._stopping_m(row, reaction_s):
                continue
            if forced[ahead]:  # it is passed down a platoon
                return True
            if not self._is_cav[ahead] and (
                rows.excess_braking[ahead] > 0.01 or self._cut_in(row, ahead)
            ):
                return True
        return self._took_way(cav, self._humans, FORESEEN_S, reaction_s)

    def _stopping_m(self, row: int, reaction_s: float) -> float:
        """With ordinary braking. Nothing farther off can force more."""
        rows = self._rows
        speed = rows.speed[self._around(row, rows.step_s)].max()
        return float(speed * (reaction_s + rows.step_s) + speed**2 / (2 * rows.braking[row]))

    def _cut_in(self, row: int, ahead: int) -> bool:
        """Not a human who was on the lane all along, and only came into view."""
        rows = self._rows
        if rows.first[row] or rows.changed_lane[row]:
            return False
        return bool(rows.first[ahead] or rows.changed_lane[ahead])

    def _took_way(self, cav: int, humans: Ints | list[int], early_s: float, late_s: float) -> bool:
        """A human came onto a link that gives way to the one that the CAV is on or is close to."""
        rows, yields = self._rows, self._road.yields
        now, at_m, near_m = rows.step[cav], rows.odometer[cav], self._stopping_m(cav, late_s)
        since, until = now - CAUSE_S / rows.step_s, now + early_s / rows.step_s
        present = [
            human
            for human in humans
            if rows.step[self._starts[human]] <= until
            and rows.step[self._starts[human + 1] - 1] >= since
        ]
        return any(
            since <= theirs.step <= until
            and (theirs.link, own.link) in yields
            # Where each gives way to the other, the first one in has it.
            and ((own.link, theirs.link) not in yields or own.step < theirs.step)
            for own in self._passages(rows.vehicle[cav])
            if own.line_m - near_m <= at_m <= own.clear_m
            for human in present
            for theirs in self._passages(human)
        )

    def _find_passages(self, vehicle: int) -> list[Passage]:
        rows, road = self._rows, self._road
        own = np.arange(self._starts[vehicle] + 1, self._starts[vehicle + 1])
        passages = []
        for row in own[road.edges[rows.lane[own]] != road.edges[rows.lane[own - 1]]]:
            lane = rows.lane[row]
            if (link := road.link_between(rows.lane[row - 1], lane)) is not None:
                line_m = rows.odometer[row] - rows.position[row]
                inside_m = road.lengths[lane] if road.lanes[lane].startswith(":") else 0.0
                clear_m = line_m + inside_m + rows.length[row]
                passages.append(Passage(link, rows.step[row], line_m, clear_m))
        return passages

    def _around(self, row: int, before_s: float, after_s: float = 0.0) -> Ints:
        """The same vehicle's rows."""
        rows = self._rows
        start, end = self._starts[rows.vehicle[row] : rows.vehicle[row] + 2]
        back, on = (int(np.ceil(span_s / rows.step_s)) for span_s in (before_s, after_s))
        return np.arange(max(start, row - back), min(end, row + on + 1))
