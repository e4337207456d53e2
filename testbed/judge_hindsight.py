"""When somebody came into a CAV's path, and what the CAV's brakes could have done from then."""

import numpy as np

from testbed.judge_bodies import OVERLAP_TOLERANCE_M, Boxes, depth_m
from testbed.judge_input import Trajectories

BESIDE_M = 0.5  # a body this near to the path's side is in the way
LOOK_BACK_S = 15.0
PATH_M = 400.0
BRAKING_SHARES = (1.0, 0.75, 0.5, 0.25)  # a full stop may leave it in the way, where less does not


def came_into_path(rows: Trajectories, cav: int, other: Boxes) -> tuple[int, int]:
    """The step since which a body has been on the path that a CAV drove, before or after its row.

    Also gives the CAV's row at that place, or -1 if the body is not on the path now.
    """
    now, own = rows.step[cav], rows.rows_of(rows.vehicle[cav])
    own = own[np.abs(rows.odometer[own] - rows.odometer[cav]) < PATH_M]
    own = own[np.diff(rows.odometer[own], prepend=-np.inf) > 0]
    other = other.at(
        np.flatnonzero((other.step <= now) & (other.step >= now - LOOK_BACK_S / rows.step_s))
    )
    if not len(other.step):
        return int(now), -1
    # A last stretch straight ahead, for a CAV that never got further.
    path = rows.x[own] + 1j * rows.y[own]
    path = np.append(path, path[-1] + 30j * np.exp(-1j * np.radians(rows.angle[own[-1]])))
    start, along = path[:-1], np.diff(path) + 1e-9
    heading = other.east + 1j * other.north
    front = (other.x + 1j * other.y + other.half_length * heading)[:, None]
    apart = np.abs(front - start - np.clip(((front - start) / along).real, 0, 1) * along)
    clear = apart.min(axis=1) > other.half_width + rows.width[cav] / 2 + BESIDE_M
    if clear[-1]:  # it may touch with its side or rear, and then nothing tells when that began
        return int(other.step[0]), -1
    since = np.flatnonzero(clear)[-1] + 1 if clear.any() else 0
    return int(other.step[since]), int(own[np.argmin(apart[since])])


def braking_helps(
    rows: Trajectories, boxes: Boxes, cav: int, other: Boxes, seen: int, lag_s: float
) -> bool:
    """Whether braking from the step `seen` would have avoided the touch at the CAV's row.

    The CAV keeps to the path that it drove, and the other moves as it did.
    """
    start = rows.row_at(rows.vehicle[cav], min(seen, rows.step[cav]))
    own = rows.rows_of(rows.vehicle[cav])
    own, speed = own[own >= start], rows.speed[start]
    driven_m = np.maximum.accumulate(rows.odometer[own] - rows.odometer[start])
    time_s = (rows.step[own] - rows.step[start]) * rows.step_s
    for share in BRAKING_SHARES:
        braking = share * rows.emergency_braking[cav]
        slowing_s = np.clip(time_s - lag_s, 0, speed / braking)
        braked_m = speed * (np.minimum(time_s, lag_s) + slowing_s) - braking * slowing_s**2 / 2
        # Once it stands, and the real touch is past, the other would have moved otherwise.
        until_s = max(lag_s + speed / braking, time_s[cav - start]) + rows.step_s
        steps = rows.step[own[time_s <= until_s]]
        _, mine, theirs = np.intersect1d(steps, other.step, return_indices=True)
        at_m = np.minimum(braked_m, driven_m)[mine]
        would_be = Boxes(*(np.interp(at_m, driven_m, column[own]) for column in boxes))
        if not (depth_m(would_be, other.at(theirs)) > OVERLAP_TOLERANCE_M).any():
            return True
    return False
