"""Short headways in the real SUMO: what they carry, where they hold, and how a platoon behaves."""

from itertools import pairwise

import libsumo
import pytest
from small_roads import CALM, MAIN, built, car, drive, merge, merge_plan, parked

import ocbf_traci

TYPES = f'<vType id="cav" {CALM}/><vType id="human" {CALM}/><vType id="slow" {CALM} maxSpeed="20"/>'
HEADWAYS = {"headway": 1.8, "platoon_headway": 0.9}
LONG_M = 2000


@pytest.fixture(scope="module")
def long_road():
    plan = merge_plan()
    plan.nodes[0]["x"] = -LONG_M
    return built(plan)


def in_line(kinds, spacing_m):
    """Vehicles v0, v1, ... behind one another at 20 m/s."""
    start = {"departSpeed": 20, "insertionChecks": "none"}
    return TYPES + "".join(
        car(f"v{k}", type=kind, departPos=10 + (len(kinds) - k) * spacing_m, **start)
        for k, kind in enumerate(kinds)
    )


def headways(run, name, leader):
    """Front to front, in seconds, by the time. The main road runs from west to east."""
    ahead = {state.time: state.xy[0] for state in run.seen[leader]}
    return {
        state.time: (ahead[state.time] - state.xy[0]) / state.speed
        for state in run.seen[name]
        if state.time in ahead
    }


def test_a_saturated_merge_carries_what_a_short_headway_allows():
    summary = ocbf_traci.run(
        "single-lane", controller="slot", headway=0.9, demand_scale=3.5, duration=90, step=0.25
    ).summary
    assert summary["discharge_vph"] > 0.9 * 3600 / 0.9
    assert summary["complete"]
    assert summary["safety"]["collisions"] == summary["safety"]["headway_violations"] == 0


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_the_platoon_headway_holds_behind_a_cav_and_the_other_behind_a_human(long_road, controller):
    given = {"controller": controller, "cav_types": ["cav"], "zone_length": LONG_M, **HEADWAYS}
    run = drive(long_road, in_line(["slow", "cav", "cav"], 45), **given)
    behind_human, behind_cav = headways(run, "v1", "v0"), headways(run, "v2", "v1")
    assert 1.79 < behind_human[60] < 2.1
    assert 0.89 < behind_cav[60] < 1.2


def test_in_a_blackout_the_gap_opens_smoothly(long_road):
    given = {"controller": "ocbf", "zone_length": LONG_M, "blackouts": [[40, 40]], **HEADWAYS}
    run = drive(long_road, in_line(["slow", "cav"], 30), step=0.1, **given)
    kept = {round(time, 1): value for time, value in headways(run, "v1", "v0").items()}
    assert kept[39] < 0.95
    assert kept[75] > 1.75
    assert min(kept.values()) > 0.89
    assert min(state.acceleration for state in run.seen["v1"] if 39 < state.time < 80) > -2.01
    assert run.summary["safety"]["headway_violations"] == 0


@pytest.mark.parametrize("lag", [0, 0.5])
@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_a_dip_in_speed_does_not_grow_along_a_platoon(long_road, controller, lag):
    def dip(time):
        if time == 30:
            libsumo.vehicle.slowDown("v0", 14, 3)
        if time == 55:  # all have passed through it, and the rest of the way says nothing
            for name in libsumo.vehicle.getIDList():
                libsumo.vehicle.remove(name)

    given = {"controller": controller, "cav_types": ["cav"], "zone_length": LONG_M, "lag": lag}
    routes = in_line(["slow"] + ["cav"] * 20, 26)
    run = drive(long_road, routes, each_step=dip, headway=1.2, platoon_headway=0.9, **given)
    lowest = [min(s.speed for s in run.seen[f"v{k}"] if s.time > 30) for k in range(21)]
    assert lowest[0] < 14.5
    assert lowest[20] < 19.9, "the dip never reached the last vehicle"
    assert all(behind > ahead - 0.05 for ahead, behind in pairwise(lowest))
    assert all(s.commanded for s in run.seen["v20"] if s.time > 30)


def test_a_cav_that_is_automated_everywhere_enters_and_drives_at_its_headway(long_road):
    routes = TYPES + car("first", type="slow", departPos=100)
    routes += '<flow id="v" type="cav" end="20" period="0.5" departSpeed="max">'
    routes += f'<route edges="{MAIN}"/></flow>'

    def before_the_zone(automated):
        def cut_short(time):
            if time == 60:
                for name in libsumo.vehicle.getIDList():
                    libsumo.vehicle.remove(name)
                libsumo.simulation.clearPending()

        given = {"controller": "slot", "headway": 0.8, "automated": automated}
        run = drive(long_road, routes, each_step=cut_short, **given)
        assert {state.commanded for state in run.seen["v.0"]} == {automated == "everywhere"}
        entries = [run.seen[f"v.{k}"][0].time for k in (2, 12)]
        return (entries[1] - entries[0]) / 10, headways(run, "v.3", "v.2")[55]

    entering, driving = before_the_zone("everywhere")
    assert entering == pytest.approx(0.8, abs=0.125)  # SUMO lets vehicles in at whole steps
    assert 0.8 <= driving < 0.9
    assert min(before_the_zone("zones")) > 1  # the time gap of its type


def test_a_cav_keeps_its_habits_and_one_that_waits_has_them_back_on_detach(tmp_path):
    routes = '<vType id="t" sigma="0.7" tau="1.4" speedFactor="0.8" speedDev="0" maxSpeed="44"/>'
    routes += parked("entered", MAIN, 6, 20, type="t") + car("waiting", type="t", departSpeed=0)
    (tmp_path / "r.xml").write_text(f"<routes>{routes}</routes>", encoding="utf-8")
    api, own = libsumo.vehicle, (0.7, 1.4, 0.8, 44)

    def habits(name):
        getters = api.getImperfection, api.getTau, api.getSpeedFactor, api.getMaxSpeed
        return tuple(round(get(name), 3) for get in getters)

    libsumo.start(["sumo", "-n", str(merge()), "-r", str(tmp_path / "r.xml"), "--step-length=0.1"])
    try:
        with ocbf_traci.attach(
            libsumo, headway=0.8, automated="everywhere", zone_length=100, v_max=30
        ):
            for _ in range(15):
                libsumo.simulationStep()
            assert libsumo.simulation.getPendingVehicles() == ("waiting",)
            assert habits("entered") == own
            assert habits("waiting")[:2] != own[:2]
        assert habits("entered") == habits("waiting") == own
    finally:
        libsumo.close()


def test_a_run_says_when_the_step_or_the_drivers_headway_holds_the_flow_down():
    def warnings(**given):
        busy = {"controller": "slot", "headway": 0.9, "demand_scale": 4, "duration": 60}
        busy["drain_limit"] = 0
        return " ".join(ocbf_traci.run("single-lane", **busy, **given).summary["warnings"])

    said = warnings(step=1.0, automated="zones")
    assert "longer than the headway" in said
    assert "automated=everywhere" in said
    said = warnings(step=0.5)
    assert "longer than the headway" not in said
    assert "automated=everywhere" not in said


@pytest.mark.parametrize(("step", "is_warned"), [(1.0, True), (0.6, False)])
def test_a_long_step_costs_a_merge_no_capacity_and_its_cost_at_the_entry_is_told(step, is_warned):
    given = {"controller": "slot", "headway": 1.2, "demand_scale": 3, "duration": 240}
    summary = ocbf_traci.run("single-lane", step=step, drain_limit=0, **given).summary
    assert summary["discharge_vph"] > 0.97 * 3600 / 1.2
    said = " ".join(summary["warnings"])
    assert ("enter a lane 2 s apart" in said and "1,800 vehicles/h" in said) == is_warned
