"""A few CAVs among humans make a merge no worse, and clear its jams."""

from judged import run_safely

import ocbf_traci


def cost(**settings):
    return ocbf_traci.run(**settings).summary["mean"]["objective_with_wait"]


def test_a_few_cavs_start_no_jam_at_a_zipper():
    # With this seed a CAV is level with a human for the last 200 m.
    settings = {"seed": 5, "duration": 190}
    alone = cost(controller="human", **settings)
    assert cost(controller="slot", penetration=0.1, **settings) < 1.05 * alone


def test_cavs_relieve_a_merge_that_humans_jam():
    settings = {"driver": "idm", "seed": 1, "duration": 150}
    alone = cost(controller="human", **settings)
    assert cost(controller="slot", penetration=0.3, **settings) < 0.9 * alone


def test_a_cav_does_not_wait_for_a_human_who_waits_for_it(tmp_path):
    settings = {"controller": "slot", "penetration": 0.3, "seed": 5, "duration": 90}
    result = run_safely(tmp_path, "intersection", **settings)
    assert result.summary["control"]["handovers"] == 0


def test_a_cav_passes_a_queue_of_assertive_drivers_slowly_enough_to_brake():
    settings = {"driver": "i24", "penetration": 0.3, "seed": 3, "duration": 140}
    safety = ocbf_traci.run(controller="slot", **settings).summary["safety"]
    assert safety["headway_cut_in"] > 0 == safety["controlled_collisions"]


def test_the_papers_controller_starts_no_jam_to_change_lane():
    # With this seed a CAV wants the left lane just as a platoon of humans comes up on it.
    settings = {"seed": 1000, "duration": 180}
    alone = cost(controller="human", **settings)
    assert cost(controller="ocbf", penetration=0.3, **settings) < 1.05 * alone
