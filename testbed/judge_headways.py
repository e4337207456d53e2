"""The judge's check of headways, and of who is to blame for a short one."""

import numpy as np

from testbed.judge_input import Floats, Ints, Trajectories
from testbed.judge_verdict import Rules, Verdict

HEADWAY_TOLERANCE_M = 0.01
HUMAN_BRAKING_MPS2 = 9.0
TAKEOVER_SLACK_M = 0.5  # noise can carry a vehicle this far in before its first command acts


def judge_headways(
    rows: Trajectories,
    rules: Rules,
    is_cav: np.ndarray,
    driven: np.ndarray,
    leader: Ints,
    gap: Floats,
    verdict: Verdict,
) -> None:
    """Blame each spell inside the headway on a takeover, a cut-in or the CAV itself.

    A spell is not blamed on the CAV only if it had no safe state since the takeover or the cut-in.
    """
    headway = np.full(len(gap), rules.headway_s)
    if rules.platoon_headway_s is not None:
        headway[is_cav[leader]] = min(rules.platoon_headway_s, rules.headway_s)
    margin = gap - headway * rows.speed - rules.standstill_gap_m
    inside = driven & (margin < -HEADWAY_TOLERANCE_M)
    if not inside.any():
        return
    lost_m = rules.reaction_s * np.maximum(rows.speed - rows.speed[leader], 0.0)
    reserve = np.minimum(margin - lost_m, gap - _gap_to_brake(rows, rules, headway, leader, is_cav))
    takeover = driven & (rows.first | ~np.roll(driven, 1))
    ahead = np.where(leader < 0, -1, rows.vehicle[leader])
    new_pair = takeover | (ahead != np.roll(ahead, 1))
    paired_at = np.maximum.accumulate(np.where(new_pair, np.arange(len(gap)), 0))
    ends = np.append(np.flatnonzero(~inside | new_pair), len(gap))

    blamed: dict[tuple[int, int], None] = {}
    last_blame = verdict.violations
    for row in np.flatnonzero(inside & (new_pair | ~np.roll(inside, 1))):
        since = paired_at[row]
        other = leader[since]
        slack = 0.0 if inside[since:row].any() else TAKEOVER_SLACK_M
        by_sumo = rows.first[other] or not driven[other] or takeover[other]
        if (reserve[since:row] >= slack).any():
            blame = verdict.violations
        elif takeover[since]:
            departed = rules.own_departures and rows.first[since]
            blame = verdict.violations if departed else verdict.inherited
        elif rows.changed_lane[since]:
            blame = verdict.violations
        elif inside[since - 1] and gap[since] > gap[since - 1]:
            blame = last_blame  # the leader left, and showed the next one
        elif not is_cav[other] or (by_sumo and not rules.own_departures):
            blame = verdict.cut_ins
        else:
            blame = verdict.violations
        last_blame = blame
        if (id(blame), rows.vehicle[row]) not in blamed:
            blamed[id(blame), rows.vehicle[row]] = None
            worst = row + np.argmin(margin[row : ends[np.searchsorted(ends, row, "right")]])
            depth = f"goes {-margin[worst]:.2f} m inside its headway to {rows.who(leader[row])}"
            verdict.note(blame, f"{rows.where(row)} {depth}", row, leader[row])


def _gap_to_brake(
    rows: Trajectories, rules: Rules, headway: Floats, leader: Ints, is_cav: np.ndarray
) -> Floats:
    """The gap from which full braking just keeps the headway if the leader brakes fully too."""
    own = np.minimum(rows.braking, rules.braking_mps2)
    other = np.maximum(own, np.where(is_cav[leader], own[leader], HUMAN_BRAKING_MPS2))
    speed, leader_speed = rows.speed, rows.speed[leader]
    closing = speed**2 / (2 * own) - leader_speed**2 / (2 * other) + headway**2 * own / 2
    closing += speed * rules.reaction_s
    leader_stops_first = rules.reaction_s + speed / own - headway > leader_speed / other
    return rules.standstill_gap_m + np.where(leader_stops_first, closing, 0.0)
