"""Under automated=everywhere, a junction with traffic lights is a zone like any other."""

import libsumo
import pytest
from small_roads import CALM, EAST, NORTH, WEST, car, crossroads, drive
from test_close_calls import judged

EVERYWHERE = {"automated": "everywhere"}
TYPES = f'<vType id="cav" {CALM}/><vType id="human" {CALM}/>'
RIGHT, LEFT = "w-x x-s", "w-x x-n"


def lit():
    return crossroads("traffic_light")


def program(*phases):
    """Each phase is its seconds, and the lights of east–west and of north–south."""
    rows = (
        f'<phase duration="{seconds}" state="{(side * 3 + main * 3).replace("GGG", "GGg") * 2}"/>'
        for seconds, main, side in phases
    )
    return f'<tlLogic id="x" type="static" programID="test">{"".join(rows)}</tlLogic>'


def green_until(seconds, amber_s=3):
    return program((seconds, "G", "r"), (amber_s, "y", "r"), (20, "r", "G"), (999, "G", "r"))


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_a_queue_forms_gently_at_red_and_leaves_at_green(controller):
    routes = TYPES + "".join(car(f"v{k}", EAST, 3 * k, type="cav") for k in range(5))
    lights = program((40, "r", "G"), (999, "G", "r"))
    run = drive(lit(), routes, additional=lights, controller=controller, **EVERYWHERE)
    assert 40 < run.on(":", "v0")[0].time < 43
    assert all(each.commanded for states in run.seen.values() for each in states)
    assert max(map(run.braking, run.seen)) < 3


@pytest.mark.parametrize(("edges", "decel"), [(EAST, 4.5), (RIGHT, 4.5), (EAST, 1.6)])
@pytest.mark.parametrize("green_s", [7, 8, 9, 10, 11])
def test_at_amber_a_cav_either_stops_or_is_past_its_line_before_red(edges, decel, green_s):
    routes = f'<vType id="cav" {CALM} decel="{decel}"/>' + car("v", edges, type="cav")
    run = drive(lit(), routes, additional=green_until(green_s), step=1, **EVERYWHERE)
    passed_s = next(each.time for each in run.seen["v"] if each.lane != "w-x_0")
    assert not green_s + 3 < passed_s <= green_s + 23
    assert run.braking() < decel + 0.01


def test_a_cav_that_gets_no_warning_of_red_is_not_stopped_dead():
    def red_at_the_last_moment(time):
        if 0 < (libsumo.vehicle.getNextTLS("v") or [(0, 0, 0)])[0][2] < 10:
            libsumo.trafficlight.setRedYellowGreenState("x", "r" * 12)

    def hook(time):
        if "v" in libsumo.vehicle.getIDList():
            red_at_the_last_moment(time)

    routes = TYPES + car("v", EAST, type="cav")
    run = drive(lit(), routes, additional=green_until(99), each_step=hook, **EVERYWHERE)
    assert run.braking() < 1


def test_a_cav_at_green_does_not_slow_for_a_human_who_comes_up_to_red():
    routes = TYPES + car("v", NORTH, type="cav") + car("human", EAST, type="human")
    lights = program((40, "r", "G"), (999, "G", "r"))
    run = drive(lit(), routes, additional=lights, cav_types=["cav"], **EVERYWHERE)
    assert run.braking() < 0.5


def test_a_driver_who_waits_to_turn_still_gives_way_at_amber():
    routes = TYPES + car("turner", LEFT, type="human")
    routes += "".join(car(f"v{k}", WEST, 2 * k, type="cav") for k in range(6))
    lights = program((16, "G", "r"), (4, "y", "r"), (10, "r", "r"), (999, "G", "r"))
    run = drive(lit(), routes, additional=lights, cav_types=["cav"], **EVERYWHERE)
    passing = [name for name in run.seen if name != "turner" and run.on(":", name)[0].time < 20]
    assert run.on(":", passing[-1])[0].time > 16
    assert max(map(run.braking, passing)) < 1


@pytest.mark.parametrize(("turn", "waits"), [("n-x x-w", EAST), ("n-x x-e", WEST)])
def test_a_lorry_that_turns_at_green_sweeps_no_cav_that_waits_at_red(tmp_path, turn, waits):
    vehicles = [(0, "e-x x-w" if waits == EAST else EAST, "cav-lorry"), (0, waits, "cav-lorry")]
    result = judged(tmp_path, lit(), [*vehicles, (10, turn, "cav-lorry")], **EVERYWHERE)
    assert result.summary["open_road"]["left_to_sumo_m"] == 0
