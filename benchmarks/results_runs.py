"""The runs behind the results page: each is made once, and kept in a file of its own."""

import hashlib
import json
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import ocbf_traci
from benchmarks import motorways
from ocbf_traci.results.files import write_json

# A run that locks ends soon, and shows as unfinished vehicles.
LIMITS = {"stall_limit": 120, "drain_limit": 900}


@dataclass(frozen=True)
class Run:
    """`road` is a shipped scenario or a kind of motorway, whose seed is its draw."""

    road: str
    seed: int
    settings: str  # as JSON, so that equal runs of different tables are one

    @classmethod
    def of(cls, road: str, seed: int, **settings: object) -> "Run":
        return cls(road, seed, json.dumps(settings, sort_keys=True))

    def __str__(self) -> str:
        settings = (f"{key}={value}" for key, value in json.loads(self.settings).items())
        return " ".join([self.road, f"seed={self.seed}", *settings])

    def file(self, folder: Path) -> Path:
        """Results of other code have another name, so they are never mixed into a table."""
        digest = hashlib.sha256(f"{self} {LIMITS} {_code_digest()}".encode()).hexdigest()
        return folder / f"{self.road}-{self.seed}-{digest[:12]}.json"

    def stored(self, folder: Path) -> dict | None:
        path = self.file(folder)
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None

    def measure(self, folder: Path) -> None:
        """Keep the run's summary, and when each vehicle left its last zone."""
        started, settings = time.process_time(), json.loads(self.settings) | LIMITS
        if self.road in motorways.KINDS:
            at_the_headway = settings.pop("at_the_headway", False)
            with tempfile.TemporaryDirectory() as place:
                config = motorways.write_motorway(Path(place), self.road, self.seed, at_the_headway)
                result = ocbf_traci.run(sumocfg=config, **settings)
        else:
            result = ocbf_traci.run(self.road, seed=self.seed, **settings)
        exits_s = [
            round(row["exit_s"], 1)
            for row in result.vehicles
            if row["trip_time_s"] and row["exit_s"]
        ]
        extra = {"run": str(self), "exits_s": exits_s, "cpu_s": time.process_time() - started}
        write_json(self.file(folder), result.summary | extra)


@cache
def _code_digest() -> str:
    root = Path(ocbf_traci.__file__).parent.parent
    inputs = ("ocbf_traci/**/*.py", "sumo_net/*/*", "baseline/*.xml")
    paths = [path for pattern in inputs for path in sorted(root.glob(pattern))]
    texts = (path.read_bytes() for path in [*paths, Path(motorways.__file__)])
    return hashlib.sha256(b"".join(texts)).hexdigest()
