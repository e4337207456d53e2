"""Users' code that misbehaves. The guard must keep every vehicle safe in spite of it.

None of it holds a vehicle still for good, so a deadlock is never of its asking.
"""

import copy
import pickle
import random

from ocbf_traci import Barrier, Ocbf, Schedule, View, ZoneView

BARRIERS = ("Unbarred", "Pushy", "Contradictory", "Fickle")
COORDINATORS = ("Shuffling", "LastFirst", "Hasty")
WHIM = random.Random(0)  # seeded anew for each run


class Unbarred(Ocbf):
    """Drops every barrier."""

    def barriers(self, view: View) -> list[Barrier]:
        return []


class Pushy(Ocbf):
    """Demands the speed limit as a least speed, and lets the other barriers act only late."""

    def barriers(self, view: View) -> list[Barrier]:
        return [*super().barriers(view), Barrier("push", view.speed - view.speed_limit, 0.0, 1.0)]

    def class_k(self, value: float) -> float:
        return 50 * value


class Contradictory(Ocbf):
    """Adds rows that no control can meet, two seconds in every ten."""

    def barriers(self, view: View) -> list[Barrier]:
        rows = [Barrier("up", 0.0, -2.0, 1.0), Barrier("down", 0.0, -2.0, -1.0)]
        rows.append(Barrier("hopeless", -1.0, 0.0, 0.0))
        return super().barriers(view) + (rows if view.time % 10 < 2 else [])


class Fickle(Ocbf):
    """Keeps a random half of the barriers, and now and then brakes or works on a copied view."""

    def barriers(self, view: View) -> list[Barrier]:
        if WHIM.random() < 0.02:
            view = pickle.loads(pickle.dumps(copy.deepcopy(view)))
        rows = [row for row in super().barriers(view) if WHIM.random() < 0.5]
        if view.speed > 5 and WHIM.random() < 0.05:
            rows.append(Barrier("brake", 0.0, -20.0, -1.0))
        return rows


class Shuffling:
    """A new order and new lanes at every call, with some left out, doubled, unknown or human."""

    def __call__(self, zone: ZoneView) -> Schedule:
        names = [*(each.id for each in zone.vehicles), "nobody"]
        lanes = {each.id: WHIM.choice((*each.exit_lanes, "nowhere_0")) for each in zone.vehicles}
        return Schedule(order=WHIM.choices(names, k=len(names)), lanes=lanes)


class LastFirst:
    """The farthest goes first, so each follower is to pass its own leader."""

    def __call__(self, zone: ZoneView) -> Schedule:
        return Schedule([each.id for each in sorted(zone.cavs, key=lambda each: -each.distance)])


class Hasty:
    """Times that are past, out of reach or the same for all, and a sudden delay near the line."""

    def __init__(self) -> None:
        self._delayed_to: dict[tuple[str, str], float] = {}

    def __call__(self, zone: ZoneView) -> Schedule | None:
        times = {}
        for each in zone.cavs:
            time = WHIM.choice((zone.time - 10, each.earliest_time - 1, zone.time // 5 * 5 + 5))
            if not each.can_wait:
                time = self._delayed_to.setdefault((each.id, each.junction), zone.time + 6)
            times[each.id] = time
        return Schedule(times=times) if WHIM.random() < 0.8 else None
