"""Who is ahead of whom, along the lanes that each vehicle drove."""

import numpy as np

from testbed.judge_input import Floats, Ints, Trajectories
from testbed.judge_road import Road

LOOK_AHEAD_M = 300.0
BICYCLE_WIDTH_M = 0.7


def leaders(rows: Trajectories, road: Road) -> tuple[Ints, Floats]:
    """For each row: the row of the vehicle ahead along its lanes (or -1), and the gap to it."""
    count, lane_count = len(rows.step), len(road.lanes)
    place = rows.step * lane_count + rows.lane
    order = np.lexsort((rows.position, place))
    place = place[order]
    leader, gap = np.full(count, -1), np.full(count, np.inf)
    followed = np.flatnonzero(place[1:] == place[:-1])
    leader[order[followed]] = order[followed + 1]
    gap[order[followed]] = np.diff(rows.position[order])[followed]

    # The first vehicle of a lane looks along the lanes that it goes on to.
    begins = rows.first | (rows.lane != np.roll(rows.lane, 1))
    stay = np.cumsum(begins) - 1
    paths = []
    for lanes in np.split(rows.lane[begins], np.flatnonzero(rows.first[begins])[1:]):
        driven = tuple(lanes.tolist())
        paths += [road.lanes_ahead(driven[k:], LOOK_AHEAD_M) for k in range(len(driven))]
    depth = max(map(len, paths))
    ahead = np.array([path + (-1,) * (depth - len(path)) for path in paths], dtype=int)
    looking = np.flatnonzero(leader < 0)
    distance = road.lengths[rows.lane[looking]] - rows.position[looking]
    for column in ahead.T:
        lane = column[stay[looking]]
        looking, distance, lane = looking[lane >= 0], distance[lane >= 0], lane[lane >= 0]
        wanted = rows.step[looking] * lane_count + lane
        rearmost = np.minimum(np.searchsorted(place, wanted), count - 1)
        hit = place[rearmost] == wanted
        leader[looking[hit]] = order[rearmost[hit]]
        gap[looking[hit]] = distance[hit] + rows.position[order[rearmost[hit]]]
        looking, distance = looking[~hit], (distance + road.lengths[lane])[~hit]
    return _past_bicycles(rows, road, leader, gap)


def _past_bicycles(
    rows: Trajectories, road: Road, leader: Ints, gap: Floats
) -> tuple[Ints, Floats]:
    """A bicycle shares a lane: with room to pass, it is nobody's leader and follows nobody."""
    is_narrow = rows.width <= BICYCLE_WIDTH_M
    if not is_narrow.any():
        return leader, gap
    left_m, place = np.zeros(len(gap)), rows.x + 1j * rows.y
    for lane in np.unique(rows.lane):
        on = rows.lane == lane
        left_m[on] = road.sideways_m(lane, rows.position[on], place[on])
    driven = np.unique(rows.vehicle * len(road.lanes) + rows.lane)
    next_leader, next_gap, own = leader.copy(), gap.copy(), np.flatnonzero(leader >= 0)
    for _ in rows.names:  # on a ring, all may be clear of each other
        ahead = leader[own]
        is_clear = np.abs(left_m[own] - left_m[ahead]) > (rows.width[own] + rows.width[ahead]) / 2
        own = own[is_clear & (is_narrow[own] | is_narrow[ahead])]
        gap[own] += next_gap[leader[own]]
        leader[own] = next_leader[leader[own]]
        # The one that is passed may look down another road.
        on_its_way = np.isin(rows.vehicle[own] * len(road.lanes) + rows.lane[leader[own]], driven)
        lost = own[~on_its_way | (leader[own] < 0) | (leader[own] == own)]
        leader[lost], gap[lost] = -1, np.inf
        if not len(own := own[leader[own] >= 0]):
            break
    return leader, gap
