"""A run from Python: `Simulation` steps it, and `run` takes it to its end."""

import math
import numbers
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from ocbf_traci.errors import InputError, RunError
from ocbf_traci.runner.lifecycle import Run
from ocbf_traci.runner.result import Result
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle


def run(
    scenario: str | Path | None = None,
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    **settings: Any,
) -> Result:
    """Run a shipped scenario (`merge` by default) or a TOML file, with `settings` on top.

    Files are written only if `out` names a folder. Raises InputError or RunError.
    """
    with _start(scenario, out, overwrite, settings) as whole:
        whole.until(math.inf)
    return whole.result()


class Simulation:
    """A run that you step yourself. It takes the arguments of `run`.

    SUMO ends with the run, on a failure, on leaving a `with` block, or on `close`.
    """

    def __init__(
        self,
        scenario: str | Path | None = None,
        out: str | Path | None = None,
        *,
        overwrite: bool = False,
        **settings: Any,
    ) -> None:
        self._run = _start(scenario, out, overwrite, settings)
        weakref.finalize(self, self._run.close)
        self._cut_short = False
        self._run.step()  # SUMO's first step puts the first vehicles on the road, at the start time

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = "ended at" if self.done else "at"
        settings = self.settings
        return (
            f"<Simulation of {settings.controller} on {settings.scenario}, {state} {self.time:g} s>"
        )

    @property
    def settings(self) -> Settings:
        return self._run.settings

    @property
    def time(self) -> float:
        """The time of the present state, s."""
        return self._run.engine.time_s

    @property
    def done(self) -> bool:
        """Whether it has ended: every vehicle has left, a limit was reached, or it was closed."""
        return not self._run.running

    @property
    def vehicles(self) -> list[dict[str, Any]]:
        """A row for each vehicle that is on the road now."""
        if self.done:
            return []
        return vehicle_states(self._run.sumo, self._run.engine.vehicles.values())

    @property
    def result(self) -> Result:
        """What has been measured so far, as from `run`."""
        return self._run.result()

    def step(self) -> None:
        """Advance by one of SUMO's steps. After the run's end it does nothing."""
        self.run_until(self.time + self.settings.step / 2)

    def run_until(self, time: float | None = None) -> None:
        """Advance to a simulated time in seconds, or to the end. After Ctrl-C it can go on."""
        if time is not None and not (isinstance(time, numbers.Real) and not math.isnan(time)):
            raise InputError(f"run_until({time!r}): give a time in seconds, or none for the end.")
        if self._cut_short:
            raise RunError(
                f"This simulation was closed or failed at {self.time:g} s. Start a new Simulation."
            )
        try:
            self._run.until(math.inf if time is None else time)
        except Exception:
            self._cut_short = True
            raise

    def close(self) -> None:
        """End SUMO and write the files. `result` stays."""
        self._cut_short |= self._run.running
        self._run.close()


def _start(
    scenario: str | Path | None, out: str | Path | None, overwrite: bool, settings: dict[str, Any]
) -> Run:
    return Run(
        load_settings(scenario, **settings),
        None if out is None else Path(out),
        overwrite=overwrite,
        drawable=True,
        any_backend="backend" not in settings,
    )


def vehicle_states(sumo: Any, vehicles: Iterable[Vehicle]) -> list[dict[str, Any]]:
    """Asked of SUMO, because the observer does not follow vehicles far from a zone."""
    api, rows = sumo.vehicle, []
    for vehicle in vehicles:
        name = vehicle.id
        x_m, y_m = api.getPosition(name)
        rows.append(
            {
                "id": name,
                "kind": "cav" if vehicle.automated else "human",
                "controlled": vehicle.driver.sets_speed,
                "lane": api.getLaneID(name),
                "lane_position_m": api.getLanePosition(name),
                "x_m": x_m,
                "y_m": y_m,
                "speed_mps": api.getSpeed(name),
                "acceleration_mps2": api.getAcceleration(name),
            }
        )
    return rows
