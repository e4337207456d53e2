"""Name a fault's cause by its circumstances in the trajectories. The name is a lead, not proof."""

from typing import NamedTuple

import numpy as np

from testbed.faults import Evidence
from testbed.judge import Verdict, who_drives
from testbed.judge_blame import STANDING_MPS
from testbed.judge_leaders import leaders

EFFECTS = {
    "collisions": "collision",
    "cav_overlaps": "overlap",
    "violations": "broken headway",
    "emergency_braking": "excess braking",
}
STANDSTILL = "standstill"  # the effect of every other kind
JUST_S = 3.0
LONGEST_ORDINARY_M, WEAKEST_ORDINARY_MPS2 = 18.75, 3.0
AT_THE_LINE_M = 15.0
BEND_DEGREES = 10.0
LOCKED_S = 10.0


class Cause(NamedTuple):
    """The effect and its most telling circumstance; all that was seen; when it began, or 0."""

    name: str
    evidence: str
    time_s: float = 0.0


def name_cause(kind: str, verdict: Verdict, evidence: Evidence) -> Cause:
    """Of the first fault of a kind."""
    rows, effect = evidence.rows, EFFECTS.get(kind, STANDSTILL)
    if not verdict.rows:
        return Cause(f"{effect}: unknown", "Nobody entered.")
    scenes = [verdict.scenes[each] for each in getattr(verdict, kind, ())]
    scene = min(scenes, key=lambda pair: rows.step[pair[0]], default=None)
    if effect == STANDSTILL:
        scene = _head_of_the_jam(evidence) or scene
    if scene is None:
        return Cause(f"{effect}: unknown", "The trajectories do not show it.")
    at = _Scene(evidence, *scene, is_contact=effect in ("collision", "overlap"))
    seen = at.standstill() if effect == STANDSTILL else at.mishap()
    facts = [fact for fact, holds in seen.items() if holds]
    return Cause(
        f"{effect}: {facts[0] if facts else 'unknown'}",
        "; ".join([f"It began {rows.where(at.row)}", *at.parties(), *facts[1:]]) + ".",
        float(rows.step[at.row] * rows.step_s),
    )


def _head_of_the_jam(evidence: Evidence) -> tuple[int, int] | None:
    """The first of the longest standstills that is not merely a place in a queue."""
    rows = evidence.rows
    still = (rows.speed < STANDING_MPS) & ~rows.first
    starts, ends = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2).T
    lasted_s = (ends - starts) * rows.step_s
    long = lasted_s >= max(LOCKED_S, lasted_s.max(initial=0) / 2)
    if not long.any():
        return None
    leader, gap = leaders(rows, evidence.road)
    starts, last = starts[long], ends[long] - 1
    queues = gap[last] - rows.length[leader[last]] < AT_THE_LINE_M / 2
    first = np.lexsort((rows.step[starts], queues))[0]
    return int(starts[first]), int(leader[starts[first]])


class _Scene:
    """A vehicle's row, and the other party's if it is near enough to matter."""

    def __init__(self, evidence: Evidence, row: int, other: int, is_contact: bool) -> None:
        rows, road = self.rows, self.road = evidence.rows, evidence.road
        self.everywhere = evidence.rules.everywhere
        self.is_cav, self.in_zone, self.handed_over = who_drives(rows, road, evidence.rules)
        self.is_person = other >= len(rows.step)
        if 0 <= other < len(rows.step) and is_contact:
            # The one to look at is the CAV, and of two the faster.
            other, row = sorted((other, row), key=lambda k: (self.is_cav[k], rows.speed[k]))
        self.row, self.before = row, rows.around(row, JUST_S)
        self.last = rows.around(row, rows.step_s)[0]  # whoever drove then made this step
        self.reach_m = AT_THE_LINE_M + JUST_S * rows.speed[self.before].max()
        self.other = other if 0 <= other < len(rows.step) else None
        if self.other is not None and self._apart_m(rows.x[other], rows.y[other]) > self.reach_m:
            self.other = None
        self.both = [row] if self.other is None else [row, other]
        self.lane = int(rows.lane[row])
        self.left_m = road.lengths[self.lane] - rows.position[row]
        own = rows.rows_of(rows.vehicle[row])
        self.ahead = road.lanes_ahead(
            tuple(dict.fromkeys(rows.lane[own[own >= row]].tolist())),
            max(self.reach_m - self.left_m, 0.0),
        )

    def mishap(self) -> dict[str, bool]:
        """The circumstances of a touch, hard braking or a short gap, the most telling first."""
        rows, road, row, other = self.rows, self.road, self.row, self.other
        in_zone = self.in_zone[self.before]
        return {
            "on a lane that both directions share": self._is_at_shared_lane(),
            "just after departure": bool(rows.first[rows.around(row, 1.0)].any()),
            "with a person": self._is_person_near(),
            "after a handover": bool(self.handed_over[rows.around(self.last, 60.0)].any()),
            "after the hand-back": not self.in_zone[self.last] and self._was_in_zone(),
            "with a very long vehicle": rows.length[self.both].max() > LONGEST_ORDINARY_M,
            "at an edge shorter than one step": self._is_at_short_edge(),
            "abreast in one lane": self._is_abreast(),
            "at a lane change": any(
                rows.changed_lane[rows.around(each, JUST_S, 1.5)].any() for each in self.both
            ),
            "with weak brakes": rows.braking[row] < WEAKEST_ORDINARY_MPS2,
            "just after the takeover": bool(in_zone[-1] and not in_zone.all()),
            "behind one that brakes beyond its decel": other is not None
            and rows.excess_braking[rows.around(other, JUST_S)].max() > 0.01,
            "in a junction": any(map(self._is_in_junction, self.both)),
            "where its lane ends": self._is_at_lane_end(),
            "before a junction": bool(road.is_internal[list(self.ahead)].any()),
            "in a bend": np.ptp(np.unwrap(rows.angle[self.before], period=360)) > BEND_DEGREES,
        }

    def standstill(self) -> dict[str, bool]:
        """Where the first vehicle of a jam stands."""
        rows = self.rows
        return {
            "at a lane that both directions share": self._is_at_shared_lane(),
            "with a person": self._is_person_near(),
            "with a very long vehicle near": bool(
                (rows.length[self._near(AT_THE_LINE_M * 3)] > LONGEST_ORDINARY_M).any()
            ),
            "waiting to change lane": self._is_at_lane_end(),
            "in a junction": self._is_in_junction(self.row),
            "at a junction's line": self.left_m < AT_THE_LINE_M,
            "abreast in one lane": self._is_abreast(),
        }

    def _was_in_zone(self) -> bool:
        return bool(self.in_zone[self.rows.around(self.last, 60.0)].any())

    def parties(self) -> list[str]:
        row, rows = self.row, self.rows
        driver = "SUMO's driver"
        if self.in_zone[self.last] and not self.handed_over[self.last]:
            driver = "the plugin or SUMO's driver" if self.everywhere else "the plugin"
        told = [f"{self._what(row)}, driven by {driver}"]
        if self.other is not None:
            told.append(f"the other is {rows.who(self.other)}, {self._what(self.other)}")
        return told

    def _what(self, row: int) -> str:
        kind = "CAV" if self.is_cav[row] else "human"
        return f"a {kind} of {self.rows.length[row]:g} m at {self.rows.speed[row]:.1f} m/s"

    def _apart_m(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.hypot(x - self.rows.x[self.row], y - self.rows.y[self.row])

    def _near(self, within_m: float) -> np.ndarray:
        rows = self.rows
        return (rows.step == rows.step[self.row]) & (self._apart_m(rows.x, rows.y) < within_m)

    def _is_person_near(self) -> bool:
        persons = self.rows.persons
        now = persons.step == self.rows.step[self.row]
        near = self._apart_m(persons.x[now], persons.y[now]) < self.reach_m
        return self.is_person or bool(near.any())

    def _is_at_shared_lane(self) -> bool:
        return bool(self.road.is_shared[[*self.rows.lane[self.both], *self.ahead]].any())

    def _is_in_junction(self, row: int) -> bool:
        rows = self.rows
        own = rows.around(row, 60.0)
        covered = own[rows.odometer[own] >= rows.odometer[row] - rows.length[row]]
        return bool(self.road.is_internal[rows.lane[covered]].any())

    def _is_at_short_edge(self) -> bool:
        rows, road = self.rows, self.road
        lanes = [self.lane, *self.ahead]
        step_m = rows.speed[self.before].max() * rows.step_s
        return bool((~road.is_internal[lanes] & (road.lengths[lanes] < step_m)).any())

    def _is_abreast(self) -> bool:
        rows, row, other = self.rows, self.row, self.other
        if other is None or rows.lane[other] != self.lane:
            return False
        one, two = rows.around(row, JUST_S)[0], rows.around(other, JUST_S)[0]
        apart_m = rows.position[two] - rows.position[one]
        return rows.lane[one] == rows.lane[two] and -rows.length[one] < apart_m < rows.length[two]

    def _is_at_lane_end(self) -> bool:
        """Its lane leads nowhere, or it left the lane sideways in the end."""
        rows, road = self.rows, self.road
        if self.left_m > self.reach_m or road.edges[self.lane] in road.last_edges:
            return False
        own = rows.rows_of(rows.vehicle[self.row])
        later = own[(own > self.row) & (rows.lane[own] != self.lane)]
        return road.is_dead_end(self.lane) or bool(rows.changed_lane[later[:1]].any())
