"""What only the reports need from a stored run or study."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ocbf_traci.records import TRACE_PERIOD_S
from ocbf_traci.results.files import read_versioned
from ocbf_traci.settings import Settings


def top_speed(road: Mapping[str, Any], v_max: float) -> float:
    """The highest speed allowed anywhere. On a user's network v_max is far above every lane's."""
    return float(min(v_max, max((lane["speed_mps"] for lane in road["lanes"]), default=v_max)))


def sample_period_s(settings: Settings) -> float:
    """The time between a trace's samples, which is a whole number of steps."""
    return max(1, round(TRACE_PERIOD_S / settings.step)) * settings.step


def busiest_first(road: Mapping[str, Any], summary: Mapping[str, Any]) -> dict[str, Any]:
    """The road, with its zones in the order of their traffic."""
    vehicles = Counter[str]()
    for approach in summary.get("by_approach", {}).values():
        vehicles[approach["zone"]] += approach["vehicles"]
    return {**road, "zones": sorted(road["zones"], key=lambda zone: -vehicles[zone["id"]])}


def read_road(folder: Path) -> dict[str, Any]:
    """A run's lanes and zones. A run inside a study keeps none."""
    path = folder / "road.json"
    return read_versioned(path) if path.is_file() else {"lanes": [], "zones": [], "signalised": []}
