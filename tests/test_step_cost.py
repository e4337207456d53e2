"""How many Python calls into the package a vehicle-step takes. Unlike a time, this repeats."""

import cProfile
from pathlib import Path

import pytest

import ocbf_traci
from testbed.town import write_town

PACKAGE = str(Path(ocbf_traci.__file__).parent)
# Counted on Python 3.11. Later versions inline comprehensions, and so count fewer.
CALLS = {"merge, ocbf": 28.4, "merge, slot": 31.9, "town, half CAVs": 24.5}
SHORT_S, LONG_S = 10, 40


def settings_of(case, folder, duration_s):
    if case == "town, half CAVs":
        return {"sumocfg": write_town(folder, duration_s), "controller": "slot", "penetration": 0.5}
    scenario, controller = case.split(", ")
    return {"scenario": scenario, "controller": controller, "duration": duration_s}


def calls_and_steps(settings):
    with cProfile.Profile(builtins=False) as profile:
        summary = ocbf_traci.run(seed=1, **settings).summary
    ours = [each for each in profile.getstats() if each.code.co_filename.startswith(PACKAGE)]
    assert summary["complete"]
    return sum(each.callcount for each in ours), summary["vehicles"]["network_steps"]


@pytest.mark.parametrize("case", CALLS)
def test_a_vehicle_step_takes_no_more_calls_than_it_did(case, tmp_path):
    """The difference between two runs leaves out the start."""
    short = settings_of(case, tmp_path, SHORT_S)
    ocbf_traci.run(seed=1, **short)  # fills the caches, whichever tests ran before
    few_calls, few_steps = calls_and_steps(short)
    calls, steps = calls_and_steps(settings_of(case, tmp_path, LONG_S))
    each = (calls - few_calls) / (steps - few_steps)
    print(f"{case}: {each:.1f} calls for each of {steps - few_steps} vehicle-steps")
    assert 0 < each < 1.1 * CALLS[case]
