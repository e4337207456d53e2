"""Environments in which a policy learns to drive under the guard. They need the extra `rl`.

Importing this registers `ocbf_traci/Merge-v0` with Gymnasium.
"""

try:
    import gymnasium
    import pettingzoo  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"The learning environments need {error.name}: pip install 'ocbf-traci[rl]'",
        name=error.name,
    ) from None

from ocbf_traci.envs.observation import OBSERVATION_NAMES, observe
from ocbf_traci.envs.padded import Padded
from ocbf_traci.envs.parallel import ParallelMergeEnv
from ocbf_traci.envs.single import MergeEnv

__all__ = ["OBSERVATION_NAMES", "MergeEnv", "Padded", "ParallelMergeEnv", "observe", "parallel_env"]

parallel_env = ParallelMergeEnv  # PettingZoo's usual name

gymnasium.register("ocbf_traci/Merge-v0", entry_point="ocbf_traci.envs:MergeEnv")
