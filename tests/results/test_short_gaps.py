"""A short gap that a CAV was given is excused until it is recovered, and no longer."""

import pytest
from point_masses import STEP_S, vehicle

from ocbf_traci.records import VehicleRecord
from ocbf_traci.results.short_gaps import ShortGaps
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Driver

SPEED_MPS, WHOLE_M = 20.0, 40.0
SHORT_M = (20.0, 30.0, 35.9)


class Pair:
    """A CAV that has just been taken over, and its leader at the same speed."""

    def __init__(self, **settings):
        self.gaps, self.now = ShortGaps(Settings(**settings), STEP_S), 0.0
        self.own, self.leader = vehicle(0.0, SPEED_MPS), vehicle(0.0, SPEED_MPS)
        self.own.driver = self.leader.driver = Driver.IN_ZONE
        self.spacing = self.gaps.at_takeover(self.own)

    def counted(self, *gaps):
        """The columns in which it is counted, for one step at each of these gaps."""
        record = VehicleRecord("v", 0, "cav")
        for gap in gaps:
            self.gaps.update(self.spacing, self.own, self.leader, gap, self.now)
            self.gaps.note_outside(record, self.spacing, gap, self.own.v)
            self.now += STEP_S
        columns = ("violation", "inherited", "cut_in", "handed_over")
        return [each for each in columns if getattr(record, f"headway_{each}")]

    def new_leader(self, driver, put_in_by_sumo=False):
        self.leader = vehicle(0.0, SPEED_MPS)
        self.leader.automated, self.leader.driver = driver.sets_speed, driver
        if put_in_by_sumo:
            self.leader.came_in_at = self.now


def taken_over(pair):
    pass


def cut_in_on(pair):
    pair.counted(WHOLE_M)
    pair.new_leader(Driver.SUMO, put_in_by_sumo=True)


def merged_in_on(pair):
    pair.counted(WHOLE_M)
    pair.new_leader(Driver.SUMO)


def behind_a_cav_that_departs(pair):
    pair.counted(WHOLE_M)
    pair.new_leader(Driver.IN_ZONE, put_in_by_sumo=True)


def handed_over(pair):
    pair.counted(WHOLE_M)
    pair.own.driver = Driver.CAPPED
    assert pair.counted(SHORT_M[0], WHOLE_M, SHORT_M[0]) == ["handed_over"]
    pair.own.driver = Driver.IN_ZONE


@pytest.mark.parametrize(
    ("event", "column"),
    [
        (taken_over, "inherited"),
        (behind_a_cav_that_departs, "inherited"),
        (cut_in_on, "cut_in"),
        (merged_in_on, "cut_in"),
        (handed_over, "handed_over"),
    ],
)
def test_a_gap_is_excused_until_it_is_recovered_and_a_violation_if_given_up_again(event, column):
    pair = Pair()
    event(pair)
    assert pair.counted(*SHORT_M) == [column]
    assert pair.counted(WHOLE_M) == []
    assert pair.counted(SHORT_M[-1]) == ["violation"]


def test_a_headway_that_is_whole_but_cannot_be_kept_is_not_yet_recovered():
    pair = Pair()
    pair.leader.v = 0.0
    assert pair.counted(WHOLE_M, SHORT_M[0]) == ["inherited"]


def test_a_cav_that_cuts_in_is_no_excuse():
    pair = Pair()
    pair.counted(WHOLE_M)
    pair.new_leader(Driver.IN_ZONE)
    assert pair.counted(SHORT_M[0]) == ["violation"]


@pytest.mark.parametrize("takes_time", [False, True])
def test_a_cav_that_changes_lane_into_a_short_gap_behind_a_human_has_no_excuse(takes_time):
    pair = Pair()
    pair.counted(WHOLE_M)
    pair.new_leader(Driver.SUMO)
    if takes_time:
        pair.own.heading = 1
    else:
        pair.own.changed_lane_at = pair.now
    assert pair.counted(SHORT_M[0]) == ["violation"]


def test_a_driver_has_no_excuse():
    assert Pair(controller="human").counted(SHORT_M[0]) == ["violation"]
