"""The `steady` baseline: SUMO's own driver, calmed wherever the plugin would drive."""

import contextlib
import itertools
from statistics import pstdev

import libsumo
import own_traffic
import pytest
from own_traffic import ROAD

import ocbf_traci
from ocbf_traci.scenario.programs import call


def states(config, **settings):
    rows = []
    with ocbf_traci.Simulation(sumocfg=config, **settings) as simulation:
        while not simulation.done:
            simulation.step()
            rows += simulation.vehicles
    return rows


@pytest.mark.parametrize("factor", [0.7, 1.25])
def test_a_driver_holds_the_limit_in_the_zone_and_has_its_habits_after(tmp_path, factor):
    routes = (
        f'<vType id="t" sigma="0.9" speedFactor="{factor}" speedDev="0"/>'
        f'<trip id="v" type="t" depart="0" departSpeed="max" {ROAD}/>'
    )
    config = own_traffic.write(tmp_path, routes, step_length=0.2)
    rows = states(config, controller="steady")
    before = [row for row in rows if row["lane"] == "road_0"]
    assert {round(row["speed_mps"], 2) for row in before[-10:]} == {30.0}
    assert min(row["acceleration_mps2"] for row in before[2:]) > -1.01
    assert not any(row["controlled"] for row in rows)
    assert rows[-1]["kind"] == "cav"
    assert abs(rows[-1]["speed_mps"] - 30) > 0.05


def test_only_the_share_that_would_be_cavs_is_calmed():
    given = {"duration": 60, "penetration": 0.5, "step": 0.5}
    steady, slot = (ocbf_traci.run("merge", controller=c, **given) for c in ("steady", "slot"))
    assert [row["kind"] for row in steady.vehicles] == [row["kind"] for row in slot.vehicles]
    assert {row["kind"] for row in steady.vehicles} == {"cav", "human"}
    assert steady.summary["vehicles"]["controlled"] == 0


def car(attributes="", name="v", place=0, speed="max", inside=""):
    """A car with a vType of its own, which is named after it."""
    return (
        f'<vType id="{name}-type" speedDev="0" {attributes}/>'
        f'<trip id="{name}" type="{name}-type" depart="0" departPos="{place}" '
        f'departSpeed="{speed}" {ROAD}>{inside}</trip>'
    )


@contextlib.contextmanager
def started(config):
    libsumo.start(["sumo", "-c", str(config), "--no-warnings", "--no-step-log"])
    try:
        libsumo.simulationStep()
        yield libsumo.vehicle
    finally:
        libsumo.close()


def attach(**settings):
    return ocbf_traci.attach(libsumo, controller="steady", automated="everywhere", **settings)


def speeds(steps, name="v"):
    seen = []
    for _ in range(steps):
        libsumo.simulationStep()
        seen.append(libsumo.vehicle.getSpeed(name))
    return seen


def test_outputs_name_the_users_type(tmp_path):
    _, trips = own_traffic.run(own_traffic.write(tmp_path, car()), "steady", v_max=20)
    assert trips["v"].get("vType") == "v-type"


def test_a_change_to_the_type_reaches_a_calmed_vehicle(tmp_path):
    with started(own_traffic.write(tmp_path, car(), step_length=0.2)):
        attach()
        speeds(5)
        libsumo.vehicletype.setMaxSpeed("v-type", 10)
        assert speeds(40)[-5:] == pytest.approx([10] * 5)


def test_an_eidm_driver_holds_its_speed(tmp_path):
    config = own_traffic.write(tmp_path, car('carFollowModel="EIDM"'), step_length=0.1)
    human, steady = (
        pstdev(row["speed_mps"] for row in states(config, controller=c, automated="everywhere"))
        for c in ("human", "steady")
    )
    assert steady < human / 10


@pytest.mark.parametrize("model", ["Krauss", "IDM"])
def test_a_driver_eases_down_to_v_max(tmp_path, model):
    config = own_traffic.write(tmp_path, car(f'carFollowModel="{model}"'), step_length=0.2)
    with started(config) as vehicle:
        attach(v_max=25)
        seen = speeds(50)
        assert vehicle.getTypeID("v") == "v-type"
    assert seen[-10:] == pytest.approx([25] * 10)
    assert max(a - b for a, b in itertools.pairwise(seen[1:])) < 0.2 * 1.01


@pytest.mark.parametrize("step", [0.1, 0.5])
def test_a_driver_brakes_for_an_emergency_as_hard_as_it_can_and_no_harder(tmp_path, step):
    routes = car(name="ahead", place=65, speed=25) + car('maxSpeed="25"', speed=25)
    with started(own_traffic.write(tmp_path, routes, step_length=step)) as vehicle:
        attach()
        speeds(1)
        vehicle.setSpeedMode("ahead", 0)
        vehicle.setSpeed("ahead", 0)
        seen = speeds(round(6 / step))
        assert vehicle.getLeader("v", 100)[1] > -0.01
    assert 4.6 < max(a - b for a, b in itertools.pairwise(seen)) / step < 9.001


@pytest.mark.parametrize("before_attaching", [False, True])
def test_a_scripts_speed_wins(tmp_path, before_attaching):
    with started(own_traffic.write(tmp_path, car(speed=15), step_length=0.2)) as vehicle:
        if not before_attaching:
            attach()
            speeds(3)
        vehicle.setSpeed("v", 12)
        if before_attaching:
            attach()
        assert speeds(20)[-5:] == pytest.approx([12] * 5)
        vehicle.setSpeed("v", -1)
        assert speeds(50)[-5:] == pytest.approx([30] * 5)


def test_a_driver_dawdles_again_once_detached(tmp_path):
    with started(own_traffic.write(tmp_path, car('speedFactor="0.8"'), step_length=0.2)):
        control = attach()
        assert speeds(20)[-1] == pytest.approx(30)
        control.detach()
        assert max(speeds(20)[-10:]) < 24


@pytest.mark.parametrize(
    "attributes", ["", 'startupDelay="2"', 'actionStepLength="1"'], ids=["plain", "delay", "slow"]
)
def test_a_trip_with_a_stop_takes_as_long_as_with_sigma_0(tmp_path, attributes):
    def trip(controller, sigma):
        stop = '<stop edge="road" endPos="200" duration="5"/>'
        routes = car(f'sigma="{sigma}" {attributes}', speed=0, inside=stop)
        config = own_traffic.write(tmp_path / controller, routes, step_length=0.2)
        return own_traffic.run(config, controller, automated="everywhere")[1]["v"]

    steady, calm = trip("steady", 0.9), trip("human", 0)
    for key in ("duration", "stopTime"):
        assert float(steady.get(key)) == pytest.approx(float(calm.get(key)), abs=0.41)


def test_a_driver_makes_room_for_one_who_must_change_lane(tmp_path):
    def slowest(controller, sigma):
        """The right lane ends, and a car in it is just ahead of one in the left lane."""
        (tmp_path / "n.xml").write_text(
            '<nodes><node id="a" x="0" y="0"/><node id="b" x="200" y="0"/>'
            '<node id="c" x="400" y="0"/></nodes>'
        )
        (tmp_path / "e.xml").write_text(
            '<edges><edge id="road" from="a" to="b" numLanes="2" speed="15"/>'
            '<edge id="exit" from="b" to="c" speed="15"/></edges>'
        )
        (tmp_path / "x.xml").write_text(
            '<connections><connection from="road" to="exit" fromLane="1" toLane="0"/></connections>'
        )
        routes = f'<vType id="t" sigma="{sigma}" speedDev="0"/>' + "".join(
            f'<trip id="{lane}" type="t" depart="0" departLane="{lane}" departPos="{place}" '
            f'departSpeed="15" {ROAD}/>'
            for lane, place in ((0, 64), (1, 60))
        )
        config = own_traffic.write(tmp_path, routes, step_length=0.2)
        words = ["-n", "n.xml", "-e", "e.xml", "-x", "x.xml", "-o", "n.net.xml"]
        assert call("netconvert", words, tmp_path) is None
        with started(config):
            if controller == "steady":
                attach()
            return min(speeds(40, "1"))

    calm = slowest("human", 0)
    assert calm < 14
    assert slowest("steady", 0.5) == pytest.approx(calm, abs=1)
