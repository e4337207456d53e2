"""What a run gives to Python."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ocbf_traci.settings import Settings


@dataclass(frozen=True)
class Result:
    """What a run measured: summary.json, the rows of vehicles.csv, and where they are."""

    summary: dict[str, Any] = field(repr=False)
    vehicles: list[dict[str, Any]] = field(repr=False)
    settings: Settings = field(repr=False)
    out: Path | None

    def drawn_from(self, road: dict[str, Any], trace: str) -> Self:
        # No fields, so that comparing results and `dataclasses.asdict` leave them out.
        vars(self).update(_road=road, _trace=trace)
        return self
