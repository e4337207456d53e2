"""Whether a human is to blame for a CAV's overlap or emergency braking. In doubt the CAV is."""

from functools import cache
from typing import NamedTuple

import numpy as np

from testbed.judge_bodies import OVERLAP_TOLERANCE_M, Boxes, depth_m
from testbed.judge_hindsight import braking_helps, came_into_path
from testbed.judge_input import Floats, Ints, Trajectories
from testbed.judge_road import Road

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
    """Rows are the vehicles', and after them the persons'."""

    def __init__(
        self,
        rows: Trajectories,
        road: Road,
        boxes: Boxes,
        is_cav: np.ndarray,
        leader: Ints,
        gap: Floats,
        lag_s: float,
    ) -> None:
        self._gap, self._boxes, self._lag_s = gap, boxes, lag_s
        self._rows, self._road, self._leader = rows, road, leader
        self._is_cav = np.append(is_cav, np.zeros(len(rows.persons.step), dtype=bool))
        self._party = np.append(rows.vehicle, len(rows.names) + rows.persons.person)
        self._starts = rows.starts
        self._humans = np.flatnonzero(~is_cav[self._starts[:-1]])
        self._passages = cache(self._find_passages)

    def first_touch(self, one: int, two: int) -> tuple[int, int]:
        """SUMO may report a collision some steps after the bodies met."""
        while all(row and self._party[row - 1] == self._party[row] for row in (one, two)):
            before = (self._boxes.at(np.array([row - 1])) for row in (one, two))
            if depth_m(*before)[0] <= OVERLAP_TOLERANCE_M:
                break
            one, two = one - 1, two - 1
        return one, two

    def excuses(self, one: int, two: int) -> bool:
        """Whether a CAV had the way, and no braking would have helped. Rows of the first touch."""
        if self._is_cav[one] == self._is_cav[two]:
            return False
        rows, (cav, other) = self._rows, (one, two) if self._is_cav[one] else (two, one)
        if rows.changed_lane[rows.around(cav, CAUSE_S, SIDEWAYS_S)].any() or rows.first[cav]:
            return False
        stood = bool((rows.speed[rows.around(cav, STOOD_S)] < STANDING_MPS).all())
        if other >= len(rows.step):  # in a junction a person may have the way
            on_road = not self._road.is_internal[rows.lane[cav]]
            return stood or (on_road and self._could_not_help(cav, other))
        if self._came_second_to_a_shared_lane(cav, other):
            return False
        if rows.changed_lane[rows.around(other, SIDEWAYS_S, SIDEWAYS_S)].any():
            if stood and self._stood_by_right(cav, other):
                return True
            return self._is_on_its_road(cav, other) and self._could_not_help(cav, other)
        if rows.speed[other] < STANDING_MPS:
            return False
        # From behind, after following it for a while. At the touch its front may be past the CAV's.
        ahead = self._leader[rows.around(other, CAUSE_S)][:-1]
        if len(ahead) and (ahead >= 0).all() and (rows.vehicle[ahead] == rows.vehicle[cav]).all():
            return stood or not (rows.excess_braking[rows.around(cav, CAUSE_S)] > 0.01).any()
        if stood and self._stood_by_right(cav, other):
            return True
        taken = self._took_way(cav, [rows.vehicle[other]], 0.0, 0.0)
        return bool(taken) and self._could_not_help(cav, other, self._committed(other, taken))

    def _track(self, row: int) -> Boxes:
        return self._boxes.at(np.flatnonzero(self._party == self._party[row]))

    def _could_not_help(self, cav: int, other: int, seen: int | None = None) -> bool:
        """From the step at which the threat was plain: by default, when it came into its path."""
        rows, track = self._rows, self._track(other)
        if seen is None:
            seen = came_into_path(rows, cav, track)[0]
        return not braking_helps(rows, self._boxes, cav, track, seen, self._lag_s)

    def _committed(self, human: int, passage: Passage) -> int:
        """The step from which a human could no longer stop at its line with ordinary braking."""
        rows = self._rows
        row = rows.row_at(rows.vehicle[human], passage.step)
        while not rows.first[row] and not self._can_stop(row - 1, passage.line_m):
            row -= 1
        return int(rows.step[row])

    def _can_stop(self, row: int, at_m: float) -> bool:
        rows, speed = self._rows, self._rows.speed[row]
        needed_m = speed**2 / (2 * rows.braking[row]) - speed * rows.step_s / 2
        return bool(max(needed_m, 0.0) <= at_m - rows.odometer[row] + 0.1)

    def _is_on_its_road(self, cav: int, human: int) -> bool:
        """A human's lane change gives the CAV the way, unless the CAV had to yield to that road."""
        rows = self._rows
        return not self._took_way(human, [rows.vehicle[cav]], 0.0, 0.0)

    def _stood_by_right(self, cav: int, human: int) -> bool:
        """Clear of the junctions, or in one since before the human came and could still stop."""
        rows = self._rows
        if not self._road.is_internal[rows.lane[cav]] and rows.position[cav] >= rows.length[cav]:
            return True
        while not rows.first[cav] and rows.speed[cav - 1] < STANDING_MPS:
            cav -= 1
        if rows.step[self._starts[rows.vehicle[human]]] > rows.step[cav]:
            return True
        then = rows.row_at(rows.vehicle[human], rows.step[cav])
        passed = [
            each for each in self._passages(rows.vehicle[human]) if each.step <= rows.step[human]
        ]
        lines_m = [
            each.line_m
            for each in passed
            if each.link == passed[-1].link and rows.odometer[human] <= passed[-1].clear_m
        ]
        return self._can_stop(then, min([rows.odometer[human], *lines_m]))

    def _came_second_to_a_shared_lane(self, cav: int, human: int) -> bool:
        """On a lane for both directions, the first one in has the way."""
        rows, boxes, is_shared = self._rows, self._boxes, self._road.is_shared
        facing = boxes.east[cav] * boxes.east[human] + boxes.north[cav] * boxes.north[human] < 0
        if not (facing and is_shared[rows.lane[cav]]):
            return False
        entered = []
        for row in (cav, human):
            while not rows.first[row] and is_shared[rows.lane[row - 1]]:
                row -= 1
            entered.append(rows.step[row])
        return bool(entered[0] >= entered[1])

    def human_forced(self, cav: int, forced: np.ndarray, reaction_s: float) -> bool:
        """By a cut-in, emergency braking, or taking its way. `forced` marks CAVs' rows so far."""
        rows, leader = self._rows, self._leader
        for row in rows.around(cav, CAUSE_S):
            ahead = leader[row]
            if ahead < 0 or self._gap[row] - rows.length[ahead] > self._stopping_m(row, reaction_s):
                continue
            if forced[ahead]:  # it is passed down a platoon
                return True
            if not self._is_cav[ahead] and (
                rows.excess_braking[ahead] > 0.01 or self._cut_in(row, ahead)
            ):
                return True
        taken = self._took_way(cav, self._humans, FORESEEN_S, reaction_s)
        return bool(taken) or self._person_stepped_out(cav, reaction_s)

    def _person_stepped_out(self, cav: int, reaction_s: float) -> bool:
        """Into its path between junctions, just now, and too near for ordinary braking."""
        rows = self._rows
        for row in len(rows.step) + np.flatnonzero(rows.persons.step == rows.step[cav]):
            step, place = came_into_path(rows, cav, self._track(row))
            if place < 0 or (rows.step[cav] - step) * rows.step_s > CAUSE_S:
                continue
            then = rows.row_at(rows.vehicle[cav], step)
            beyond_m = np.hypot(
                self._boxes.x[row] - rows.x[place], self._boxes.y[row] - rows.y[place]
            )
            ahead_m = rows.odometer[place] + beyond_m - rows.odometer[then]
            is_near = ahead_m <= self._stopping_m(then, reaction_s)
            if is_near and place >= cav - 1 and not self._road.is_internal[rows.lane[place]]:
                return True
        return False

    def _stopping_m(self, row: int, reaction_s: float) -> float:
        """With ordinary braking. Nothing farther off can force more."""
        rows = self._rows
        speed = rows.speed[rows.around(row, rows.step_s)].max()
        return float(speed * (reaction_s + rows.step_s) + speed**2 / (2 * rows.braking[row]))

    def _cut_in(self, row: int, ahead: int) -> bool:
        """Not a human who was on the lane all along, and only came into view."""
        rows = self._rows
        if rows.first[row] or rows.changed_lane[row]:
            return False
        return bool(rows.first[ahead] or rows.changed_lane[ahead])

    def _took_way(
        self, cav: int, humans: Ints | list[int], early_s: float, late_s: float
    ) -> Passage | None:
        """A human's coming onto a link that gives way to the one that the CAV is on or near."""
        rows, yields = self._rows, self._road.yields
        now, at_m, near_m = rows.step[cav], rows.odometer[cav], self._stopping_m(cav, late_s)
        since, until = now - CAUSE_S / rows.step_s, now + early_s / rows.step_s
        present = [
            human
            for human in humans
            if rows.step[self._starts[human]] <= until
            and rows.step[self._starts[human + 1] - 1] >= since
        ]
        taken = (
            theirs
            for own in self._passages(rows.vehicle[cav])
            if own.line_m - near_m <= at_m <= own.clear_m
            for human in present
            for theirs in self._passages(human)
            if since <= theirs.step <= until
            and (theirs.link, own.link) in yields
            # Where each gives way to the other, the first one in has it.
            and ((own.link, theirs.link) not in yields or own.step < theirs.step)
        )
        return next(taken, None)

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
