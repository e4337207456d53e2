"""Train one small policy for every CAV, and compare it with `ocbf` and `slot` on fresh seeds.

pip install 'ocbf-traci[rl]'
python examples/train_policy.py

The search is the cross-entropy method: try many weights, and draw the next from the best.
"""

import argparse
import functools
import multiprocessing

import numpy as np

import ocbf_traci
from ocbf_traci import envs

HOLD_S = 0.5
HEADWAY_S = 1.8
FIRST_TRAINING_SEED, FIRST_FRESH_SEED = 1000, 100
FIRST_WEIGHTS = np.array([0.5, 0.5, 0, 0.5, 0.5, 0, 0])


def features(observation: np.ndarray) -> list[float]:
    """A few numbers of about 1, so that a policy can be linear in them."""
    seen = dict(zip(envs.OBSERVATION_NAMES, observation.tolist(), strict=True))
    speed = seen["speed"]

    def braking(other: str, within_s: float) -> float:
        """The steady deceleration that leaves the headway to another vehicle in that time."""
        spare_m = seen[f"{other}_gap"] - HEADWAY_S * speed - 2
        spare_m += (seen[f"{other}_speed"] - speed) * within_s
        u = spare_m / (within_s**2 / 2 + HEADWAY_S * within_s)
        return seen[f"{other}_present"] * min(u, 0.0)

    to_go, headroom = seen["remaining"] / 400, (seen["speed_limit"] - speed) / 10
    for_leader = braking("leader", 3.0)
    for_merge = min(
        braking(other, max(1.0, seen[f"{other}_distance"] / (speed + 1)))
        for other in ("merge1", "merge2", "merge3")
    )
    hindered = min(1.0, -3 * (for_leader + for_merge))
    return [to_go, headroom, to_go * headroom, for_leader, for_merge, for_merge * to_go, hindered]


def act(weights: np.ndarray, observation: np.ndarray) -> float:
    return float(weights @ features(observation))


def mean_return(weights: np.ndarray, seed: int, duration_s: float) -> float:
    """For a vehicle, less its wait to enter: or else it would pay to hold the others back."""
    # At the usual demand, a short episode ends before a timid policy has caused its jam.
    env = envs.parallel_env(hold=HOLD_S, duration=duration_s, demand_scale=1.2, drain_limit=60)
    observations, _ = env.reset(seed=seed)
    total = 0.0
    while env.agents:
        actions = {agent: act(weights, observations[agent]) for agent in env.agents}
        observations, rewards, *_ = env.step(actions)
        total += sum(rewards.values())
    result = env.result
    total -= result.settings.time_cost * sum(row["entry_wait_s"] for row in result.vehicles)
    return total / len(result.vehicles)


def train(generations: int, population: int, duration_s: float) -> np.ndarray:
    random = np.random.default_rng(0)
    mean, spread = FIRST_WEIGHTS, np.full(len(FIRST_WEIGHTS), 0.6)
    with multiprocessing.Pool() as pool:
        for generation in range(generations):
            tried = random.normal(mean, spread, (population, len(mean)))
            seed = FIRST_TRAINING_SEED + generation  # all of a generation meet the same arrivals
            score = functools.partial(mean_return, seed=seed, duration_s=duration_s)
            returns = np.array(pool.map(score, tried, chunksize=1))
            best = tried[np.argsort(-returns)[: max(1, population // 4)]]
            mean, spread = best.mean(axis=0), 0.7 * spread + 0.3 * best.std(axis=0) + 0.01
            print(f"Generation {generation + 1}: mean return {returns.mean():.1f}", flush=True)
    return mean


def as_controller(weights: np.ndarray) -> type:
    class Learned:
        """Holds each action as the environment did."""

        u, due_s = 0.0, -np.inf

        def __call__(self, view: ocbf_traci.View) -> float:
            if view.time > self.due_s - view.step / 2:
                self.u, self.due_s = act(weights, envs.observe(view)), view.time + HOLD_S
            return self.u

    return Learned


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--generations", type=int, default=16)
    parser.add_argument("--population", type=int, default=16)
    parser.add_argument("--episode", type=float, default=120, help="seconds of arrivals, to train")
    parser.add_argument("--duration", type=float, default=600, help="the same, to compare")
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    weights = train(args.generations, args.population, args.episode)
    print("Weights:", weights.round(2))
    study = ocbf_traci.compare(
        controllers=["ocbf", "slot", as_controller(weights)],
        seeds=args.seeds,
        first_seed=FIRST_FRESH_SEED,
        duration=args.duration,
    )
    print(study)
