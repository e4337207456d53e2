"""Schedule a merge with a mixed-integer program: who goes when, for the least total delay.

ocbf-traci run --scenario single-lane --coordinator examples/own_coordinator.py:Milp
"""

from itertools import combinations

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import ocbf_traci

LONGEST_DELAY_S = 100.0


class Milp:
    """Minimise the sum of the passing times. For each two vehicles that conflict, a binary variable
    says which goes first. The nearest `most` vehicles are scheduled, and the rest follow them."""

    def __init__(self, margin=0.15, most=8):
        self.margin, self.most = margin, most
        self.scheduled = set()

    def __call__(self, zone):
        coming = [each for each in zone.cavs if each.distance > 0]
        cavs = sorted(coming, key=lambda each: each.distance)[: self.most]
        index, n = {each.id: i for i, each in enumerate(cavs)}, len(cavs)
        if index.keys() <= self.scheduled:
            return None  # the last schedule stands
        pairs = [(i, j) for i, j in combinations(range(n), 2) if cavs[j].id in cavs[i].conflicts]
        unit, gap = np.eye(n + len(pairs)), zone.headway + self.margin
        soonest = [each.expected_time - zone.time for each in cavs]
        latest = max(soonest) + LONGEST_DELAY_S
        big, rows = latest + gap, []
        for j, each in enumerate(cavs):
            if each.leader in index:
                rows.append(LinearConstraint(unit[j] - unit[index[each.leader]], lb=gap))
        present = zone.order.index
        for k, (i, j) in enumerate(pairs, start=n):  # the variable k is 1 if j goes before i
            rows.append(LinearConstraint(unit[j] - unit[i] + big * unit[k], gap, big - gap))
            if not (cavs[i].can_wait and cavs[j].can_wait):  # it is too late to swap them
                first = float(present(cavs[j].id) < present(cavs[i].id))
                rows.append(LinearConstraint(unit[k], first, first))
        is_time = np.arange(len(unit)) < n
        bounds = Bounds([*soonest, *[0] * len(pairs)], np.where(is_time, latest, 1))
        best = milp(is_time, constraints=rows, integrality=~is_time, bounds=bounds)
        if not best.success:
            return None
        self.scheduled = set(index)
        times = {each.id: zone.time + best.x[i] for i, each in enumerate(cavs)}
        order = sorted(zone.cavs, key=lambda each: (each.distance > 0, times.get(each.id, np.inf)))
        return ocbf_traci.Schedule(order=[each.id for each in order], times=times)


if __name__ == "__main__":
    for name, coordinator in (("first come first served", None), ("scheduled", Milp)):
        summary = ocbf_traci.run("single-lane", coordinator=coordinator, duration=45).summary
        print(
            f"{name}: objective {summary['mean']['objective']:.2f},",
            f"{summary['safety']['collisions']} collisions",
        )
