"""The learning environments' safety under random actions, their speed and their memory.

python -m benchmarks.learning safety [--steps 200000]
python -m benchmarks.learning speed [--resets 1000]

Each exits with status 1 if it misses a target.
"""

import argparse
import gc
import itertools
import statistics
import sys
import time
from collections import Counter

import gymnasium
import numpy as np
import psutil

from ocbf_traci import envs

SPEED = envs.OBSERVATION_NAMES.index("speed")
LEAST_STEPS_PER_S, LONGEST_RESET_S, MOST_GROWTH_MB = 1000, 0.2, 5.0
TIMED_S = 10.0
# Uniform actions brake on average, and hardly anyone reaches the merge; the others get there.
RANDOM_ACTIONS = {
    "uniform": lambda random, low, high, n: random.uniform(low, high, n),
    "centred": lambda random, low, high, n: random.uniform(-high, high, n),
    "eager": lambda random, low, high, n: random.uniform(-high / 2, high, n),
    "extremes": lambda random, low, high, n: random.choice([low, high], n, p=[0.3, 0.7]),
}
SCENARIOS = ("merge", "merge", "single-lane", "intersection", "corridor")
COUNTED = ("episodes", "env steps", "SUMO steps", "vehicles", "finished", "overruled")
FAULTS = ("collisions", "headway_violations")


def safety(steps: int) -> bool:
    """Episodes of all-CAV traffic, until `env.step` has been called `steps` times."""
    totals = {name: Counter() for name in dict.fromkeys(SCENARIOS)}
    for seed in itertools.count():
        if sum(total["env steps"] for total in totals.values()) >= steps:
            break
        random = np.random.default_rng(seed)
        scenario, kind = SCENARIOS[seed % len(SCENARIOS)], str(random.choice(list(RANDOM_ACTIONS)))
        case = {
            "controller": str(random.choice(["ocbf", "slot"])),
            "hold": float(random.choice([0.1, 0.1, 0.5, 2.0])),
        }
        env = envs.parallel_env(scenario, duration=60, drain_limit=60, **case)
        env.reset(seed=seed)
        space, total = env.action_space(env.agents[0]), totals[scenario]
        while env.agents:
            actions = RANDOM_ACTIONS[kind](random, space.low[0], space.high[0], len(env.agents))
            *_, infos = env.step(dict(zip(env.agents, actions, strict=True)))
            total["env steps"] += 1
            total["overruled"] += sum(info["overruled"] for info in infos.values())
        result = env.result
        summary = result.summary
        faults = {name: summary["safety"][name] for name in FAULTS}
        if any(faults.values()):
            print(f"Seed {seed}, {scenario}, {kind} actions, {case}: {faults}", flush=True)
        total.update(faults, episodes=1, vehicles=summary["vehicles"]["entered"])
        total["finished"] += summary["vehicles"]["finished"]
        total["SUMO steps"] += round(summary["end_s"] / result.settings.step)
    totals["all"] = sum(totals.values(), Counter())
    for scenario, total in totals.items():
        print(f"{scenario}:", ", ".join(f"{total[key]:,} {key}" for key in (*COUNTED, *FAULTS)))
    return not any(totals["all"][name] for name in FAULTS)


def cruise(observation: np.ndarray) -> float:
    return 0.3 * (25 - observation[SPEED])


def single_episode(env: gymnasium.Env, seed: int) -> tuple[float, float]:
    """The simulated and the real seconds of an episode, less its reset."""
    observation, first = env.reset(seed=seed)
    started, over = time.perf_counter(), False
    while not over:
        observation, _, terminated, truncated, info = env.step(np.float32([cruise(observation)]))
        over = terminated or truncated
    return info["time"] - first["time"], time.perf_counter() - started


def parallel_episode(env: envs.ParallelMergeEnv, seed: int) -> tuple[float, float]:
    observations, infos = env.reset(seed=seed)
    first_s, started = infos[env.agents[0]]["time"], time.perf_counter()
    while env.agents:
        actions = {agent: cruise(observations[agent]) for agent in env.agents}
        observations, *_, infos = env.step(actions)
    return max(info["time"] for info in infos.values()) - first_s, time.perf_counter() - started


def speed(resets: int) -> bool:
    kinds = {
        "Gymnasium": (lambda **kw: gymnasium.make("ocbf_traci/Merge-v0", **kw), single_episode),
        "PettingZoo": (envs.parallel_env, parallel_episode),
    }
    met = []
    for name, (make, episode) in kinds.items():
        for hold in (0.1, 0.5):
            env, seeds, simulated_s, real_s = make(hold=hold), itertools.count(), 0.0, 0.0
            began = time.perf_counter(), time.process_time()
            while real_s < TIMED_S:
                simulated_s, real_s = np.add(episode(env, next(seeds)), (simulated_s, real_s))
            rate = simulated_s / env.unwrapped.result.settings.step / real_s
            share = (time.process_time() - began[1]) / (time.perf_counter() - began[0])
            env.close()
            print(
                f"{name}, hold {hold:g} s: {rate:,.0f} simulation steps a second, "
                f"with {share:.0%} of a core",
                flush=True,
            )
            met.append(rate >= LEAST_STEPS_PER_S)
        env, times_s, sizes_mb = make(), [], []
        for seed in range(resets):
            started = time.perf_counter()
            env.reset(seed=seed)
            times_s.append(time.perf_counter() - started)
            if seed in (resets // 10, resets - 1):
                gc.collect()
                sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
        env.close()
        print(
            f"{name}, {resets:,} resets: median {statistics.median(times_s):.3f} s, longest "
            f"{max(times_s):.3f} s; {sizes_mb[0]:.1f} MB after a tenth of them, and "
            f"{sizes_mb[-1]:.1f} MB after all",
            flush=True,
        )
        met.append(statistics.median(times_s) < LONGEST_RESET_S)
        met.append(sizes_mb[-1] - sizes_mb[0] < MOST_GROWTH_MB)
    return all(met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["safety", "speed"])
    parser.add_argument("--steps", type=int, default=200_000)
    parser.add_argument("--resets", type=int, default=1000)
    args = parser.parse_args()
    met = safety(args.steps) if args.what == "safety" else speed(args.resets)
    print("Every target is met." if met else "A target is missed.")
    sys.exit(not met)
