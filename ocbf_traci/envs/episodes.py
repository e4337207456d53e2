"""What both environments share: the scenario, checked once, and a fresh run for each episode."""

import math
import numbers
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box

from ocbf_traci.control import plugins
from ocbf_traci.cosim.options import refuse_unsafe
from ocbf_traci.cosim.vehicle_records import Chooser
from ocbf_traci.envs.driver import PolicyDriver
from ocbf_traci.errors import InputError, RunError
from ocbf_traci.road.zones import lanes_in_sight, outline_zones
from ocbf_traci.runner.lifecycle import Run
from ocbf_traci.runner.result import Result
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.scenario.prepare import prepare
from ocbf_traci.scenario.xmlfile import read_xml
from ocbf_traci.settings import Settings

if TYPE_CHECKING:
    from ocbf_traci.envs.picture import Picture

SEEDS = 2**31
RENDER_MODES = ["rgb_array"]
NOT_RUNNING = "No episode is under way. Call reset() before step()."


def seconds(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} = {value!r}: give a time in seconds, above 0.")
    return float(value)


def _most_laps(files: Iterable[Path]) -> int:
    """How often any one route in these files uses an edge."""
    laps = 1
    for route in (
        each for path in files if path.is_file() for each in read_xml(path).iter("route")
    ):
        repeat = route.get("repeat", "")
        uses = max(Counter(route.get("edges", "").split()).values(), default=1)
        laps = max(laps, uses * (1 + int(repeat) if repeat.isdecimal() else 1))
    return laps


class Episodes:
    """SUMO starts only in `start`, so that an environment can be made and then forked."""

    def __init__(
        self,
        scenario: str | Path | None,
        hold: float,
        render_mode: str | None,
        given: dict[str, Any],
    ) -> None:
        if render_mode not in (None, *RENDER_MODES):
            raise InputError(
                f'There is no render_mode {render_mode!r}. Give "rgb_array", or gui=True to watch.'
            )
        self.settings = settings = load_settings(scenario, **given)
        if not settings.guard:
            raise InputError("The guard stays on while a policy learns. Leave out guard=False.")
        plugins.check(settings)
        self.steps_in_a_hold = max(1, round(seconds("hold", hold) / settings.step))
        self.action_space = Box(settings.u_min, settings.u_max, (1,), np.float32)
        self._first_seed = settings.seed if "seed" in given else None
        self._any_backend = "backend" not in given
        self._run: Run | None = None
        self._cut_short: dict[PolicyDriver, str] = {}
        self._closer: weakref.finalize[..., Episodes] | None = None
        with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as folder:
            plan = prepare(settings, Path(folder))
            files = (*plan.inputs.get("route-files", ()), *plan.inputs.get("additional-files", ()))
            self.most_laps = _most_laps(Path(folder, name) for name in files)
        refuse_unsafe(plan.option)
        zones = outline_zones(plan.network, settings.zone_length, settings.zones)
        self.zone_count = len(zones)
        self.zone_edges = {edge for zone in zones for edge in zone.starts}
        self._lanes = lanes_in_sight(plan.network, zones) if render_mode else []
        self._picture: Picture | None = None
        self.mean_vehicles = plan.own_vehicles
        if settings.circuit:  # a lap may pass one zone several times
            self.most_laps *= len(settings.circuit.split())
        if plan.demand and (settings.arrivals or settings.circuit):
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
        self._cut_short.clear()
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

    def follow(self, driver: PolicyDriver) -> None:
        """Call after each step has been sensed."""
        driver.follow()
        engine, name = self.run.engine, driver.vehicle.id
        if engine.records.was_just_teleported(name):
            driver.over = True
            self._cut_short[driver] = "teleported"
        elif driver.over and engine.vehicles.get(name) is not driver.vehicle:
            status = driver.record.status
            if status != "finished":  # if it is not removed, it makes a planned jump
                self._cut_short[driver] = "removed" if status == "removed" else "teleported"

    def has_passed(self, driver: PolicyDriver) -> bool:
        """Whether it drove to its zone's end. A teleport or a removal is no goal reached."""
        return driver.over and driver not in self._cut_short

    def incidents(self, driver: PolicyDriver) -> dict[str, Any]:
        """For an agent's `info`: what befell its vehicle, and the episode's counts so far."""
        records, cause = self.run.engine.records, self._cut_short.get(driver)
        return {
            "collided": bool(driver.record.collided),
            "teleported": cause == "teleported",
            "removed": cause == "removed",
            "collisions": records.totals.collisions,
            "controlled_collisions": records.totals.controlled_collisions,
            "teleports": records.totals.teleports,
        }

    def render(self, drivers: Collection[PolicyDriver]) -> np.ndarray | None:
        if not self._lanes:
            return None
        from ocbf_traci.envs.picture import Picture

        run, self._picture = self.run, self._picture or Picture(self._lanes)
        agents = {driver.vehicle.id for driver in drivers}
        return self._picture.draw(run.sumo if run.running else None, agents)

    def result(self) -> Result:
        return self.run.result()

    def close(self) -> None:
        if self._closer:
            self._closer()
