"""A run's trace and road as arrays, for the saved figures and the hindsight optimum."""

import csv
import gzip
import io
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ocbf_traci.report.excerpt import Excerpt

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]

_COLUMNS = (
    "time_s",
    "lane",
    "lane_position_m",
    "zone_position_m",
    "speed_mps",
    "acceleration_mps2",
    "margin_m",
)


@dataclass(frozen=True)
class Track:
    """One vehicle's samples in time order. What the trace leaves empty is NaN."""

    time_s: Floats
    lane: Floats
    lane_position_m: Floats
    zone_position_m: Floats
    speed_mps: Floats
    acceleration_mps2: Floats
    margin_m: Floats


def read_tracks(excerpt: Excerpt) -> dict[int, Track]:
    """Each vehicle's track, by its number."""
    rows: dict[int, list[list[float]]] = defaultdict(list)
    with gzip.open(io.BytesIO(excerpt.packed), "rt", encoding="utf-8", newline="") as stream:
        for row in csv.DictReader(stream):
            rows[int(row["vehicle"])].append([float(row[name] or "nan") for name in _COLUMNS])
    return {number: Track(*np.array(samples).T) for number, samples in rows.items()}
