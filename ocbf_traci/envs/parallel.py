"""The PettingZoo environment: every CAV is an agent while it is in a zone."""

import math
import numbers
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gymnasium.spaces import Box
from gymnasium.utils import EzPickle, seeding
from pettingzoo import ParallelEnv

from ocbf_traci.envs.driver import PolicyDriver, acceleration_of
from ocbf_traci.envs.episodes import NOT_RUNNING, RENDER_MODES, SEEDS, Episodes
from ocbf_traci.envs.observation import Observation, observation_space, observe_all
from ocbf_traci.errors import InputError, RunError
from ocbf_traci.runner.result import Result

Infos = dict[str, dict[str, Any]]

_SPARE_DEVIATIONS = 6  # of a Poisson count: more vehicles than that practically never come


class ParallelMergeEnv(ParallelEnv, EzPickle):  # type: ignore[misc]
    """Takes a scenario and settings as `run` does; `controller` chooses the coordinator.

    An action is held for `hold` seconds. Agents are cav_0, cav_1 and so on, as they enter.
    `max_agents` says how many names there are, where the route files cannot tell.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "ocbf_traci_merge_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 10,
    }

    def __init__(
        self,
        scenario: str | Path | None = None,
        *,
        hold: float = 0.5,
        max_agents: int | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        EzPickle.__init__(
            self, scenario, hold=hold, max_agents=max_agents, render_mode=render_mode, **settings
        )
        self._episodes = episodes = Episodes(scenario, hold, render_mode, settings)
        if not episodes.settings.is_controlled or not episodes.settings.penetration:
            raise InputError(
                "With only humans there is no agent. For mixed traffic, give a penetration above 0."
            )
        mean = episodes.mean_vehicles
        most = math.ceil(mean + _SPARE_DEVIATIONS * math.sqrt(mean + 1)) * episodes.zone_count
        most *= episodes.most_laps
        if max_agents is not None:
            if not isinstance(max_agents, numbers.Integral) or max_agents < 1:
                raise InputError(f"max_agents = {max_agents!r}: give a whole number above 0.")
            most = max_agents
        self.render_mode = render_mode
        self.possible_agents = [f"cav_{number}" for number in range(most)]
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, observation_space())
        self.action_spaces = dict.fromkeys(self.possible_agents, episodes.action_space)
        self._random = seeding.np_random()[0]
        self._drivers: dict[str, PolicyDriver] = {}
        self._newcomers: list[PolicyDriver] = []  # they keep their speed until they are shown
        self._named = 0

    @property
    def result(self) -> Result:
        """What has been measured of every vehicle in this episode, as from `run`."""
        return self._episodes.result()

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], Infos]:
        """With a seed, the arrivals are those of `run(seed=seed)`."""
        seed = self._episodes.seed_or_first(seed)
        if seed is None:
            seed = int(self._random.integers(SEEDS))
        else:
            self._random = seeding.np_random(seed)[0]
        self.agents, self._drivers, self._newcomers, self._named = [], {}, [], 0
        self._episodes.start(self._episodes.settings, seed)
        self._follow()
        self._admit()
        self.agents = list(self._drivers)
        if not self.agents:
            raise InputError(
                f"With seed {seed}, no CAV came into a zone. Raise duration, the demand or "
                "penetration, and check zones and cav_types."
            )
        incidents = self._episodes.incidents
        infos = {name: each.info() | incidents(each) for name, each in self._drivers.items()}
        return self._observations(), infos

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        episodes, drivers = self._episodes, self._drivers
        if not drivers or not episodes.run.running:
            raise RunError(NOT_RUNNING)
        if missing := [name for name in drivers if name not in actions]:
            raise InputError(f"{missing[0]} has no action. Give one for each of env.agents.")
        for name, driver in drivers.items():
            driver.action = acceleration_of(actions[name])
        for _ in range(episodes.steps_in_a_hold):
            if not episodes.advance():
                break
            self._follow()
        self._admit()
        observations, going = self._observations(), episodes.run.running
        rewards, terminations, truncations, infos = {}, {}, {}, {}
        for name, driver in list(drivers.items()):
            rewards[name], infos[name] = driver.settle()
            infos[name] |= episodes.incidents(driver)
            ended, terminations[name] = driver.over or not going, episodes.has_passed(driver)
            truncations[name] = ended and not terminations[name]
            if ended:
                del drivers[name]
        self.agents = list(drivers)
        return observations, rewards, terminations, truncations, infos

    def render(self) -> Any:
        """With render_mode="rgb_array", the road from above, with the agents in orange."""
        return self._episodes.render(self._drivers.values())

    def close(self) -> None:
        self._episodes.close()

    def _follow(self) -> None:
        """Account for the step that was just sensed, and take on the CAVs that it brought."""
        for driver in (*self._drivers.values(), *self._newcomers):
            if not driver.over:
                self._episodes.follow(driver)
        run = self._episodes.run
        for control in run.engine.fleet.in_zones.values():
            if type(control.controller) is not PolicyDriver and self._has_a_name_left():
                self._newcomers.append(PolicyDriver(control, run))

    def _has_a_name_left(self) -> bool:
        if self._named + len(self._newcomers) < len(self.possible_agents):
            return True
        notice = (
            f"All {len(self.possible_agents)} agents' names are used, so `controller` drives the "
            "CAVs that enter a zone from now on. Give a higher max_agents."
        )
        if notice not in (told := self._episodes.run.engine.records.totals.warnings):
            told.append(notice)
            warnings.warn(notice, stacklevel=4)
        return False

    def _admit(self) -> None:
        """Name the newcomers. An episode ends with its agents, so an empty road is skipped."""
        while all(each.over for each in (*self._drivers.values(), *self._newcomers)):
            if not self._episodes.advance():
                break
            self._follow()
        for driver in self._newcomers:
            # PettingZoo has no place for an agent that ends in the step in which it appears.
            if not driver.over and self._episodes.run.running:
                self._drivers[self.possible_agents[self._named]] = driver
                self._named += 1
        self._newcomers.clear()

    def _observations(self) -> dict[str, Observation]:
        rows = observe_all(driver.view() for driver in self._drivers.values())
        return dict(zip(self._drivers, rows, strict=True))
