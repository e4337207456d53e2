"""The environments keep their libraries' conventions, a run's measures and the guard."""

import multiprocessing
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from own_traffic import ROAD, write
from pettingzoo.test import parallel_api_test, parallel_seed_test

import ocbf_traci
from ocbf_traci import InputError, RunError
from ocbf_traci.envs import OBSERVATION_NAMES, MergeEnv, Padded, observe, parallel_env
from testbed.generated_networks import Plan, write_network

SPEED, REMAINING = map(OBSERVATION_NAMES.index, ("speed", "remaining"))


def cruise(observation):
    return 0.3 * (24 - float(observation[SPEED]))


def drive_one(env, policy, seed):
    observation, info = env.reset(seed=seed)
    steps = []
    while not steps or not any(steps[-1][2:4]):
        steps.append(env.step(policy(observation)))
        observation = steps[-1][0]
    row = next(row for row in env.result.vehicles if row["id"] == info["vehicle"])
    env.close()
    return steps, row


def drive_all(env, policy=cruise, seed=1):
    """Gives each vehicle's return."""
    observations, _ = env.reset(seed=seed)
    returns = {}
    while env.agents:
        actions = {agent: policy(observations[agent]) for agent in env.agents}
        observations, rewards, _, _, infos = env.step(actions)
        for agent, reward in rewards.items():
            returns[infos[agent]["vehicle"]] = returns.get(infos[agent]["vehicle"], 0) + reward
    return returns


@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized")
def test_gymnasiums_check_passes():
    with gymnasium.make("ocbf_traci/Merge-v0") as env:
        check_env(env.unwrapped)


@pytest.mark.filterwarnings("error", "ignore:No agents present but not all possible_agents")
def test_pettingzoos_checks_pass():
    env = parallel_env("merge", duration=8, seed=1, drain_limit=10)
    parallel_api_test(env)
    env.close()
    parallel_seed_test(lambda: parallel_env(duration=8, drain_limit=5), num_cycles=10)


@pytest.mark.filterwarnings("error")
def test_padding_keeps_every_agent_and_every_reward():
    env = pickle.loads(pickle.dumps(Padded(parallel_env(duration=8, drain_limit=40))))
    parallel_api_test(env)
    observations, _ = env.reset(seed=1)
    total = 0.0
    while env.agents:
        assert env.agents == list(observations) == env.possible_agents
        actions = {agent: cruise(seen) for agent, seen in observations.items()}
        observations, rewards, terminations, *_ = env.step(actions)
        total += sum(rewards.values())
    assert all(terminations.values())
    assert total == pytest.approx(-sum(row["objective"] for row in env.result.vehicles))


def test_they_work_in_other_processes():
    with MergeEnv() as env:
        env.reset(seed=4)
        here = env.step(1.0)[0]
    vector = gymnasium.make_vec("ocbf_traci/Merge-v0", 2, vectorization_mode="async", time_limit=1)
    try:
        vector.reset(seed=3)
        steps = [vector.step(np.ones((2, 1), np.float32)) for _ in range(3)]
    finally:
        vector.close()
    assert (steps[0][0][1] == here).all()
    assert [step[3].tolist() for step in steps] == [[False] * 2, [True] * 2, [False] * 2]
    env = parallel_env(duration=8)
    with multiprocessing.Pool(2) as pool:
        assert pool.map(drive_all, [env, env]) == [drive_all(pickle.loads(pickle.dumps(env)))] * 2


def test_the_agent_is_one_vehicle_among_any_drivers_and_its_return_is_its_objective():
    agents = set()
    for controller in ("ocbf", "slot", "human"):
        env = MergeEnv(controller=controller)
        steps, row = drive_one(env, cruise, seed=2)
        assert steps[-1][2:4] == (True, False)
        assert steps[-1][0][REMAINING] <= 0 < steps[-2][0][REMAINING]
        assert sum(step[1] for step in steps) == pytest.approx(-row["objective"])
        assert (env.result.summary["vehicles"]["controlled"] == 1) == (controller == "human")
        agents.add((row["id"], row["arrival_s"]))
    assert len(agents) == 1


@pytest.mark.parametrize("settings", [{}, {"scenario": "corridor"}, {"zone_length": 150}])
def test_every_agents_return_is_its_objective(settings):
    env = parallel_env(duration=10, **settings)
    returns = drive_all(env)
    measured = {row["id"]: -row["objective"] for row in env.result.vehicles if row["zones"]}
    assert returns == pytest.approx(measured, abs=0.01)
    assert env.result.summary["complete"]


@pytest.mark.parametrize("settings", [{}, {"loss": 0.3}])
def test_a_policy_drives_the_same_as_a_controller(settings):
    def policy(observation):
        return cruise(observation) + 0.001 * float(observation[12:].sum())

    env = parallel_env(duration=10, hold=0.1, **settings)
    drive_all(env, policy)
    run = ocbf_traci.run(controller=lambda v: policy(observe(v)), duration=10, seed=1, **settings)
    assert env.result.vehicles == run.vehicles


def test_an_action_is_held_until_the_guard_overrules_it():
    steps, row = drive_one(MergeEnv(hold=1.0, demand_scale=0.05, duration=3600), lambda _: 2, 0)
    speeds = np.array([step[0][SPEED] for step in steps[:-1]])
    overruled = np.array([step[4]["overruled"] for step in steps[1:-1]])
    assert overruled.any()
    assert not overruled.all()
    assert (np.isclose(np.diff(speeds), 2, atol=1e-4) == ~overruled).all()
    assert not row["headway_violation"]


def test_wild_actions_are_safe():
    random = np.random.default_rng(0)
    env = parallel_env(duration=30, hold=1.0)
    drive_all(env, lambda _: random.choice([-50, 50], p=[0.3, 0.7]))
    summary = env.result.summary
    assert summary["complete"]
    assert summary["control"]["guard_interventions"]
    assert summary["safety"]["collisions"] == summary["safety"]["headway_violations"] == 0


def test_standing_still_is_truncated():
    env = MergeEnv(time_limit=10)
    steps, _ = drive_one(env, lambda _: -5, seed=0)
    assert (len(steps), *steps[-1][2:4]) == (20, False, True)
    with pytest.raises(RunError, match="reset"):
        env.step(0)
    env = parallel_env(duration=5, drain_limit=5)
    env.reset(seed=0)
    while env.agents:
        _, _, terminations, truncations, _ = env.step(dict.fromkeys(env.agents, -5))
    assert all(truncations.values())
    assert not any(terminations.values())


def test_a_users_scenario_with_few_vehicles(own_scenario):
    steps, row = drive_one(MergeEnv(sumocfg=own_scenario, controller="human"), cruise, seed=0)
    assert sum(step[1] for step in steps) == pytest.approx(-row["objective"], abs=0.01)
    env = parallel_env(sumocfg=own_scenario)
    assert len(drive_all(env)) == env.result.summary["vehicles"]["controlled"] > 0


@pytest.mark.parametrize("cause", ["removed", "teleported"])
def test_an_agent_that_is_taken_off_the_road_is_truncated_and_told_why(tmp_path, cause):
    routes = f'<trip id="a" depart="0" departSpeed="max" {ROAD}/>'
    vaporizer = '<vaporizer id="exit" begin="0" end="999"/>' if cause == "removed" else ""
    config = write(tmp_path, routes, vaporizer, time_to_teleport=3)
    action = 0.0 if cause == "removed" else -5.0
    steps, _ = drive_one(MergeEnv(sumocfg=config), lambda _: action, seed=0)
    assert steps[-1][2:4] == (False, True)
    assert [each for each in ("removed", "teleported") if steps[-1][4][each]] == [cause]
    assert steps[-1][4]["teleports"] == (cause == "teleported")
    assert not any(step[4][cause] for step in steps[:-1])

    env = parallel_env(sumocfg=config)
    env.reset(seed=0)
    while "cav_0" in env.agents:
        _, _, terminations, truncations, infos = env.step(dict.fromkeys(env.agents, action))
    env.close()
    assert infos["cav_0"][cause] and truncations["cav_0"] and not terminations["cav_0"]


def test_an_agent_is_told_of_its_collision(tmp_path):
    routes = f"""<vType id="rash" vClass="emergency"/>
        <trip id="a" depart="0" departPos="320" departSpeed="0" {ROAD}/>
        <trip id="b" type="rash" depart="0" departPos="300" departSpeed="28"
            insertionChecks="none" {ROAD}/>"""
    env = parallel_env(sumocfg=write(tmp_path, routes, step_length=0.1), hold=2)
    _, infos = env.reset(seed=0)
    assert not infos["cav_0"]["collided"]
    infos = env.step(dict.fromkeys(env.agents, 0.0))[4]
    env.close()
    assert [(each["collided"], each["controlled_collisions"]) for each in infos.values()] == [
        (True, 1)
    ]


def test_every_lap_is_an_agent(tmp_path):
    road = Plan()
    for name, x, y in (("a", 0, 0), ("b", 60, 0), ("c", 30, 60), ("in", -60, -10)):
        road.node(name, x, y)
    for start, end in (("a", "b"), ("b", "c"), ("c", "a"), ("in", "a")):
        road.edge(start, end, 1, 20)
    routes = '<vehicle id="a" depart="0"><route edges="c-a a-b b-c" repeat="13"/></vehicle>'
    config = write(tmp_path, routes, step_length=0.5)
    write_network(road, tmp_path / "n.net.xml")
    env = parallel_env(sumocfg=config, zone_length=40)
    returns = drive_all(env)
    [row] = env.result.vehicles
    assert row["zones"] == 14
    assert returns["a"] == pytest.approx(-row["objective"], rel=0.02)
    with pytest.warns(UserWarning, match="max_agents"):
        drive_all(parallel_env(sumocfg=config, zone_length=40, max_agents=2))


def test_the_road_is_drawn_with_the_agents_where_they_are():
    def agents_x(frame):
        return np.nonzero((frame == (0xD5, 0x5E, 0x00)).all(axis=2))[1].mean()

    for env in (MergeEnv(render_mode="rgb_array"), parallel_env(render_mode="rgb_array")):
        env = pickle.loads(pickle.dumps(env))
        env.reset(seed=1)
        frames = []
        for _ in range(2):
            env.step(dict.fromkeys(env.agents, 0.0) if hasattr(env, "agents") else 0.0)
            frames.append(env.render())
        env.close()
        assert (frames[0].shape[2], frames[0].dtype) == (3, np.uint8)
        assert agents_x(frames[0]) != agents_x(frames[1])


def test_bad_input_is_refused():
    for settings in ({"guard": False}, {"hold": 0}, {"zones": "nowhere"}, {"render_mode": "human"}):
        with pytest.raises(InputError):
            MergeEnv(**settings)
    with pytest.raises(InputError, match="no agent"):
        parallel_env(controller="human")
    with MergeEnv(duration=0.001) as env, pytest.raises(InputError, match="no vehicle"):
        env.reset(seed=0)
    with MergeEnv() as env:
        env.reset(seed=0)
        for action in (float("nan"), [1, 2], None):
            with pytest.raises(InputError, match="finite"):
                env.step(action)
        assert env.step([0.0])[1] < 0
