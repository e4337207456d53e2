"""What a coordinator tells vehicles that are put at a junction or a weave by hand."""

import functools
from graphlib import TopologicalSorter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_roads import EAST, NORTH, WEST, crossroads, weave
from staged import CAR, LORRY, Stage, held_behind, lines, owed

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)
WAYS = [f"{start}-x x-{end}" for start in "nesw" for end in "nesw" if start != end]


@pytest.fixture
def junction():
    return Stage(crossroads(), controller="slot")


def test_the_one_that_can_be_there_sooner_goes_first_whatever_the_signs_say(junction):
    main, side = junction.put(EAST, 120, 14), junction.put(NORTH, 90, 14)
    junction.review()
    assert (owed(main), owed(side)) == ({side.vehicle}, set())


def test_those_whose_ways_do_not_meet_owe_each_other_nothing(junction):
    traversals = junction.put(EAST, 60, 14), junction.put(WEST, 60, 14)
    junction.review()
    assert [owed(each) | lines(each) for each in traversals] == [set(), set()]


@pytest.mark.parametrize(("to_go", "goes_first"), [(120, False), (15, True)])
def test_a_priority_holds_only_over_one_that_can_still_give_way(to_go, goes_first):
    stage = Stage(crossroads(), order=lambda entrant: float(entrant.lane != "s-x_0"))
    favoured, other = stage.put(NORTH, 140, 14), stage.put(EAST, to_go, 14)
    stage.review()
    assert bool(owed(favoured)) == goes_first != bool(owed(other))


def test_two_queues_take_turns(junction):
    traversals = [junction.put(way, 2 + 8 * k, 0) for k in range(3) for way in (EAST, NORTH)]
    junction.review()
    traversals.sort(key=lambda each: min(each.assignment.ranks.values()))
    lanes = [each.vehicle.lane_id for each in traversals]
    assert lanes == lanes[:2] * 3


def queue_beyond(stage, free_m):
    """Four that stand on the road to the east, with this much of it free behind them."""
    length = stage.network.lanes["x-e_0"].length
    return [stage.vehicle("x-e_0", length - free_m - 5 - 7.5 * k, 0.0) for k in range(4)]


def test_the_room_beyond_goes_to_one_vehicle_and_the_next_holds_up_nobody(junction):
    queue_beyond(junction, 18)
    first, second = junction.put(EAST, 5, 0), junction.put(EAST, 13, 0)
    across = junction.put(NORTH, 60, 10)
    junction.review()
    assert ["no room" in lines(each) for each in (first, second)] == [False, True]
    assert second.vehicle not in owed(across)
    assert across.assignment.ranks


def test_a_queue_that_is_about_to_move_counts_as_room(junction):
    head, traversal = queue_beyond(junction, 3)[-1], junction.put(EAST, 5, 0)
    junction.review()
    assert "no room" in lines(traversal)
    head.v = 0.5
    junction.review()
    assert "no room" not in lines(traversal)
    assert traversal.assignment.ranks


def assert_no_cycle(traversals):
    TopologicalSorter({each.vehicle: held_behind(each) for each in traversals}).prepare()


@functools.cache
def shared_stage(net, controller):
    return Stage(net, controller=controller)


def traffic(ways):
    """Each has a way, a gap to the one before it on its lane, a speed and a vtype."""
    one = st.tuples(
        st.sampled_from(ways), st.floats(0, 15), st.floats(0, 14), st.sampled_from([CAR, LORRY])
    )
    return st.lists(one, min_size=2, max_size=9)


def lined_up(stage, vehicles):
    stage.clear()
    taken, traversals = {}, []
    for (edges, lane), gap, speed, vtype in vehicles:
        key = (edges.split()[0], lane)
        to_go = taken.get(key, 8.0) + gap  # nobody starts where a lorry's body would sweep
        if to_go < 130:
            traversals.append(stage.put(edges, to_go, speed, lane, vtype))
            taken[key] = to_go + vtype.length + 1
    stage.review()
    return traversals


@SEEDED
@given(traffic([(way, 0) for way in WAYS]), st.sampled_from(["ocbf", "slot"]))
def test_at_a_junction_every_two_that_could_touch_have_an_order_with_no_cycle(vehicles, controller):
    stage = shared_stage(crossroads(), controller)
    traversals = lined_up(stage, vehicles)
    assert_no_cycle(traversals)
    before = {traversal.vehicle: owed(traversal) for traversal in traversals}
    for vehicle in TopologicalSorter(before).static_order():
        before[vehicle] = before[vehicle].union(*(before[each] for each in before[vehicle]))
    going = [(each.vehicle, each.trip.links[0][0]) for each in traversals if each.assignment.ranks]
    assert going
    for one, link in going:
        for other, its_link in going:
            if one is not other and stage.sweeps.overlap(
                link, one.vtype.size, its_link, other.vtype.size
            ):
                assert one in before[other] or other in before[one]
    assert all(each.assignment.ranks or lines(each) for each in traversals)


ON_THE_WEAVE = [(f"j-k k-{end}", lane) for end in "cd" for lane in (0, 1)]


@SEEDED
@given(traffic(ON_THE_WEAVE), st.sampled_from(["ocbf", "slot"]))
def test_on_a_weave_the_order_has_no_cycle(vehicles, controller):
    assert_no_cycle(lined_up(shared_stage(weave(), controller), vehicles))


def test_two_that_swap_lanes_agree_on_who_leads():
    stage = Stage(weave())
    ahead, behind = stage.put("j-k k-c", 150, 15, lane=0), stage.put("j-k k-d", 152, 15, lane=1)
    stage.review()
    assert (owed(ahead), owed(behind)) == (set(), {ahead.vehicle})


def test_one_that_joins_falls_in_between_those_that_it_is_level_with():
    stage = Stage(weave())
    first = stage.put("j-k k-c", 120, 15, lane=1)
    joiner = stage.put("j-k k-c", 150, 15, lane=0)
    last = stage.put("j-k k-c", 180, 15, lane=1)
    stage.review()
    assert owed(first) == set()
    assert owed(joiner) == {first.vehicle}
    assert owed(last) == {first.vehicle, joiner.vehicle}
    assert lines(joiner) == {"lane end"}
