"""The Gymnasium environment: the agent is one CAV, from a zone's start to its end."""

import functools
import random
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.utils import EzPickle

from ocbf_traci.cosim.vehicle_records import Chooser
from ocbf_traci.envs.driver import PolicyDriver, acceleration_of
from ocbf_traci.envs.episodes import NOT_RUNNING, RENDER_MODES, SEEDS, Episodes, seconds
from ocbf_traci.envs.observation import Observation, observation_space, observe
from ocbf_traci.errors import InputError, RunError
from ocbf_traci.runner.result import Result
from ocbf_traci.scenario.arrivals import is_cav
from ocbf_traci.settings import Settings

# How many vehicles go before the agent. Fewer would leave the merge empty; more slow the reset.
# Counting vehicles, and not seconds, keeps the agent from being one that follows a long gap.
_VEHICLES_BEFORE_AGENT = range(10, 21)


class MergeEnv(gymnasium.Env[Observation, Any], EzPickle):
    """Takes a scenario and settings as `run` does; `controller` drives the other CAVs.

    An action is held for `hold` seconds. An episode is truncated after `time_limit` seconds.
    """

    # Gymnasium declares this as an instance's own.
    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | Path | None = None,
        *,
        hold: float = 0.5,
        time_limit: float = 120.0,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        EzPickle.__init__(
            self, scenario, hold=hold, time_limit=time_limit, render_mode=render_mode, **settings
        )
        self.render_mode = render_mode
        self._episodes = episodes = Episodes(scenario, hold, render_mode, settings)
        self._settings = episodes.settings
        if not self._settings.is_controlled:  # the agent still needs a coordinator
            alone = {"controller": "ocbf", "penetration": 0.0}
            self._settings = self._settings.model_copy(update=alone)
        self._most_steps = round(seconds("time_limit", time_limit) / self._settings.step)
        self._steps = 0
        self._driver: PolicyDriver | None = None
        self.action_space = episodes.action_space
        self.observation_space = observation_space()

    @property
    def result(self) -> Result:
        """What has been measured of every vehicle in this episode, as from `run`."""
        return self._episodes.result()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """With a seed, the arrivals are those of `run(seed=seed)`."""
        seed = self._episodes.seed_or_first(seed)
        super().reset(seed=seed)
        seed = int(self.np_random.integers(SEEDS)) if seed is None else seed % SEEDS
        draw = random.Random(f"agent {seed}")
        self._driver, self._steps, ahead = None, 0, draw.choice(_VEHICLES_BEFORE_AGENT)
        while True:
            chooser = _AgentChooser(self._episodes, ahead, self._usual_draw(seed))
            self._driver = driver = chooser.wait(self._settings, seed)
            if driver:
                return observe(driver.view()), driver.info() | self._episodes.incidents(driver)
            if not min(ahead, chooser.seen):
                raise InputError(
                    f"With seed {seed}, no vehicle could be taken over in a zone. Raise duration "
                    "or the demand, and check zones, cav_types and warmup."
                )
            ahead = draw.randrange(min(ahead, chooser.seen))  # the scenario has few vehicles

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        driver, episodes = self._driver, self._episodes
        if driver is None or not episodes.run.running:
            raise RunError(NOT_RUNNING)
        driver.action = acceleration_of(action)
        for _ in range(episodes.steps_in_a_hold):
            if going := episodes.advance():
                episodes.follow(driver)
            self._steps += 1
            if driver.over or not going or self._steps >= self._most_steps:
                self._driver = None
                break
        reward, info = driver.settle()
        terminated = episodes.has_passed(driver)
        truncated = self._driver is None and not terminated
        info |= episodes.incidents(driver)
        return observe(driver.view()), reward, terminated, truncated, info

    def render(self) -> Any:
        """With render_mode="rgb_array", the road from above, with the agent in orange."""
        return self._episodes.render([self._driver] if self._driver else [])

    def close(self) -> None:
        self._episodes.close()

    def _usual_draw(self, seed: int) -> Chooser:
        return functools.partial(is_cav, self._settings.model_copy(update={"seed": seed}))


class _AgentChooser:
    """Makes one vehicle the agent: the same one, whoever drives the others."""

    def __init__(self, episodes: Episodes, ahead: int, usual: Chooser) -> None:
        self.seen = 0
        self._episodes = episodes
        self._ahead = ahead
        self._usual = usual
        self._chosen: str | None = None
        self._counting = not episodes.settings.warmup or bool(episodes.settings.circuit)

    def __call__(self, name: str) -> bool:
        if self._counting and self._chosen is None and self._may_reach_a_zone(name):
            self.seen += 1
            if self.seen > self._ahead:
                self._chosen = name
                return True
        return self._usual(name)

    def wait(self, settings: Settings, seed: int) -> PolicyDriver | None:
        """Start a run, and step it until the agent is taken over. None if it ends first."""
        run = self._episodes.start(settings, seed, self)
        engine, vehicle = run.engine, None
        counts_from_s = engine.time_s + settings.warmup
        while run.running:
            self._counting = engine.time_s >= counts_from_s or bool(settings.circuit)
            before, vehicle = vehicle, engine.vehicles.get(self._chosen or "")
            control = engine.fleet.in_zones.get(vehicle) if vehicle else None
            # On a circuit all are there from the start, so the warm-up is spent on earlier laps.
            if control and (
                not settings.circuit or control.traversal.trip.entry_time >= counts_from_s
            ):
                return PolicyDriver(control, run)
            if before and not vehicle:  # it left without being taken over
                self._chosen = None
            self._episodes.advance()
        return None

    def _may_reach_a_zone(self, name: str) -> bool:
        episodes = self._episodes
        if not episodes.settings.own_traffic:
            return True
        return not episodes.zone_edges.isdisjoint(episodes.run.sumo.vehicle.getRoute(name))
