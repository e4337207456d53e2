"""A CAV enters a crossing only if it will be able to leave it."""

import functools

import pytest
from small_roads import EAST, built, crossroads
from staged import LORRY, Stage, constraints, lines

from ocbf_traci.coordination.junction_order import NO_ROOM
from ocbf_traci.step.constraints import GiveWay
from testbed.generated_networks import Plan

ONWARD = "w-x x-y y-e"


@functools.cache
def two_crossings(apart_m, second="priority"):
    """The road from w to e crosses one street at x, and another at y."""
    plan = Plan()
    for name, x, rule in (("x", 0, "priority"), ("y", apart_m, second)):
        plan.node(name, x, 0, rule)
        for end, y in (("n", 100), ("s", -100)):
            plan.node(end + name, x, y)
        plan.edge("s" + name, name, 1, 14)
        plan.edge(name, "n" + name, 1, 14)
    plan.node("w", -150, 0)
    plan.node("e", apart_m + 150, 0)
    for ends in ("wx", "xy", "ye"):
        plan.edge(*ends, 1, 14, 2)
    return built(plan)


def test_a_cav_does_not_follow_a_driver_who_stands_in_the_junction():
    stage = Stage(crossroads(), penetration=0.5)
    stage.vehicle(stage.link("w-x_0", "x-e").via[0].id, 1, 0.0)
    cav = stage.put(EAST, 2, 0.0)
    stage.review()
    assert NO_ROOM in lines(cav)


@pytest.mark.parametrize(("speed", "is_held"), [(3.0, True), (10.0, False)])
def test_a_short_road_that_is_full_of_slow_traffic_has_no_room(speed, is_held):
    stage = Stage(two_crossings(36))
    for to_go in (1, 9, 17):
        stage.vehicle("x-y_0", to_go, speed)
    cav = stage.put(ONWARD, 2, 0.0)
    stage.review()
    assert (NO_ROOM in lines(cav)) is is_held


@pytest.mark.parametrize(
    ("light", "stands_beyond", "is_held"),
    [("r", False, True), ("G", True, True), ("G", False, False)],
)
def test_among_humans_a_cav_waits_for_a_signal_before_the_junction_that_it_would_block(
    light, stands_beyond, is_held
):
    stage = Stage(two_crossings(12, "traffic_light"), penetration=0.5)
    link = stage.link("x-y_0", "y-e")
    link.light = light
    if stands_beyond:
        stage.vehicle(link.via[0].id, link.length - 6, 0.0)
    cav = stage.put(ONWARD, 2, 0.0)
    stage.review()
    assert (NO_ROOM in lines(cav)) is is_held


def test_a_cav_gives_way_before_the_first_of_two_junctions_that_leave_it_no_room_between():
    stage = Stage(two_crossings(20), penetration=0.5)
    cav = stage.put(ONWARD, 15, 3.0, vtype=LORRY)
    stage.put("sy-y y-ny", -1, 1.0, human=True)
    stage.review()
    stops = [each.stop.line for each in constraints(cav) if isinstance(each, GiveWay)]
    assert stops
    assert max(stops) < cav.trip.links[0][1]
