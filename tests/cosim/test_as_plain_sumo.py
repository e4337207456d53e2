"""What SUMO makes of a user's types, vehicles and commands, it makes of them under control too."""

import functools

import libsumo
import pytest
from own_traffic import ROAD, plain, run, write
from small_roads import CALM, MAIN, built, car, drive, merge, merge_plan

from ocbf_traci.runner.lifecycle import Run
from ocbf_traci.scenario.load import load_settings


@functools.cache
def hill():
    """The main road climbs 8% to the merge."""
    plan = merge_plan(after_m=60)
    for node in plan.nodes[1:]:
        node["z"] = 32
    plan.nodes[0]["z"] = 0
    return built(plan)


@pytest.mark.parametrize(
    ("model", "option", "speed", "settings"),
    [
        ('carFollowModel="KraussPS">', "Krauss", 0, {"controller": "ocbf"}),
        ("><carFollowing-KraussPS/>", "Krauss", 20, {"controller": "slot"}),
        (">", "KraussPS", 20, {"controller": "cacc", "lag": 0.4}),
    ],
    ids=["attribute", "element", "option"],
)
def test_a_lorry_climbs_no_faster_than_its_own_driver(model, option, speed, settings):
    lorry = f'<vType id="t" vClass="truck" accel="1" maxSpeed="25" {CALM} {model}</vType>'
    routes = lorry + car("v", type="t", departPos=20, departSpeed=speed)
    own, ours = (
        drive(hill(), routes, f"--carfollow.model={option}", step=0.5, **how).on("a-j")
        for how in ({"plain": True}, settings)
    )
    assert own[-1].speed < 12
    assert ours[-1].commanded
    assert ours[-1].speed == pytest.approx(own[-1].speed, abs=0.3)


@pytest.mark.parametrize("suffix", [".", "_copy"])
def test_a_clone_has_its_originals_arrival_speed_and_a_namesake_has_not(suffix):
    routes = f'<vType id="t" scale="2" {CALM}/><vType id="once" {CALM}/>'
    routes += car("v", "a-j", type="t", arrivalSpeed=5, arrivalPos=300)
    routes += car(f"v{suffix}7", "b-j", type="once", arrivalPos=300)
    seen = drive(merge(), routes, f"--scale-suffix={suffix}").seen
    assert seen[f"v{suffix}1"][-1].commanded
    assert [seen[f"v{end}"][-1].speed < 7 for end in ("", f"{suffix}1", f"{suffix}7")] == [1, 1, 0]


@pytest.mark.parametrize("command", ["setStop", "insertStop", "setBusStop"])
@pytest.mark.parametrize(("at_m", "refusals"), [(150, 0), (230, 1)])
def test_a_stop_that_is_too_near_is_refused(command, at_m, refusals):
    api, answers = libsumo.vehicle, []
    words = {"setStop": ("a-j", 260), "insertStop": (0, "a-j", 260), "setBusStop": ("halt",)}

    def script(_):
        if not answers and api.getLanePosition("v") > at_m:
            try:
                getattr(api, command)("v", *words[command], duration=1)
                answers.append(0)
            except libsumo.TraCIException:
                answers.append(1)

    halt = '<busStop id="halt" lane="a-j_0" startPos="240" endPos="260"/>'
    done = drive(merge(), car("v", MAIN), additional=halt, each_step=script)
    assert answers == [refusals]
    assert all(each.commanded for each in done.on("a-j"))


@pytest.mark.parametrize("controller", ["human", "slot"])
@pytest.mark.parametrize("edge", ["0", "random"])
def test_a_trip_that_ends_at_its_arrival_edge_has_finished(tmp_path, controller, edge):
    flow = f'<flow id="f" route="r" end="30" period="5" arrivalEdge="{edge}" arrivalPos="99"/>'
    config = write(tmp_path, f'<route id="r" edges="{MAIN}"/>{flow}', net_file=merge())
    assert run(config, controller)[0].summary["vehicles"]["finished"] == len(plain(config)) == 6


def test_edges_beyond_the_arrival_edge_are_neither_wanted_nor_reached(tmp_path):
    flows = "".join(
        f'<flow id="{edge}" end="60" period="2" departSpeed="max" arrivalEdge="0">'
        f'<route edges="{edge} j-k"/></flow>'
        for edge in ("a-j", "b-j")
    )
    config = write(tmp_path, flows, '<vaporizer id="j-k" begin="0" end="999"/>', net_file=merge())
    summary = run(config)[0].summary
    assert (summary["vehicles"]["removed"], summary["overload"]) == (0, None)


def test_a_value_that_equals_sumos_default_counts_as_given(tmp_path):
    types = '<vType id="a" mass="1500" maxSpeedLat="1"/><vType id="b" refId="a"/><vType id="c"/>'
    trips = "".join(f'<trip id="{n}" type="{n}" depart="0" {ROAD}/>' for n in "abc")
    config = write(tmp_path, types + trips, lanechange__duration=2)
    with Run(load_settings(sumocfg=config, resistance=True)) as running:
        running.until(12)
        found = [
            (each.vtype.mass, each.vtype.change_s) for each in running.engine.vehicles.values()
        ]
    assert found == [(1500, 3.2), (1500, 3.2), (1650, 2)]
