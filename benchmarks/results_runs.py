"""The runs behind the results page: each is made once, and kept in a file of its own."""

import hashlib
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import ocbf_traci
from benchmarks import motorways
from benchmarks.motorways import DURATION_S
from ocbf_traci.comparison.benchmarks import BENCHMARKS
from ocbf_traci.comparison.scores import score_of
from ocbf_traci.results.files import read_csv, write_json
from ocbf_traci.study import DEFAULT_SEEDS
from testbed.generated_networks import generate

ROOT = Path(ocbf_traci.__file__).parent.parent
FIRST_SEED = 7000  # nothing was tuned on seeds from here on
# A run that deadlocks ends soon, and shows as unfinished vehicles.
LIMITS = {"stall_limit": 120, "drain_limit": 1800}
PUBLISHED = "benchmark-"  # before the name of a published benchmark
JUNCTIONS = ("t-junction", "crossing", "all-way-stop", "roundabout", "two-lane-roundabout", "grid")


@dataclass(frozen=True)
class Run:
    """`road` is a shipped scenario, or a kind of motorway or junction whose seed is its draw."""

    road: str
    seed: int
    settings: str  # as JSON, so that equal runs of different tables are one

    @classmethod
    def of(cls, road: str, seed: int, **settings: object) -> "Run":
        return cls(road, seed, json.dumps(settings, sort_keys=True))

    @property
    def job(self) -> "Run":
        """What must be measured for it."""
        return self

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
        started, settings = time.process_time(), LIMITS | json.loads(self.settings)
        with tempfile.TemporaryDirectory() as place:
            if self.road.startswith(PUBLISHED):
                settings["scenario"] = self.road.removeprefix(PUBLISHED)
            elif self.road in motorways.KINDS:
                settings["sumocfg"] = motorways.write_motorway(Path(place), self.road, self.seed)
            elif self.road in JUNCTIONS:
                settings["sumocfg"] = generate(self.road, self.seed, Path(place), DURATION_S)
            else:
                settings["scenario"] = self.road
            result = ocbf_traci.run(seed=self.seed, **settings)
        extra = {"run": str(self), "cpu_s": time.process_time() - started}
        extra["cut_short"] = settings["drain_limit"] < LIMITS["drain_limit"]
        if self.road.startswith(PUBLISHED):
            extra["score"] = score_of(result.summary, BENCHMARKS[settings["scenario"]])
        write_json(self.file(folder), result.summary | extra)


@dataclass(frozen=True)
class Study:
    """A `compare` command of the manual, whose figure `name` is shown beside it."""

    name: str
    options: str
    seeds: int = DEFAULT_SEEDS

    def __str__(self) -> str:
        seeds = "" if self.seeds == DEFAULT_SEEDS else f" --seeds {self.seeds}"
        return f"python run_cosim.py compare {self.options}{seeds} --first-seed {FIRST_SEED}"

    def runs(self, **columns: object) -> list["StudyRun"]:
        """Those with these values in runs.csv."""
        keys = tuple(columns.items())
        return [StudyRun(self, FIRST_SEED + k, keys) for k in range(self.seeds)]

    def place(self, folder: Path) -> Path:
        digest = hashlib.sha256(f"{self} {_code_digest()}".encode()).hexdigest()
        return folder.absolute() / f"{self.name}-{digest[:12]}"

    def file(self, folder: Path) -> Path:
        return self.place(folder) / "figures" / f"{self.name}.png"

    def measure(self, folder: Path) -> None:
        words = [*str(self).split()[1:], "--jobs", "1", "--out", str(self.place(folder))]
        done = subprocess.run(
            [sys.executable, *words], cwd=ROOT, capture_output=True, encoding="utf-8", check=False
        )
        if not self.file(folder).exists():
            raise ocbf_traci.RunError(f"it drew no {self.name}.png. {done.stderr[-500:]}")


@dataclass(frozen=True)
class StudyRun:
    job: Study
    seed: int
    keys: tuple[tuple[str, object], ...]

    def stored(self, folder: Path) -> dict | None:
        if not self.job.file(folder).exists():
            return None
        place, wanted = self.job.place(folder), (*self.keys, ("seed", self.seed))
        rows = read_csv(place / "runs.csv")
        [name] = {row["run"] for row in rows if all(row[key] == value for key, value in wanted)}
        path = place / "runs" / name / "summary.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None


@cache
def _code_digest() -> str:
    inputs = (
        "ocbf_traci/**/*.py",
        "sumo_net/*/*",
        "baseline/*.xml",
        "testbed/generated_networks.py",
    )
    paths = [path for pattern in inputs for path in sorted(ROOT.glob(pattern))]
    texts = (path.read_bytes() for path in [*paths, Path(motorways.__file__)])
    return hashlib.sha256(b"".join(texts)).hexdigest()
