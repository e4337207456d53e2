"""Run the product, and have the campaign's judge look at what SUMO wrote."""

from benchmarks.campaign import judge_run
from ocbf_traci.runner import run_settings
from ocbf_traci.scenario.load import load_settings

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


def run_safely(folder, scenario=None, *, ends_anywhere=False, **settings):
    """Assert that a run is safe and whole, by SUMO's own counts and by its trajectories."""
    settings = load_settings(scenario, fcd=True, fcd_format="csv", stall_limit=90, **settings)
    result = run_settings(settings, folder / "run", report=False, overwrite=True)
    summary, verdict = result.summary, judge_run(result)
    assert summary["complete"], summary["warnings"]
    assert summary["vehicles"]["finished"] == summary["vehicles"]["demanded"] > 0
    assert summary["safety"]["cav_collisions"] == summary["safety"]["teleports"] == 0
    assert summary["by_kind"]["cav"]["safety"]["headway_violations"] == 0
    assert verdict.cav_overlaps + verdict.hit_by_humans == []
    assert verdict.violations + verdict.teleports == []
    # The judge knows that a route was completed only if it runs to the edge of the network.
    assert ends_anywhere or verdict.unfinished == []
    return result
