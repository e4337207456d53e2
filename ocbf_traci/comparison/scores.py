"""Read a benchmark's folder, and score each method on each road from its stored runs."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any

from ocbf_traci.comparison.benchmarks import BENCHMARKS, OUTFLOW, SPEED, Benchmark
from ocbf_traci.comparison.estimate import Estimate, estimate, paired
from ocbf_traci.errors import InputError
from ocbf_traci.results.files import read_csv, read_versioned, require_keys

MANIFEST = "benchmark.json"
HUMAN, UNCOORDINATED = "human", "uncoordinated"


@dataclass
class Scores:
    """One method on one road. The dictionaries are by seed."""

    seeds: int = 0  # that were asked for
    values: dict[int, float] = field(default_factory=dict)
    timelines: dict[int, dict[str, Any]] = field(default_factory=dict)
    collisions: int = 0
    cav_collisions: int = 0

    @property
    def score(self) -> Estimate | None:
        return estimate(list(self.values.values()), self.seeds, same_arrivals=True)

    @property
    def backlog(self) -> Estimate | None:
        last = [each["backlog"][-1] for each in self.timelines.values()]
        return estimate(last, self.seeds, same_arrivals=True)

    def gain_over(self, other: "Scores | None") -> Estimate | None:
        """In per cent, seed by seed."""
        if other is None or other is self or not (base := other.score) or not base.value:
            return None
        difference = paired(self.values, other.values, self.seeds, same_arrivals=True)
        return difference and difference.scaled(100 / base.value)


@dataclass(frozen=True)
class Road:
    """One benchmark's results, by the name of each controller."""

    name: str
    benchmark: Benchmark
    settings: dict[str, Any]
    methods: dict[str, Scores]
    failures: list[str]


def read_benchmark(folder: Path) -> tuple[dict[str, Any], list[Road]]:
    manifest = read_versioned(folder / MANIFEST)
    require_keys(manifest, ("command", "scenarios", "changes"), folder / MANIFEST)
    if unknown := [name for name in manifest["scenarios"] if name not in BENCHMARKS]:
        raise InputError(
            f"{folder / MANIFEST} names no known benchmark: {unknown[0]!r}. Restore it."
        )
    return manifest, [_read_road(folder / name, name) for name in manifest["scenarios"]]


def _read_road(folder: Path, name: str) -> Road:
    study, benchmark = read_versioned(folder / "study.json"), BENCHMARKS[name]
    methods: dict[str, Scores] = defaultdict(Scores)
    failures = []
    for row in read_csv(folder / "runs.csv"):
        scores = methods[row["controller"]]
        scores.seeds += 1
        if row["error"]:
            failures.append(f"{name}, {row['controller']}, seed {row['seed']}: {row['error']}")
            continue
        summary = read_versioned(folder / "runs" / row["run"] / "summary.json")
        scores.collisions += summary["safety"]["collisions"]
        scores.cav_collisions += summary["safety"]["cav_collisions"]
        if (score := score_of(summary, benchmark)) is not None:
            scores.values[row["seed"]] = score
            scores.timelines[row["seed"]] = _while_full(summary["timeline"], benchmark)
    return Road(name, benchmark, study["settings"] | study["versions"], dict(methods), failures)


def score_of(summary: dict[str, Any], benchmark: Benchmark) -> float | None:
    """None if the run is shorter than one period of its timeline."""
    values = _while_full(summary["timeline"], benchmark)[benchmark.measure]
    return fmean(values[int(len(values) * benchmark.settling_share) :]) if values else None


def _while_full(timeline: dict[str, Any], benchmark: Benchmark) -> dict[str, Any]:
    """Once a car has left a closed road, the others have more room."""
    if benchmark.measure != SPEED:
        return timeline
    flows = timeline[OUTFLOW]
    periods = next((index for index, flow in enumerate(flows) if flow), len(flows))
    return {
        key: each[:periods] if isinstance(each, list) else each for key, each in timeline.items()
    }
