"""Find the vehicles that stand and wait for each other, from what the guard holds each one to."""

from collections.abc import Iterator, Mapping

from ocbf_traci.fleet.cav import Cav
from ocbf_traci.safety.constraint import Constraint
from ocbf_traci.safety.sources.ahead import AHEAD
from ocbf_traci.safety.sources.humans import is_being_passed
from ocbf_traci.safety.traversal import Scene, Traversal
from ocbf_traci.traffic.vehicle import Vehicle

DEADLOCK_S = 10.0  # a cycle that has stood this long will not come undone by itself
DEADLOCK_REVIEWS = 3  # and it must be found so often in a row: a driver is slow to set off
SETTING_OFF_MPS = 0.2
QUEUED_M = 5.0  # a human with no more room than this beyond its own minGap is waiting in a queue


def locked(
    cavs: Mapping[Vehicle, Cav], in_the_way: Mapping[Vehicle, Vehicle], scene: Scene
) -> Iterator[Vehicle]:
    """One CAV of each cycle. ``in_the_way`` has those that keep a CAV from changing lane."""
    now = scene.now
    waits: dict[Vehicle, tuple[Vehicle, bool]] = {}  # for whom, and whether only as its follower
    for vehicle, cav in cavs.items():
        if now - vehicle.moved_at > DEADLOCK_S:
            cav.guard.limit(SETTING_OFF_MPS, cav.view_builder.constraints)
            held_by = cav.guard.binding
            if cav.radio and held_by and not _still_holds(held_by, cav.traversal):
                continue  # it waits for a message, and not for a vehicle
            if other := (held_by and held_by.vehicle) or in_the_way.get(vehicle):
                waits[vehicle] = (other, held_by is not None and held_by.name in AHEAD)
    done: set[Vehicle] = set()
    for first in [vehicle for vehicle, (_, follows) in waits.items() if not follows]:
        chain: list[Vehicle] = []
        each: Vehicle | None = first
        while each and each not in chain and each not in done and now - each.moved_at > DEADLOCK_S:
            chain.append(each)
            each = (
                (waits[each][0] if each in waits else None)
                if each.commanded
                else _awaited(each, first, chain, scene)
            )
        if each is first and chain:
            done.update(chain)
            yield first


def _still_holds(heard: Constraint, traversal: Traversal) -> bool:
    return any(
        each.vehicle is heard.vehicle
        for each in traversal.assignment.constraints + traversal.sensed
    )


def _awaited(human: Vehicle, cav: Vehicle, chain: list[Vehicle], scene: Scene) -> Vehicle | None:
    """Whom a driver waits for is not known. One who is in the CAV's way, with free road ahead
    and nobody else to give way to, is taken to be waiting for the CAV."""
    ahead = human.ahead
    if (
        ahead
        and ahead.position - human.position < ahead.vtype.length + human.vtype.min_gap + QUEUED_M
    ):
        return ahead
    link = human.queue.lane.link if human.queue else None
    if link and is_being_passed(scene, link):
        return None
    return cav if chain[-2] is cav else None
