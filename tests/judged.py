"""Run the product, and have the campaign's judge look at what SUMO wrote."""

from ocbf_traci.runner import run_settings
from ocbf_traci.scenario.load import load_settings
from testbed.faults import assert_no_faults, findings

WILD = """
import random
draw = random.Random(1)
def full_throttle(view):
    return 100.0
def at_random(view):
    return draw.uniform(view.u_min if view.speed > 5 else -1, 2 * view.u_max)
"""


def controller_named(name, folder):
    if name not in WILD:
        return name
    (folder / "wild.py").write_text(WILD, encoding="utf-8")
    return f"{folder / 'wild.py'}:{name}"


def run_safely(
    folder, scenario=None, *, ends_anywhere=False, allow=(), may_brake_hard=(), **settings
):
    """Assert that a run is safe and whole, by SUMO's own counts and by its trajectories.

    `allow` names the faults, from `testbed.faults.FAULTS`, that the test stages on purpose.
    `may_brake_hard` names single vehicles that may brake beyond their decel.
    """
    settings = load_settings(scenario, fcd=True, fcd_format="csv", stall_limit=90, **settings)
    result = run_settings(settings, folder / "run", report=False, overwrite=True)
    summary, found = result.summary, findings(result)
    assert summary["complete"], summary["warnings"]
    assert summary["vehicles"]["finished"] == summary["vehicles"]["demanded"] > 0
    assert summary["safety"]["cav_collisions"] == summary["safety"]["teleports"] == 0
    assert summary["by_kind"]["cav"]["safety"]["headway_violations"] == 0
    assert found["hit_by_humans"] == []
    found["emergency_braking"] = [
        each for each in found["emergency_braking"] if set(each.split()).isdisjoint(may_brake_hard)
    ]
    # The judge knows that a route was completed only if it runs to the edge of the network.
    assert_no_faults(found, [*allow, "unfinished"] if ends_anywhere else allow)
    return result
