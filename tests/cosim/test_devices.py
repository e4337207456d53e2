"""Blue lights and take-over requests give a CAV to its own driver."""

import libsumo
import pytest
from small_roads import CALM, car, drive, merge

AMBULANCE = (
    f'<vType id="ambulance" vClass="emergency" speedFactor="1.4" {CALM} width="1.8" '
    'minGapLat="0.1" latAlignment="arbitrary"><param key="has.bluelight.device" value="true"/>'
    '<param key="device.bluelight.reactiondist" value="50"/></vType>'
)
SUBLANES = "--lateral-resolution=0.8"


def slow_traffic():
    slow = f'<vType id="slow" maxSpeed="8" width="1.6" {CALM}/>'
    places = [(lane, position) for position in (150, 120) for lane in (0, 1)]
    cars = (
        car(f"v{k}", type="slow", departLane=lane, departPos=position)
        for k, (lane, position) in enumerate(places)
    )
    return AMBULANCE + slow + "".join(cars) + car("help", depart=3, type="ambulance")


def test_an_emergency_vehicle_is_no_cav_and_keeps_its_speed():
    run = drive(merge(), AMBULANCE + car("v", type="ambulance"))
    assert run.summary["vehicles"]["controlled"] == 0
    assert min(each.speed for each in run.on("a-j")) > 30


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_cavs_let_a_blue_light_pass_as_soon_as_drivers_do(controller):
    ours = drive(merge(lanes=2), slow_traffic(), SUBLANES, controller=controller)
    own = drive(merge(lanes=2), slow_traffic(), SUBLANES, plain=True)
    assert ours.arrival_s("help") < 1.25 * own.arrival_s("help") < own.arrival_s("v0")
    assert ours.summary["handover_reasons"].keys() == {"blue_light"}


@pytest.mark.parametrize("options", [(SUBLANES,), ()], ids=["sublanes", "lanes"])
def test_a_blue_light_leaves_no_vehicle_with_half_of_the_plugins_modes(options):
    api, modes = libsumo.vehicle, {}

    def note(_):
        for name in set(api.getIDList()) - {"help"}:
            modes.setdefault(name, []).append((api.getSpeedMode(name), api.getLaneChangeMode(name)))

    drive(merge(lanes=2), slow_traffic(), *options, each_step=note)
    for seen in modes.values():
        assert {lane_mode for speed_mode, lane_mode in seen if speed_mode != 31} == {0}
        assert seen[-1] in ((31, 1621), (31, 1605))  # SUMO's default, or the device's own


def test_a_take_over_request_ends_control_until_the_automation_is_back():
    types = f'<vType id="auto" {CALM}/><vType id="manual" {CALM} desiredMaxSpeed="9"/>'
    device = {"manualType": "manual", "automatedType": "auto", "responseTime": 1}
    params = "".join(f'<param key="device.toc.{k}" value="{v}"/>' for k, v in device.items())
    params += '<param key="has.toc.device" value="true"/>'

    def request(time):
        if time in (3, 14):  # the second gives the vehicle back to the automation
            libsumo.vehicle.setParameter("v", "device.toc.requestToC", "4")

    routes = types + car("v", inner=params, type="auto", departSpeed=15)
    run = drive(merge(), routes, each_step=request)
    at = {each.time: each for each in run.seen["v"]}
    assert [at[time].commanded for time in (2, 5, 13, 17)] == [True, False, False, True]
    assert at[13].speed < 9.01 < at[20].speed
    assert run.summary["handover_reasons"] == {"take_over": 1}
