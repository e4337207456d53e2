"""A stored study, and the slices of it that its sentences, tables and figures show."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ocbf_traci.errors import InputError
from ocbf_traci.report.stored import require_keys
from ocbf_traci.report.tables import Estimate
from ocbf_traci.report.wording import excess_percent, listed
from ocbf_traci.results.files import read_csv, read_versioned

Row = Mapping[str, Any]

COST, TRIP = "objective_with_wait", "trip_time_s"
# What a study can sweep, and each one's heading. Only the first two apply to human drivers.
AXES = {
    "alpha": "α",
    "demand_scale": "Demand scale",
    "noise": "Noise",
    "penetration": "Share of CAVs",
    "delay": "Message delay (s)",
    "loss": "Share of messages lost",
    "trigger": "Trigger",
}
SHARED_AXES = ("alpha", "demand_scale")
_PHRASES = {
    "alpha": "α = {:g}",
    "demand_scale": "demand × {:g}",
    "penetration": "{:.0%} CAVs",
    "delay": "delay {:g} s",
    "loss": "loss {:.0%}",
    "trigger": "{} trigger",
}


def is_human(row: Row) -> bool:
    return bool(row["controller"] == "human")


def has_cavs(row: Row) -> bool:
    """A controller's row at 0% is a run of humans alone."""
    return bool(row["penetration"])


def _key(row: Row) -> tuple[Any, ...]:
    return tuple(row[key] for key in ("label", *AXES))


def estimate(row: Row, measure: str, factor: float = 1.0) -> Estimate | None:
    """A measure of summary.csv with its interval."""
    value, half_width = row.get(measure), row.get(f"{measure}_ci95")
    if value is None:
        return None
    return Estimate(factor * value, None if half_width is None else factor * half_width)


def phrase(axis: str, value: Any) -> str:
    """A setting as it is said in a sentence."""
    if axis == "noise":
        return "with noise" if value else "no noise"
    return _PHRASES[axis].format(value)


@dataclass(frozen=True)
class Study:
    """study.json, the rows of summary.csv and the rows of runs.csv."""

    folder: Path
    manifest: Row
    rows: list[Row]
    runs: list[Row]

    @property
    def settings(self) -> Row:
        settings: Row = self.manifest["settings"]
        return settings

    @property
    def ranked_by(self) -> str:
        """The measure that decides who wins. An older study does not name it."""
        return str(self.rows[0].get("ranked_by", COST))

    @cached_property
    def measured(self) -> list[Row]:
        """The rows that have means."""
        return [row for row in self.rows if row["objective_with_wait"] is not None]

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """The values that each axis takes."""
        return {
            axis: sorted({row[axis] for row in self.rows if axis in self.axes_of(row)})
            for axis in AXES
        }

    @cached_property
    def swept(self) -> list[str]:
        return [axis for axis, values in self.values.items() if len(values) > 1]

    @cached_property
    def base(self) -> dict[str, Any]:
        """On each axis, the value nearest to the study's own setting."""

        def distance(axis: str, value: Any) -> float:
            wanted = self.settings[axis]
            return float(value != wanted) if isinstance(value, str) else abs(value - wanted)

        shares = self.values["penetration"]
        choices = self.values | {"penetration": [share for share in shares if share] or shares}
        return {
            axis: min(values, key=lambda value: distance(axis, value))
            for axis, values in choices.items()
            if values
        }

    @cached_property
    def styles(self) -> dict[str, int]:
        """A number for each label, so that it looks the same in every figure."""
        rows = sorted(self.rows, key=lambda row: (is_human(row), row["controller"] != "ocbf"))
        labels = dict.fromkeys(row["label"] for row in rows)
        return {label: index for index, label in enumerate(labels)}

    @staticmethod
    def axes_of(row: Row) -> tuple[str, ...]:
        return SHARED_AXES if is_human(row) else tuple(AXES)

    def slice(self, *free: str, **fixed: Any) -> list[Row]:
        """The measured rows at the base case, but for the `free` axes and the `fixed` values."""
        return [row for row in self.measured if self.at_base(row, *free, **fixed)]

    def at_base(self, row: Row, *free: str, **fixed: Any) -> bool:
        case = self.base | fixed
        return all(axis in free or row[axis] == case[axis] for axis in self.axes_of(row))

    def case(self, *free: str) -> str:
        """The base case in words."""
        axes = [axis for axis in AXES if axis in SHARED_AXES or axis in self.swept]
        return listed([phrase(axis, self.base[axis]) for axis in axes if axis not in free])

    def name(self, row: Row) -> str:
        """A row's label, with whatever else sets it apart from the others."""
        facts = [phrase(axis, row[axis]) for axis in self.swept if axis in self.axes_of(row)]
        return f"{row['label']} ({', '.join(facts)})" if facts else str(row["label"])

    def reference_of(self, row: Row) -> Row | None:
        """The human baseline that a row's differences are taken from."""
        return self._humans.get((row["reference"], row["alpha"], row["demand_scale"]))

    @cached_property
    def _humans(self) -> dict[tuple[str, float, float], Row]:
        return {
            (row["label"], row["alpha"], row["demand_scale"]): row
            for row in self.rows
            if is_human(row) and row[self.ranked_by] is not None
        }

    @cached_property
    def _runs(self) -> dict[tuple[Any, ...], list[Row]]:
        groups = defaultdict(list)
        for run in sorted(self.runs, key=lambda run: run["seed"]):
            groups[_key(run)].append(run)
        return groups

    def by_seed(self, row: Row, measure: str) -> list[float]:
        """A measure in each of a row's runs that has it."""
        return [run[measure] for run in self._runs[_key(row)] if run.get(measure) is not None]

    def hindsight_of(self, row: Row) -> tuple[int, float | None]:
        """How many of a row's runs have a hindsight optimum, and their objective's % above it."""
        runs = [run for run in self._runs[_key(row)] if run["hindsight_objective"] is not None]
        totals = (sum(run[key] for run in runs) for key in ("objective", "hindsight_objective"))
        return len(runs), excess_percent(*totals)

    def folders_of(self, row: Row) -> list[Path]:
        """The stored runs behind a row, by seed."""
        runs = [run for run in self._runs[_key(row)] if run["status"] != "failed"]
        folders = [self.folder / "runs" / run["run"] for run in runs]
        return [folder for folder in folders if (folder / "summary.json").is_file()]

    def summaries_of(self, row: Row) -> list[Row]:
        return [read_versioned(folder / "summary.json") for folder in self.folders_of(row)]


def read_study(folder: Path) -> Study:
    """Open a study's folder."""
    manifest = read_versioned(folder / "study.json")
    return Study(folder, manifest, _rows(folder / "summary.csv"), _rows(folder / "runs.csv"))


def _rows(path: Path) -> list[Row]:
    if not path.is_file():
        raise InputError(f"{path} is not written yet. Give the study's command again to finish it.")
    rows = read_csv(path)
    require_keys(rows[0] if rows else {}, ("label", *AXES, "objective_with_wait"), path)
    return list(rows)
