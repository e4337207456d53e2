"""CAVs lead the humans behind them: they pace a bottleneck, take turns, and absorb waves."""

import functools
from itertools import groupby
from statistics import fmean

import pytest
from small_roads import CALM, EAST, MAIN, NORTH, SIDE, car, crossroads, drive, parked, zipper

import ocbf_traci
from ocbf_traci.coordination.slot.pacing import Discharge

TYPES = f'<vType id="cav" {CALM}/><vType id="human" {CALM}/>'


def slot(net, routes, types=TYPES, **given):
    return drive(net, types + routes, cav_types=["cav"], controller="slot", **given)


@functools.cache
def shipped(scenario, controller="slot", duration=400, **given):
    given = {"controller": controller, "duration": duration, "drain_limit": 0, "seed": 1} | given
    summary = ocbf_traci.run(scenario, **given).summary
    assert summary["safety"]["cav_collisions"] == summary["safety"]["deadlocks"] == 0
    return summary


def settled(summary, key):
    values = summary["timeline"][key]
    return fmean(values[len(values) // 2 :])


def test_one_cav_ends_the_waves_of_a_ring():
    humans = settled(shipped("ring", "human"), "mean_speed_mps")
    assert settled(shipped("ring"), "mean_speed_mps") > 1.4 * humans
    assert settled(shipped("ring", slot_pacing=False), "mean_speed_mps") < 1.15 * humans


@pytest.mark.parametrize("given", [{"penetration": 0.5}, {"driver": "krauss"}], ids=str)
def test_absorbing_waves_does_not_slow_a_ring_that_has_none(given):
    led, unled = (shipped("ring", slot_pacing=each, **given) for each in (True, False))
    assert settled(led, "mean_speed_mps") > 0.95 * settled(unled, "mean_speed_mps")


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [("ramp", "slot_pacing"), ("bottleneck", "slot_platoons"), ("crossing", "slot_platoons")],
)
def test_a_few_cavs_get_more_through_a_jammed_road(scenario, policy):
    led, unled = shipped(scenario, duration=600), shipped(scenario, duration=600, **{policy: False})
    assert settled(led, "outflow_vph") > 1.1 * settled(unled, "outflow_vph")
    assert led["timeline"]["backlog"][-1] < unled["timeline"]["backlog"][-1]
    assert any("leading" in zone["held_s"] for zone in led["zones"])


def test_a_cav_hangs_back_until_a_queue_has_gone_and_then_merges_at_speed():
    queues = "".join(
        car(f"h{edges[0]}{k}", edges, type="human", departPos=370 - 8 * k, departSpeed=0)
        for edges in (MAIN, SIDE)
        for k in range(9)
    )
    routes = queues + car("v", type="cav")
    routes += "".join(car(f"f{k}", (SIDE, MAIN)[k % 2], 3 + 2 * k, type="human") for k in range(30))
    paced, unpaced = (slot(zipper(), routes, slot_pacing=each) for each in (True, False))
    for name in ("v", "f10"):
        assert paced.on("j-k", name)[0].speed > max(13, unpaced.on("j-k", name)[0].speed + 3)
    assert paced.arrival_s("f29") < unpaced.arrival_s("f29") - 15


def test_nobody_is_held_back_where_traffic_flows_freely():
    routes = "".join(
        car(f"v{k}", (MAIN, SIDE)[k % 2], 4 * k, type="human" if k % 3 else "cav") for k in range(9)
    )
    assert slot(zipper(), routes).seen == (
        slot(zipper(), routes, slot_pacing=False, slot_platoons=False).seen
    )


def test_a_cav_does_not_hang_back_for_a_driver_who_stays_where_it_is():
    routes = parked("h", SIDE, 370, 120, type="human") + car("v", type="cav", depart=15)
    assert slot(zipper(), routes).arrival_s() < 65


def test_a_minor_road_gets_its_turn_in_a_platoon_behind_a_cav_that_waits():
    major = [(2.2 * k, EAST, "human" if k % 3 else "cav") for k in range(45)]
    minor = [(5 + 2.0 * k, NORTH, "human") for k in range(9)]
    routes = "".join(
        car(f"{way[0]}{k}", way, round(depart, 1), type=kind)
        for k, (depart, way, kind) in enumerate(sorted(major + minor))
    )

    def last_of_the_minor_road(run):
        return max(run.arrival_s(name) for name in run.seen if name[0] == "s")

    turns, none = (slot(crossroads(), routes, slot_platoons=each) for each in (True, False))
    assert last_of_the_minor_road(turns) < last_of_the_minor_road(none) - 20
    order = [name[0] for name in sorted(turns.seen, key=turns.arrival_s)]
    assert max(len(list(run)) for road, run in groupby(order) if road == "s") >= 6


def test_a_users_order_is_not_overruled_by_platoons():
    def as_they_come(zone):
        return ocbf_traci.Schedule(order=[each.id for each in zone.vehicles if each.kind == "cav"])

    summary = shipped("bottleneck", duration=150, coordinator=as_they_come)
    assert not any("leading" in zone["held_s"] for zone in summary["zones"])
    assert any("leading" in zone["held_s"] for zone in shipped("bottleneck", duration=150)["zones"])


def test_a_bottlenecks_headways_are_learned_from_those_who_follow():
    discharge, now = Discharge(), 0.0
    for headway_s, is_queued, is_human in (
        *[(1.1, False, True), (9.0, False, True), (1.8, False, False)] * 20,
        *[(3.0, True, True), (30.0, True, True)] * 21,
    ):
        now += headway_s
        discharge.note(now, is_queued, is_human)
    assert discharge.flowing_headway_s == pytest.approx(1.1)
    assert discharge.queued_headway_s == pytest.approx(3.0)


@pytest.mark.parametrize(("share", "seed"), [(0.1, 207), (0.3, 201)])
def test_cavs_start_no_breakdown_on_the_papers_merge(share, seed):
    def cost(**given):
        return ocbf_traci.run(seed=seed, duration=300, **given).summary["mean"][
            "objective_with_wait"
        ]

    assert cost(controller="slot", penetration=share) < 1.15 * cost(controller="human")


def test_slot_does_not_dip_and_race_when_time_is_nearly_free():
    summary = ocbf_traci.run(controller="slot", alpha=0.01, seed=203, duration=300).summary
    assert summary["mean"]["objective"] < 3.2


def test_a_zipper_with_room_for_pacing_takes_no_turns():
    """Both queues stand for a while, so that nobody is paced. Turns would then never end."""
    routes = "".join(parked(f"h{way[0]}", way, 378, 40, type="human") for way in (MAIN, SIDE))
    routes += "".join(
        car(f"v{k}", (MAIN, SIDE)[k % 2], 1 + 2 * k, type="human" if k % 3 else "cav")
        for k in range(30)
    )
    assert slot(zipper(), routes).seen == slot(zipper(), routes, slot_platoons=False).seen
