"""FollowerStopper and PI with saturation give the published commands, and end a ring's waves."""

from statistics import fmean

import pytest

from ocbf_traci import Neighbour, RunError, View, run
from ocbf_traci.baselines import FollowerStopper, PiSaturation

STEP_S = 0.1


def command(law, speed, gap=None, ahead=0.0):
    leader = None if gap is None else Neighbour("ahead", gap + 5, ahead, 5)
    view = View("v", STEP_S, 1.2, 0, -4.5, 1, 0, speed, 260, 0, 0, speed, 30, leader)
    return speed + STEP_S * law(view)


@pytest.mark.parametrize(
    ("gap", "wanted"), [(4, 0), (4.875, 2), (5.25, 4), (5.625, 5.5), (6, 7), (50, 7), (None, 7)]
)
def test_follower_stopper_goes_from_a_stop_by_the_leaders_speed_to_its_own(gap, wanted):
    assert command(FollowerStopper(7), 4, gap, ahead=4) == pytest.approx(wanted)


def test_follower_stopper_keeps_more_room_while_it_closes_up():
    assert command(FollowerStopper(7), 7, 4.5 + 9 / 3, ahead=4) == pytest.approx(0)
    assert command(FollowerStopper(7), 7, 5.25 + 9 / 2, ahead=4) == pytest.approx(4)


def test_a_desired_speed_must_be_a_speed():
    with pytest.raises(RunError, match=r"params\.desired_speed"):
        FollowerStopper(0)


@pytest.mark.parametrize(("gap", "wanted"), [(3, 2), (7, 4), (18.5, 4.25), (30, 4.5), (None, 4.5)])
def test_pi_follows_in_a_short_gap_and_is_at_most_a_little_over_its_own_mean(gap, wanted):
    assert command(PiSaturation(), 4, gap, ahead=2) == pytest.approx(wanted)


@pytest.mark.parametrize("controller", ["follower-stopper", "pi-saturation"])
def test_a_rival_law_ends_the_waves_of_the_ring(controller):
    summary = run("ring", controller=controller, duration=400, drain_limit=0).summary
    assert fmean(summary["timeline"]["mean_speed_mps"][-4:]) > 4.4
    assert summary["safety"]["collisions"] == 0
