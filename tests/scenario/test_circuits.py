"""Closed roads, evenly timed streams, and what is measured on them."""

from itertools import pairwise

import numpy as np
import pytest

import ocbf_traci
from ocbf_traci import InputError, Simulation, run
from ocbf_traci.envs import MergeEnv, parallel_env
from ocbf_traci.scenario.arrivals import is_cav
from ocbf_traci.scenario.load import load_settings


def cavs(share):
    settings = load_settings("ring", penetration=share)
    return {number for number in range(22) if is_cav(settings, f"circuit.{number}")}


def test_exactly_the_share_are_cavs_and_they_are_spread_round_the_circuit():
    shares = [cavs(count / 22) for count in range(23)]
    assert [len(each) for each in shares] == list(range(23))
    assert all(fewer < more for fewer, more in pairwise(shares))
    assert cavs(0.5) == set(range(0, 22, 2))


@pytest.mark.parametrize(
    ("scenario", "cars", "lap_m"), [("ring", 22, 260), ("figure-eight", 14, 403)]
)
def test_all_cars_start_at_rest_and_drive_the_same_laps(scenario, cars, lap_m):
    with Simulation(scenario, controller="slot", duration=60) as simulation:
        simulation.step()
        assert [each["speed_mps"] < 0.5 for each in simulation.vehicles] == [True] * cars
        simulation.run_until()
    result = simulation.result
    assert result.summary["complete"] and result.summary["warnings"] == []
    assert result.summary["vehicles"]["controlled"] == 1
    assert result.summary["throughput_vph"] is None and 3 < result.summary["mean"]["speed_mps"] < 8
    assert result.summary["discharge"] is None or scenario != "ring"
    laps = {int(row["distance_m"] / lap_m + 0.1) for row in result.vehicles}
    assert len(laps) == 1 and min(laps) >= 2


def test_seeds_set_the_cars_apart():
    def places(seed):
        with Simulation("ring", controller="human", duration=10, seed=seed) as simulation:
            simulation.step()
            return simulation.vehicles

    assert places(1) == places(1) != places(2)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"circuit_vehicles": 40}, "40 cars need 300 m.*Lower circuit_vehicles"),
        ({"circuit": "first third"}, "'third' does not follow 'first'"),
        ({"circuit": "first second third"}, "'first' does not follow 'third'"),
        ({"circuit": "fifth"}, "no edge 'fifth'"),
        ({"circuit": " "}, "no demand"),
    ],
)
def test_a_circuit_that_cannot_be_driven_is_refused(given, said):
    with pytest.raises(InputError, match=said):
        run("ring", **given)


def test_an_even_stream_is_even_and_one_for_humans_has_no_cav():
    rows = run("ramp", controller="slot", penetration=1, duration=40).vehicles
    ramp = [row for row in rows if row["id"].startswith("s2.")]
    assert [(row["arrival_s"], row["kind"]) for row in ramp] == [
        (12 * k, "human") for k in range(4)
    ]
    assert {row["kind"] for row in rows if row not in ramp} == {"cav"}


def test_the_timeline_counts_every_car_that_left_or_waits():
    result = run("bottleneck", controller="human", duration=300, drain_limit=0)
    timeline, statuses = result.summary["timeline"], [row["status"] for row in result.vehicles]
    left = sum(timeline["outflow_vph"]) * timeline["period_s"] / 3600
    assert left == pytest.approx(statuses.count("finished"), abs=1)
    assert timeline["backlog"][-1] == pytest.approx(statuses.count("never_entered"), abs=4)
    assert timeline["backlog"][0] == 0 < 10 < timeline["backlog"][-1]
    assert timeline["mean_speed_mps"][0] > 2 * timeline["mean_speed_mps"][-1]


def test_a_controller_keeps_its_memory_from_lap_to_lap():
    made = []

    class Counting:
        def __init__(self):
            self.laps = set()
            made.append(self)

        def __call__(self, view):
            self.laps.add(view.entry_time)
            return 4.0 - view.speed

    run("ring", controller=Counting, duration=150, drain_limit=0)
    assert [len(each.laps) for each in made] == [3]


def test_an_optimum_is_made_anew_for_each_lap():
    made = []

    class Mine(ocbf_traci.Ocbf):
        def __init__(self):
            made.append(self)

    run("ring", controller=Mine, duration=200, drain_limit=0)
    assert len(made) >= 3


@pytest.mark.parametrize("scenario", ["ring", "figure-eight", "ramp", "bottleneck", "crossing"])
def test_both_environments_drive_on_each_benchmark(scenario):
    def action(observation):
        return np.float32([5.0 - observation[2]])

    env, over = MergeEnv(scenario, duration=100, time_limit=200), False
    observation, _ = env.reset(seed=1)
    while not over:
        observation, _, over, truncated, info = env.step(action(observation))
        assert not (truncated or info["collided"])
    env.close()
    fleet = parallel_env(scenario, duration=150, drain_limit=0)
    observations, agents = fleet.reset(seed=1)[0], set()
    while fleet.agents:
        agents.update(fleet.agents)
        observations = fleet.step({name: action(observations[name]) for name in fleet.agents})[0]
    assert len(agents) >= 2 and fleet.result.summary["safety"]["cav_collisions"] == 0
    assert not any("names are used" in text for text in fleet.result.summary["warnings"])
    fleet.close()


def test_an_episode_on_a_ring_begins_with_the_first_lap_after_the_warm_up():
    env = MergeEnv("ring", penetration=0, warmup=100)
    observation, info = env.reset(seed=1)
    env.close()
    assert 100 <= info["time"] < 200 and observation[0] < 1
