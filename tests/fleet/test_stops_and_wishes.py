"""A CAV keeps the stops, limits and wishes that its own driver would, or is left to that driver."""

import pytest
from small_roads import CALM, MAIN, SIDE, built, car, drive, merge, merge_plan

BUS = f'<vType id="bus" vClass="bus" {CALM}/>'
BUS_STOP = '<busStop id="halt" lane="a-j_0" startPos="206" endPos="235"/>'
AT_THE_HALT = '<stop busStop="halt" duration="15"/>'


def stops_of(run, name="v"):
    return [each for each in run.seen[name] if each.stopped and each.speed < 0.1]


def top_speed(run, name="v"):
    return max(each.speed for each in run.seen[name])


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
@pytest.mark.parametrize(("step", "ballistic"), [(0.25, False), (1, False), (1, True)])
@pytest.mark.parametrize(
    "stop", ['<stop lane="a-j_0" endPos="235" duration="15"/>', AT_THE_HALT], ids=["lane", "bus"]
)
def test_a_stop_is_made_under_control(controller, step, ballistic, stop):
    routes = BUS + car("v", inner=stop, type="bus", departSpeed=10) + car("next", depart=5)
    option = f"--step-method.ballistic={ballistic}"
    run = drive(merge(), routes, option, additional=BUS_STOP, step=step, controller=controller)
    stood = stops_of(run)
    assert len(stood) * step == pytest.approx(15, abs=1.1)
    assert stood[-1].position == pytest.approx(235, abs=0.5)
    assert all(each.commanded for each in run.on("a-j"))
    assert run.braking() <= 4.01
    assert run.summary["handover_reasons"] == {}


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_two_buses_use_a_stop_together_and_a_third_waits(controller):
    buses = "".join(car(f"v{k}", MAIN, 3 * k, AT_THE_HALT, type="bus") for k in range(3))
    run = drive(merge(14), BUS + buses, additional=BUS_STOP, controller=controller)
    first, second, third = (stops_of(run, f"v{k}") for k in range(3))
    assert second[0].time < first[-1].time < third[0].time
    assert all(206 < each[0].position <= 235 for each in (first, second, third))
    assert max(map(run.braking, run.seen)) <= 4.01
    assert run.summary["handover_reasons"] == {}


STOPS = {
    "two in a row": '<stop lane="a-j_0" endPos="200" duration="2"/>'
    '<stop lane="a-j_0" endPos="215" duration="2"/>',
    "until": '<stop lane="a-j_0" endPos="200" until="40"/>',
    "no time": '<stop lane="a-j_0" endPos="200" duration="0"/>',
    "by edge": '<stop edge="a-j" endPos="200" duration="5"/>',
    "from the end": '<stop lane="a-j_0" endPos="-100" duration="5"/>',
    "at the line": '<stop lane="a-j_0" duration="5"/>',
    "other lane": '<stop lane="a-j_1" endPos="200" duration="5"/>',
    "parking": '<stop lane="a-j_0" endPos="200" duration="5" parking="true"/>',
    "on demand": '<stop busStop="halt" duration="5" onDemand="true"/>',
    "after a waypoint": '<stop lane="a-j_0" startPos="150" endPos="200" speed="9"/>'
    '<stop lane="a-j_0" endPos="215" duration="5"/>',
}


@pytest.mark.parametrize("kind", STOPS)
def test_every_kind_of_stop_is_made_as_by_sumos_driver(kind):
    routes = BUS + car("v", inner=STOPS[kind], type="bus", departLane=0)
    ours, own = (
        drive(merge(14, lanes=2), routes, additional=BUS_STOP, plain=plain)
        for plain in (False, True)
    )
    places = [{(each.lane, round(each.position)) for each in stops_of(run)} for run in (ours, own)]
    assert places[0] == places[1]
    assert ours.arrival_s() == pytest.approx(own.arrival_s(), abs=6)
    assert ours.braking() <= 4.01


def test_a_stop_inside_the_junction_is_left_to_the_driver_in_time():
    run = drive(merge(14), car("v", inner='<stop lane=":j_1_0" endPos="4" duration="5"/>'))
    assert run.braking() <= 4.51
    assert stops_of(run)
    assert run.summary["handover_reasons"] == {"stop": 1}


@pytest.mark.parametrize("edge", ["a-j", "j-k"])
def test_a_waypoint_is_passed_at_its_speed(edge):
    start = 200 if edge == "a-j" else 20
    waypoint = f'<stop lane="{edge}_0" startPos="{start}" endPos="{start + 40}" speed="8"/>'
    run = drive(merge(), car("v", inner=waypoint))
    speeds = [each.speed for each in run.on(edge) if start + 3 < each.position < start + 40]
    assert 5 < min(speeds) <= max(speeds) < 8.01
    assert run.braking() <= 4.51


SLOW = f'<vType id="t" {CALM} desiredMaxSpeed="12"/>'
WISHING = {
    "in the routes": (SLOW, ""),
    "in an additional file": ("", SLOW),
    "in a distribution": (f'<vTypeDistribution id="mix">{SLOW}</vTypeDistribution>', ""),
    "in an included file": ('<include href="{}"/>', ""),
    "by reference": (SLOW.replace('"t"', '"base"') + '<vType id="t" refId="base"/>', ""),
    "with a factor": (f'<vType id="t" {CALM} desiredMaxSpeed="16" speedFactor="0.75"/>', ""),
    "a lorry's maxSpeed": ('<vType id="t" vClass="truck" maxSpeed="12" speedFactor="0.9"/>', ""),
}


@pytest.mark.parametrize("where", WISHING)
def test_a_desired_speed_is_kept(tmp_path, where):
    (tmp_path / "types.xml").write_text(f"<routes>{SLOW}</routes>", encoding="utf-8")
    types, additional = WISHING[where]
    routes = types.format(tmp_path / "types.xml") + car("v", type="t", departSpeed=5)
    run = drive(merge(), routes, additional=additional)
    assert max(each.speed for each in run.seen["v"] if each.commanded) == pytest.approx(12, abs=0.1)


def test_a_desired_speed_is_kept_from_a_saved_state(tmp_path):
    state = tmp_path / "state.xml"
    saving = ("--save-state.times=1", f"--save-state.files={state}")
    drive(merge(), SLOW + car("v", type="t", departSpeed=5), *saving, plain=True)
    run = drive(merge(), "", f"--load-state={state}", "--begin=1")
    assert run.on("a-j")[-1].commanded
    assert top_speed(run) < 12.01


@pytest.mark.parametrize("table", ["maxAccelProfile", "desAccelProfile"])
def test_a_table_of_accelerations_is_kept(table):
    weak = f'<vType id="t" {CALM} speedTable="0 10 40" {table}="1.2 0.4 0.4"/>'
    run = drive(merge(), weak + car("v", type="t", departSpeed=0), controller=lambda view: 4.0)
    driven = [each for each in run.seen["v"] if each.commanded]
    assert max(each.acceleration for each in driven) == pytest.approx(1.2, abs=0.05)
    assert max(each.acceleration for each in driven if each.speed > 10.5) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("edges", "given"),
    [
        ("a-j j-k", {"arrivalPos": 40}),
        ("a-j j-k", {"arrivalPos": -200}),
        ("a-j", {"arrivalPos": 300}),
        ("a-j", {"arrivalPos": "center"}),
        ("a-j", {}),
        (MAIN, {"arrivalEdge": 1, "arrivalPos": 40}),
    ],
    ids=["after the zone", "from the end", "in the zone", "centre", "at the end", "arrivalEdge"],
)
def test_a_trip_ends_at_its_arrival_speed(edges, given):
    run = drive(merge(), car("v", edges, departSpeed=15, arrivalSpeed=4, **given))
    assert run.seen["v"][-1].speed < 5.5
    assert run.braking() <= 4.51


def test_an_arrival_speed_binds_a_flow_and_no_namesake():
    flow = '<flow id="f" from="a-j" to="j-k" number="1" arrivalPos="40" arrivalSpeed="4"/>'
    routes = flow + car("v", "a-j j-k", 20, arrivalPos=40, arrivalSpeed=4)
    run = drive(merge(), routes + car("v.1", "a-j j-k", 40, arrivalPos=40))
    assert run.seen["f.0"][-1].speed < 5.5 < 15 < run.seen["v.1"][-1].speed


@pytest.mark.parametrize("has_device", [True, False])
def test_a_slippery_lane_slows_a_vehicle_that_can_feel_it(has_device):
    plan = merge_plan()
    plan.edges[1]["friction"] = 0.4
    options = [f"--device.friction.probability={has_device:d}", "--device.friction.stdDev=0"]
    net, routes = built(plan), f'<vType id="t" {CALM}/>' + car("v", type="t", departSpeed=10)
    ours, own = (drive(net, routes, *options, plain=plain) for plain in (False, True))
    fastest = [max(each.speed for each in run.on("a-j")) for run in (ours, own)]
    assert fastest[0] <= fastest[1] + 0.01
    assert (fastest[1] < 22) == has_device
    assert ours.summary["handover_reasons"] == ({"slippery": 1} if has_device else {})


def test_a_driver_who_is_slow_to_start_is_no_reason_for_a_hand_over():
    slow = f'<vType id="t" {CALM} startupDelay="2"/>'
    stop = '<stop lane="a-j_0" endPos="200" duration="4"/>'
    run = drive(merge(14), slow + car("v", inner=stop, type="t") + car("next", depart=2, type="t"))
    assert run.summary["handover_reasons"] == {}


def test_weak_brakes_are_named_as_the_cause_of_long_gaps():
    def warnings(decel):
        weak = f'<vType id="t" decel="{decel}" emergencyDecel="9" maxSpeed="8"/>'
        run = drive(merge(), weak + car("v", SIDE, type="t"), step=1)
        return [each for each in run.summary["warnings"] if "decel" in each]

    assert len(warnings(0.3)) == 1
    assert warnings(3) == []
