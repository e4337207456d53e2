"""After a zone a CAV's own driver goes on with ordinary braking, whatever stands ahead."""

import libsumo
import numpy as np
import pytest
from judged import run_safely
from small_roads import CALM, MAIN, SIDE, built, car, drive, merge, merge_plan, parked

from testbed.faults import read_evidence

DECEL = 4.51
DRIVERS = {
    "Krauss": "",
    "long tau": 'tau="3"',
    "IDM": 'carFollowModel="IDM" tau="2"',
    "EIDM": 'carFollowModel="EIDM"',
    "W99": 'carFollowModel="W99"',
    "slow IDM": 'speedFactor="0.6" carFollowModel="IDM"',
    "slow to act": 'actionStepLength="1"',
}
EVERY_DRIVER = pytest.mark.parametrize("driver", DRIVERS)


def own_type(driver):
    return f'<vType id="own" {CALM} {DRIVERS[driver]}/>'


def assert_ordinary(net, routes, names=("v",), **given):
    ours = drive(net, routes, cav_types=["own"], **given)
    for name in names:
        assert ours.on("a-j", name)[-1].commanded
        if ours.braking(name) > DECEL:  # some models brake harder by themselves
            assert ours.braking(name) <= drive(net, routes, plain=True, **given).braking(name)
    return ours


@pytest.mark.parametrize("driver", ["Krauss", "EIDM", "W99", "slow IDM", "slow to act"])
def test_before_a_queue(driver):
    routes = own_type(driver) + parked("queue", "k-c", 10, 30) + car("v", type="own")
    ours = assert_ordinary(merge(33, 130), routes)
    assert not ours.seen["v"][-1].commanded


@EVERY_DRIVER
def test_in_a_platoon_that_is_closer_than_its_driver_would_be(driver):
    cars = "".join(car(f"v{k}", depart=k, type="own", departSpeed=5) for k in range(4))
    ours = drive(merge(), own_type(driver) + cars, headway=0.6, controller="slot")
    assert max(ours.braking(name) for name in ours.seen) <= DECEL


def test_at_sumos_default_step_a_full_lane_is_handed_back_at_speed():
    cars = "".join(
        car(f"v{k}", MAIN if k % 2 else SIDE, 1.8 * k, type="own", departSpeed=14)
        for k in range(40)
    )
    ours = drive(merge(14), own_type("Krauss") + cars, step=1, controller="slot")
    assert min(each.speed for name in ours.seen for each in ours.on("j-k", name)[3:]) > 11


@EVERY_DRIVER
@pytest.mark.parametrize(("after_m", "red_from_s"), [(30, 0), (130, 11)])
def test_before_a_red_light(driver, after_m, red_from_s):
    def signal(time):
        colour = "r" if red_from_s + 5 <= time < 40 else "y" if red_from_s <= time < 40 else "G"
        libsumo.trafficlight.setRedYellowGreenState("k", colour)

    routes = own_type(driver) + car("v", type="own") + car("next", depart=2, type="own")
    net = merge(25, after_m, then="signal")
    ours = assert_ordinary(net, routes, ("v", "next"), each_step=signal)
    assert ours.on("k-c", "next")[0].time > 40


@EVERY_DRIVER
@pytest.mark.parametrize(("then", "after_m"), [("give way", 130), ("stop sign", 50)])
def test_before_a_junction_that_is_not_controlled(driver, then, after_m):
    stream = '<flow id="f" from="p-k" to="k-q" end="35" period="2" departSpeed="max"/>'
    routes = own_type(driver) + stream + car("v", type="own")
    ours = assert_ordinary(merge(25, after_m, then=then), routes, zones=["j"])
    assert min(each.speed for each in ours.on("j-k")) < 7


@EVERY_DRIVER
@pytest.mark.parametrize("after_m", [30, 130])
def test_before_a_lower_limit(driver, after_m):
    ours = assert_ordinary(
        merge(25, after_m, then="limit"), own_type(driver) + car("v", type="own")
    )
    assert ours.on("k-c")[4].speed < 6.5


@EVERY_DRIVER
def test_before_its_stop(driver):
    stop = '<stop lane="j-k_0" endPos="25" duration="3"/>'
    ours = assert_ordinary(merge(), own_type(driver) + car("v", inner=stop, type="own"))
    assert any(each.stopped for each in ours.seen["v"])


@pytest.mark.parametrize("driver", ["Krauss", "IDM"])
def test_before_a_pedestrian_crossing(driver):
    plan = merge_plan(14, 60)
    for edge in plan.edges[2:]:
        edge["sidewalkWidth"] = 2
    for start, end in ("kj", "ck"):
        plan.edge(start, end, 1, 14, 2)
        plan.edges[-1]["sidewalkWidth"] = 2
    net = built(plan, '<crossing node="k" edges="k-c c-k" priority="true"/>')
    walk = '<walk from="j-k" to="k-j" arrivalPos="3"/>'
    people = f'<personFlow id="p" begin="15" end="35" period="2" departPos="-3">{walk}</personFlow>'
    ours = assert_ordinary(net, own_type(driver) + car("v", type="own") + people)
    assert min(each.speed for each in ours.on("j-k")) < 0.1


def test_a_cav_keeps_its_lane_for_some_seconds_after_its_hand_back(tmp_path):
    """Its driver wants to keep right, in front of others who are slowing to their own speeds."""
    routes = f'<vType id="t" {CALM} lcKeepRight="100"/>' + car("v", type="t", departLane=1)
    net = merge(lanes=2, after_m=600)
    net.with_name("own.rou.xml").write_text(f"<routes>{routes}</routes>", encoding="utf-8")
    files = {"net": net, "routes": [net.with_name("own.rou.xml")]}
    rows = read_evidence(run_safely(tmp_path, **files, controller="cbf")).rows
    beyond = np.array([rows.lanes[lane].startswith("j-k") for lane in rows.lane])
    # It is handed back after 70 m, and drives at 25 m/s.
    assert 135 < rows.position[beyond & rows.changed_lane][0] < 200


def test_a_cav_that_noise_stops_short_of_a_red_light_is_handed_back_there():
    """Its speed only approaches zero there. At a green on which it gives way, it would stay."""
    phases = '<phase duration="90" state="r"/><phase duration="999" state="g"/>'
    phases += '<phase duration="2" state="y"/>'
    lights = f'<tlLogic id="k" type="static" programID="test">{phases}</tlLogic>'
    routes = '<vType id="weak" decel="1.5" sigma="0"/>' + car("v", type="weak", departSpeed=10)
    road = merge(14, after_m=72, then="signal")
    run = drive(road, routes, additional=lights, step=1, noise=True, controller="slot")
    waiting = run.seen["v"][85]
    assert (waiting.lane, waiting.commanded) == ("j-k_0", False)
