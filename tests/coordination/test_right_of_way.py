"""What a passing order obliges vehicles to, where the order alone would let two bodies meet."""

from small_roads import EAST, NORTH, built, crossroads
from staged import CAR, Stage

from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.coordination.right_of_way import RightOfWay
from ocbf_traci.safety.giving_way import give_way
from ocbf_traci.step.constraints import GiveWay
from ocbf_traci.step.guard import guard
from testbed.generated_networks import Plan


def in_order(stage, *traversals, gone_on=None):
    """Whom each gives way to, if they get their places in this order. One has gone on by 60 m."""
    entries = {each.vehicle: QueueEntry(each, is_human=False) for each in traversals}
    for entry in entries.values():
        entry.intend(None, stage.sweeps)
    right_of_way = RightOfWay(stage.sweeps, entries)
    if gone_on:
        gone_on.vehicle.x += 60
    right_of_way.begin()
    for entry in entries.values():
        right_of_way.give(entry.reservations[0], is_near=True)
    return [
        {e.follow.leader for e in entry.at_junctions if isinstance(e, GiveWay) and e.headway}
        for entry in entries.values()
    ]


def test_one_that_is_through_does_not_hide_one_that_is_still_to_come():
    stage = Stage(crossroads())
    coming, through = stage.put(EAST, 20, 10), stage.put(EAST, 1, 10)
    crossing = stage.put(NORTH, 40, 10)
    assert coming.vehicle in in_order(stage, coming, through, crossing, gone_on=through)[2]


def test_an_earlier_place_gives_way_to_one_that_cannot():
    stage = Stage(crossroads())
    far, too_near = stage.put(EAST, 80, 10), stage.put(NORTH, 2, 14)
    assert in_order(stage, far, too_near) == [{too_near.vehicle}, set()]


def test_an_earlier_place_holds_where_the_later_one_can_give_way():
    stage = Stage(crossroads())
    far, near = stage.put(EAST, 80, 10), stage.put(NORTH, 16, 10)
    assert in_order(stage, far, near) == [set(), {far.vehicle}]


def test_one_that_stands_on_a_shallow_crossing_is_kept_clear_of_beyond_the_point():
    plan = Plan()
    plan.node("x", 0, 0)
    for name, degrees in zip("abcd", (180, 200, 0, 20), strict=True):
        plan.polar(name, 150, degrees)
        plan.edge(*((name, "x") if name in "ab" else ("x", name)), 1, 14)
    stage = Stage(built(plan))
    traversal, other = stage.put("a-x x-c", 1, 3), stage.put("b-x x-d", 1, 0)
    (link, line), (its_link, its_line) = traversal.trip.links[0], other.trip.links[0]
    overlap = stage.sweeps.overlap(link, CAR.size, its_link, CAR.size)
    other.vehicle.x = its_line + overlap.conflict.at + overlap.lead + 0.9
    owed = give_way(traversal, link, line, line, overlap, other.vehicle, its_line)
    traversal.vehicle.x = line + overlap.conflict.at + 0.01
    assert guard(traversal.limits.safe_set, traversal.vehicle.x, 3.0, 3.0, owed)[0] < 2.5
