"""What only the reports need from a stored run or study."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ocbf_traci.errors import InputError
from ocbf_traci.records import TRACE_PERIOD_S
from ocbf_traci.results.files import read_versioned
from ocbf_traci.settings import Settings


def require_keys(found: Mapping[str, Any], keys: Iterable[str], path: Path) -> None:
    """Refuse a file that was edited, or saved again by a spreadsheet in its own way."""
    if missing := [key for key in keys if key not in found]:
        raise InputError(
            f"{path} has no {missing[0]!r}, so it was changed after it was written. Restore it, "
            "or give the command that wrote it again."
        )


def top_speed(road: Mapping[str, Any], v_max: float) -> float:
    """The highest speed allowed anywhere. On a user's network v_max is far above every lane's."""
    return float(min(v_max, max((lane["speed_mps"] for lane in road["lanes"]), default=v_max)))


def sample_period_s(settings: Settings) -> float:
    """The time between a trace's samples, which is a whole number of steps."""
    return max(1, round(TRACE_PERIOD_S / settings.step)) * settings.step


def read_road(folder: Path) -> dict[str, Any]:
    """A run's lanes and zones. A run inside a study keeps none."""
    path = folder / "road.json"
    return read_versioned(path) if path.is_file() else {"lanes": [], "zones": [], "signalised": []}
