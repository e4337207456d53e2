"""A parallel environment whose agents never change, which is what vector wrappers need."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pettingzoo.utils import BaseParallelWrapper

from ocbf_traci.envs.observation import OBSERVATION_NAMES, Observation
from ocbf_traci.envs.parallel import Infos


class Padded(BaseParallelWrapper):  # type: ignore[misc]
    """Every possible agent lasts the whole episode. Outside a zone it sees and earns zeros."""

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Padded, (self.env,)

    @property
    def agents(self) -> list[str]:
        return list(self.env.possible_agents) if self.env.agents else []

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], Infos]:
        return self._padded(*self.env.reset(seed=seed, options=options))

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        observations, rewards, _, truncations, infos = self.env.step(actions)
        observations, infos = self._padded(observations, infos)
        everyone = self.env.possible_agents
        truncated = not self.env.agents and any(truncations.values())
        return (
            observations,
            dict.fromkeys(everyone, 0.0) | rewards,
            dict.fromkeys(everyone, not (self.env.agents or truncated)),
            dict.fromkeys(everyone, truncated),
            infos,
        )

    def _padded(
        self, observations: dict[str, Observation], infos: Infos
    ) -> tuple[dict[str, Observation], Infos]:
        everyone, active = self.env.possible_agents, set(self.env.agents)
        zeros = np.zeros((len(everyone), len(OBSERVATION_NAMES)), np.float32)
        return (
            dict(zip(everyone, zeros, strict=True)) | observations,
            {agent: infos.get(agent, {}) | {"active": agent in active} for agent in everyone},
        )
