"""What both environments share: the scenario, checked once, and a fresh run for each episode."""

import math
import numbers
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ocbf_traci.control import plugins
from ocbf_traci.cosim.ledger import Chooser
from ocbf_traci.cosim.options import refuse_unsafe
from ocbf_traci.errors import InputError, RunError
from ocbf_traci.road.zones import outline_zones
from ocbf_traci.runner.lifecycle import Run
from ocbf_traci.runner.result import Result
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.scenario.prepare import prepare
from ocbf_traci.settings import Settings

SEEDS = 2**31
NOT_RUNNING = "No episode is under way. Call reset() before step()."


def seconds(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} = {value!r}: give a time in seconds, above 0.")
    return float(value)


class Episodes:
    """SUMO starts only in `start`, so that an environment can be made and then forked."""

    def __init__(
        self, scenario: str | Path | None, hold: float, render_mode: None, given: dict[str, Any]
    ) -> None:
        if render_mode is not None:
            raise InputError(f"There is no render_mode {render_mode!r}. Watch with gui=True.")
        self.settings = settings = load_settings(scenario, **given)
        if not settings.guard:
            raise InputError("The guard stays on while a policy learns. Leave out guard=False.")
        plugins.check(settings)
        self.steps_in_a_hold = max(1, round(seconds("hold", hold) / settings.step))
        self.action_space = Box(settings.u_min, settings.u_max, (1,), np.float32)
        self._first_seed = settings.seed if "seed" in given else None
        self._any_backend = "backend" not in given
        self._run: Run | None = None
        self._closer: weakref.finalize[..., Episodes] | None = None
        with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as folder:
            plan = prepare(settings, Path(folder))
        refuse_unsafe(lambda name: plan.options.get(name, ""))
        zones = outline_zones(plan.network, settings.zone_length, settings.zones)
        self.zone_count = len(zones)
        self.zone_edges = {edge for zone in zones for edge in zone.starts}
        self.mean_vehicles = plan.own_vehicles
        if plan.demand and settings.arrivals:
            self.mean_vehicles = sum(1 for _ in plan.demand)
        elif plan.demand:
            rate_vph = sum(stream.rate_vph for stream in settings.streams) * settings.demand_scale
            self.mean_vehicles = rate_vph * plan.end_s / 3600

    def seed_or_first(self, seed: int | None) -> int | None:
        """A seed that was given as a setting seeds the first episode."""
        first, self._first_seed = self._first_seed, None
        return first if seed is None else seed

    def start(self, settings: Settings, seed: int, chooser: Chooser | None = None) -> Run:
        """End the last episode, and sense the first step of a new one."""
        self.close()
        settings = settings.model_copy(update={"seed": seed % SEEDS})
        self._run = run = Run(settings, any_backend=self._any_backend, chooser=chooser)
        self._closer = weakref.finalize(self, run.close)
        run.sense()
        return run

    @property
    def run(self) -> Run:
        if self._run is None:
            raise RunError("There has been no episode yet. Call reset() first.")
        return self._run

    def advance(self) -> bool:
        """Command every CAV, and sense the next step. False if the run has ended instead."""
        run = self.run
        if run.running:
            run.act()
        if run.running:
            run.sense()
        return run.running

    def result(self) -> Result:
        return self.run.result()

    def close(self) -> None:
        if self._closer:
            self._closer()
