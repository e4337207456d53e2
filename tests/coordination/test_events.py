"""An event changes the duties of those that it affects, and leaves all others as they are."""

from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_roads import EAST, MAIN, NORTH, SIDE, WEST, crossroads, merge
from staged import Stage, owed

from ocbf_traci.coordination.policies import Planner
from ocbf_traci.coordination.slot.slots import SlotPlanner

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)
BOTH = pytest.mark.parametrize("controller", ["ocbf", "slot"])
WAYS = [f"{start}-x x-{end}" for start in "nesw" for end in "nesw" if start != end]


@cache
def junction(controller):
    return Stage(crossroads(), controller=controller)


def three_in_order(controller):
    stage = junction(controller)
    stage.clear()
    earlier = [stage.put(EAST, 70, 12), stage.put(NORTH, 80, 12), stage.put(WEST, 90, 12)]
    stage.review()
    assert all(owed(each) for each in earlier[1:])
    return stage, earlier


def duties_of(traversals):
    return [each.assignment.duties for each in traversals]


def are_the_same(these, those):
    return all(one is other for one, other in zip(these, those, strict=True))


@BOTH
def test_a_newcomer_that_comes_last_leaves_the_earlier_cavs_alone(controller, monkeypatch):
    stage, earlier = three_in_order(controller)
    before, planned = duties_of(earlier), []
    planner = SlotPlanner if controller == "slot" else Planner
    plan = planner.plan

    def noting(self, entry, duties):
        planned.append(entry.traversal)
        return plan(self, entry, duties)

    monkeypatch.setattr(planner, "plan", noting)
    newcomer = stage.put("n-x x-s", 140, 12)
    stage.decide()
    assert planned == [newcomer]
    assert are_the_same(duties_of(earlier), before)
    assert owed(newcomer) >= {earlier[0].vehicle, earlier[2].vehicle}


def test_a_newcomer_that_goes_first_is_given_way_to_at_once():
    stage, earlier = three_in_order("slot")
    newcomer = stage.put("n-x x-s", 55, 14)
    stage.decide()
    assert newcomer.vehicle in owed(earlier[0])


def test_slot_goes_back_on_a_lane_within_a_second_though_the_order_is_settled():
    stage = Stage(merge(after_m=100, lanes=2), controller="slot")
    on_the_road = stage.put(MAIN, 300, 15, lane=0)
    stage.review()
    assert on_the_road.assignment.change is None
    stage.put(SIDE, 300, 15)  # abreast of it, and bound for its lane
    stage.decide()
    assert stage.coordinator.due_s <= stage.scene.now + 1
    stage.review(1.0)
    assert on_the_road.assignment.change is not None


@pytest.mark.parametrize(("past_due_m", "is_kept"), [(-5, True), (5, False)])
def test_an_overdue_lane_change_is_given_up_for_traffic_from_behind(past_due_m, is_kept):
    """Or the CAV would stand with an empty lane ahead, and let one after another pass."""
    stage = Stage(merge(after_m=100, lanes=2), controller="slot")
    passer = stage.put(MAIN, 290, 25, lane=1)
    changer = stage.put(MAIN, 300, 15, lane=0)
    stage.put(SIDE, 300, 15)
    stage.review()
    changer.vehicle.x, changer.vehicle.v = changer.assignment.change.point + past_due_m, 2.0
    stage.review()
    assert passer.vehicle in owed(changer)
    stage.coordinator.give_up_late_change(changer)
    assert (changer.assignment.change is not None) == is_kept


@BOTH
def test_a_review_in_which_nothing_has_changed_replaces_no_duties(controller):
    stage, traversals = three_in_order(controller)
    traversals.append(stage.put(EAST, 120, 12))
    stage.review()
    told, sensed = duties_of(traversals), [each.sensed for each in traversals]
    assert sensed[-1].constraints
    stage.review()
    assert are_the_same(duties_of(traversals), told)
    assert are_the_same([each.sensed for each in traversals], sensed)


@BOTH
@SEEDED
@given(st.lists(st.tuples(st.sampled_from(WAYS), st.floats(0, 25), st.floats(0, 14)), max_size=8))
def test_the_order_after_an_arrival_is_that_of_a_full_review(controller, arrivals):
    def outcomes(in_full):
        stage, taken, traversals = junction(controller), {}, []
        stage.clear()
        for way, gap, speed in arrivals:
            if (to_go := taken.get(way[0], 50.0) + gap) < 140:
                taken[way[0]] = to_go + 20
                traversals.append(stage.put(way, to_go, speed))
                if in_full:
                    stage.coordinator.review_all()
                stage.decide()
                yield [
                    (each.assignment.ranks, sorted(other.id for other in owed(each)))
                    for each in traversals
                ]

    assert list(outcomes(in_full=False)) == list(outcomes(in_full=True))
