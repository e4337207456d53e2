"""Recover from a run's files each vehicle's way through the zone, and who went before whom."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ocbf_traci.report.tracks import Floats, Track

Lanes = Mapping[int, Mapping[str, Any]]
_MOST_LANES_BETWEEN_SAMPLES = 6
_PLACE_TOLERANCE_M = 0.05


@dataclass
class Stretch:
    """A part of a vehicle's way that is on one lane. Distances count from the zone's start."""

    lane: int
    lane_start_m: float  # where the lane's position 0 is
    start_m: float
    end_m: float = np.inf


@dataclass(frozen=True)
class Passage:
    """How one vehicle went through the zone in the run."""

    record: Mapping[str, Any]
    time_s: Floats
    distance_m: Floats
    speed_mps: Floats
    stretches: list[Stretch]

    def time_at(self, distance_m: Floats | float) -> Floats:
        return np.asarray(np.interp(distance_m, self.distance_m, self.time_s))

    def speed_at(self, distance_m: Floats | float) -> Floats:
        return np.asarray(np.interp(distance_m, self.distance_m, self.speed_mps))

    def distance_at(self, time_s: float) -> float:
        beyond_m = max(0.0, time_s - self.time_s[-1]) * self.speed_mps[-1]
        return float(np.interp(time_s, self.time_s, self.distance_m) + beyond_m)


@dataclass(frozen=True)
class Succession:
    """Two passages, by index, that passed a place one after the other, and where each did."""

    follower: int
    follower_m: float
    leader: int
    leader_m: float


def _lanes_between(lanes: Lanes, first: int, last: int) -> list[int]:
    """The lanes after `first` up to `last`: a short one can lie wholly between two samples."""
    ways: deque[list[int]] = deque([[first]])
    seen = set()
    while ways:
        way = ways.popleft()
        if way[-1] == last:
            return way[1:]
        if way[-1] in seen or way[-1] not in lanes or len(way) > _MOST_LANES_BETWEEN_SAMPLES:
            continue
        seen.add(way[-1])
        lane = lanes[way[-1]]
        # Ways with fewer lane changes are tried first.
        ways.extendleft([*way, ahead] for ahead in lane["next"])
        ways.extend(
            [*way, number]
            for number, other in lanes.items()
            if other["edge"] == lane["edge"] and abs(other["index"] - lane["index"]) == 1
        )
    return [last]


def _stretches(lanes: Lanes, track: Track, distance_m: Floats) -> list[Stretch]:
    lane_start_m = distance_m - track.lane_position_m
    stretches = [Stretch(int(track.lane[0]), lane_start_m[0], 0.0)]
    for sample in np.flatnonzero(np.diff(track.lane)) + 1:
        for number in _lanes_between(lanes, stretches[-1].lane, int(track.lane[sample])):
            before = stretches[-1]
            if before.lane not in lanes or number not in lanes:
                before.end_m = distance_m[sample - 1]
                return stretches
            lane_end_m = before.lane_start_m + lanes[before.lane]["length_m"]
            if lanes[number]["edge"] == lanes[before.lane]["edge"]:
                earliest_m = max(before.start_m, distance_m[sample - 1])
                before.end_m = (earliest_m + min(lane_end_m, distance_m[sample])) / 2
                stretches.append(Stretch(number, before.lane_start_m, before.end_m))
            else:
                before.end_m = lane_end_m
                stretches.append(Stretch(number, lane_end_m, lane_end_m))
    return stretches


def read_passage(record: Mapping[str, Any], track: Track, lanes: Lanes) -> Passage | None:
    """The vehicle's passage; None if the trace never saw it in the zone."""
    inside = np.flatnonzero(np.isfinite(track.zone_position_m))
    if not inside.size:
        return None
    track = Track(*(column[inside[0] :] for column in vars(track).values()))
    distance_m = track.zone_position_m.copy()
    for after in np.flatnonzero(np.isnan(distance_m)):
        both = slice(after - 1, after + 1)
        step_m = track.speed_mps[both].mean() * np.ptp(track.time_s[both])
        distance_m[after] = distance_m[after - 1] + step_m
    stretches = _stretches(lanes, track, distance_m)

    # The entry and the exit are known more exactly than the samples, so they replace near ones.
    ends_s = np.array([record["entry_s"], record["exit_s"]])
    apart = np.abs(track.time_s[:, None] - ends_s).min(axis=1) > 0.01
    exit_speed = np.interp(record["exit_s"], track.time_s, track.speed_mps)
    time_s = np.r_[ends_s, track.time_s[apart]]
    order = np.argsort(time_s)
    return Passage(
        record,
        time_s[order],
        np.maximum.accumulate(np.r_[0.0, record["distance_m"], distance_m[apart]][order]),
        np.r_[record["entry_speed_mps"], exit_speed, track.speed_mps[apart]][order],
        stretches,
    )


def _along_lane(
    passages: list[Passage], users: list[tuple[int, Stretch]], nodes_m: Floats
) -> Iterator[Succession]:
    """For each place where a vehicle is checked on a lane, the last vehicle there before it."""
    checks = [
        (index, distance_m, distance_m - stretch.lane_start_m)
        for index, stretch in users
        for distance_m in {stretch.start_m, *nodes_m[index]}
        if stretch.start_m
        <= distance_m
        < min(stretch.end_m, nodes_m[index, -1] + _PLACE_TOLERANCE_M)
    ]
    if not checks:
        return
    follower, follower_m, position_m = np.array(sorted(checks)).T
    when_s = np.array([passages[int(i)].time_at(m) for i, m, _ in sorted(checks)])
    latest_s = np.full(len(checks), -np.inf)
    leader, leader_m = np.full(len(checks), -1), np.zeros(len(checks))
    for index, stretch in users:
        distance_m = stretch.lane_start_m + position_m
        passed_s = passages[index].time_at(distance_m)
        later = (
            (follower != index)
            & (distance_m >= stretch.start_m - _PLACE_TOLERANCE_M)
            & (distance_m <= stretch.end_m)
            & (passed_s < when_s)
            & (passed_s > latest_s)
        )
        latest_s[later], leader[later], leader_m[later] = passed_s[later], index, distance_m[later]
    for i in np.flatnonzero(leader >= 0):
        yield Succession(int(follower[i]), follower_m[i], int(leader[i]), leader_m[i])


def find_successions(
    passages: list[Passage], nodes_m: Floats, points: list[Mapping[str, Any]]
) -> list[Succession]:
    """The run's order: at each vehicle's nodes, where it joins a lane, and at conflict points."""
    users: dict[int, list[tuple[int, Stretch]]] = defaultdict(list)
    for index, passage in enumerate(passages):
        for stretch in passage.stretches:
            users[stretch.lane].append((index, stretch))
    found = [each for lane in users.values() for each in _along_lane(passages, lane, nodes_m)]
    for point in points:
        passers = {
            index: stretch.lane_start_m + position_m
            for lane, position_m in point["on"]
            for index, stretch in users[lane]
            if stretch.start_m - _PLACE_TOLERANCE_M
            <= stretch.lane_start_m + position_m
            <= min(stretch.end_m, nodes_m[index, -1]) + _PLACE_TOLERANCE_M
        }
        order = sorted(passers, key=lambda index: float(passages[index].time_at(passers[index])))
        found += [Succession(b, passers[b], a, passers[a]) for a, b in pairwise(order)]
    return found
