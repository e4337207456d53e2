"""The checks under every driving test can fail."""

import libsumo
import pytest
from judged import run_safely
from small_roads import CALM, car, drive, merge

from ocbf_traci.cosim.attach import Attachment
from ocbf_traci.runner import run_settings
from testbed.faults import FAULTS, assert_no_faults
from testbed.generated_networks import write_xml

ONE_CAR = f'<vType id="calm" {CALM}/>' + car("v", type="calm")
A_LOCK = {"safety": {"deadlocks": 1}}


@pytest.mark.parametrize("kind", FAULTS)
def test_each_fault_fails_unless_it_is_the_one_allowed(kind):
    with pytest.raises(AssertionError, match=f"{kind}: it happened"):
        assert_no_faults({kind: ["it happened"]}, set(FAULTS) - {kind})
    assert_no_faults({kind: ["it happened"]}, [kind])


def test_a_misspelt_fault_is_refused():
    with pytest.raises(ValueError, match="deadlock"):
        assert_no_faults({}, ["deadlock"])


def brake_at(decel, step=0.25):
    """Overrules the plugin's command for one step, with the car well inside the zone."""

    def each_step(time):
        if time == 8:
            libsumo.vehicle.setSpeed("v", libsumo.vehicle.getSpeed("v") - decel * step)

    return each_step


def test_a_drive_fails_on_braking_beyond_decel(monkeypatch):
    # The plugin would otherwise take the command for a script's wish, and brake gently.
    set_speed = libsumo._libsumo.vehicle_setSpeed
    monkeypatch.setattr(libsumo.vehicle, "setSpeed", set_speed)
    with pytest.raises(AssertionError, match=r"emergency_braking: v .* brakes at 4\.60"):
        drive(merge(), ONE_CAR, each_step=brake_at(4.6))
    drive(merge(), ONE_CAR, each_step=brake_at(4.6), allow=["emergency_braking"])
    assert drive(merge(), ONE_CAR, each_step=brake_at(4.5)).braking() == pytest.approx(4.5)


def test_a_drive_fails_on_a_deadlock(monkeypatch):
    monkeypatch.setattr(Attachment, "summary", A_LOCK)
    with pytest.raises(AssertionError, match="deadlocks: "):
        drive(merge(), ONE_CAR)


def one_car(folder):
    (folder / "r.rou.xml").write_text(f"<routes>{ONE_CAR}</routes>", encoding="utf-8")
    values = {"net-file": merge(), "route-files": "r.rou.xml", "step-length": 0.25}
    elements = [(key, {"value": value}) for key, value in values.items()]
    write_xml(folder / "c.sumocfg", "configuration", elements)
    return folder / "c.sumocfg"


def test_a_judged_run_fails_on_braking_beyond_decel(tmp_path, monkeypatch):
    def run_and_weaken_the_brakes(*arguments, **options):
        result = run_settings(*arguments, **options)
        routes = tmp_path / "r.rou.xml"
        routes.write_text(routes.read_text("utf-8").replace(CALM, 'decel="1"'), "utf-8")
        return result

    def slow_down(view):
        return -3.0 if 4 < view.time < 5 else 1.0

    run_safely(tmp_path, sumocfg=one_car(tmp_path), controller=slow_down)
    monkeypatch.setattr("judged.run_settings", run_and_weaken_the_brakes)
    with pytest.raises(AssertionError, match=r"emergency_braking: .* v .* brakes at 3\.00"):
        run_safely(tmp_path, sumocfg=one_car(tmp_path), controller=slow_down)


def test_a_judged_run_fails_on_a_deadlock(tmp_path, monkeypatch):
    def run_and_report_a_lock(*arguments, **options):
        result = run_settings(*arguments, **options)
        result.summary["safety"].update(A_LOCK["safety"])
        return result

    monkeypatch.setattr("judged.run_settings", run_and_report_a_lock)
    with pytest.raises(AssertionError, match="deadlocks: "):
        run_safely(tmp_path, sumocfg=one_car(tmp_path))
