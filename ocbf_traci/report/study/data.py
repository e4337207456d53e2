"""A stored study, and the slices of it that its sentences, tables and figures show."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ocbf_traci.errors import InputError
from ocbf_traci.report.stored import require_keys
from ocbf_traci.report.study.axes import (
    COST,
    STANDING,
    Row,
    axes_of,
    case_of,
    is_human,
    is_number,
    is_steady,
    phrase,
    swept_axes,
)
from ocbf_traci.report.tables import Estimate
from ocbf_traci.report.wording import excess_percent, listed
from ocbf_traci.results.files import read_csv, read_versioned


def estimate(row: Row, measure: str, factor: float = 1.0) -> Estimate | None:
    """A measure of summary.csv with its interval."""
    value, half_width = row.get(measure), row.get(f"{measure}_ci95")
    if value is None:
        return None
    return Estimate(factor * value, None if half_width is None else factor * half_width)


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

    @property
    def axes(self) -> list[str]:
        """The settings that have a column."""
        return list(self.manifest.get("columns", STANDING))

    @cached_property
    def measured(self) -> list[Row]:
        """The rows that have means."""
        return [row for row in self.rows if (row[COST], row[self.ranked_by]) != (None, None)]

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """The values that each axis takes: numbers by size, and others in the order given."""
        values = {}
        for axis in self.axes:
            own = list(dict.fromkeys(row[axis] for row in self.rows if axes_of(row, [axis])))
            values[axis] = sorted(own) if all(map(is_number, own)) else own
        return values

    @cached_property
    def swept(self) -> list[str]:
        return swept_axes(self.rows, self.axes)

    @cached_property
    def base(self) -> dict[str, Any]:
        """On each axis, the value nearest to the study's own setting."""
        params = {f"params.{key}": value for key, value in self.settings.get("params", {}).items()}
        # With its signal on, a junction is no zone, and there would be little to show.
        wanted = {**self.settings, **params, "signals": "off"}

        def distance(axis: str, value: Any) -> float:
            if is_number(value) and is_number(wanted.get(axis)):
                return float(abs(value - wanted[axis]))
            return 0.0 if value == wanted.get(axis) else math.inf

        shares = self.values["penetration"]
        choices = self.values | {"penetration": [share for share in shares if share] or shares}
        return {
            axis: min(values, key=lambda value: distance(axis, value))
            for axis, values in choices.items()
            if values
        }

    def setting(self, key: str, row: Row | None = None) -> Any:
        """A setting's value in a row, or else in the base case."""
        value = row.get(key) if row and key in self.axes else None
        return self.base.get(key, self.settings.get(key)) if value is None else value

    @cached_property
    def styles(self) -> dict[str, int]:
        """A number for each label, so that it looks the same in every figure."""
        rows = sorted(
            self.rows, key=lambda row: (is_human(row), is_steady(row), row["controller"] != "ocbf")
        )
        labels = dict.fromkeys(row["label"] for row in rows)
        return {label: index for index, label in enumerate(labels)}

    def slice(self, *free: str, **fixed: Any) -> list[Row]:
        """The measured rows at the base case, but for the `free` axes and the `fixed` values."""
        return [row for row in self.measured if self.at_base(row, *free, **fixed)]

    def at_base(self, row: Row, *free: str, **fixed: Any) -> bool:
        case = self.base | fixed
        return all(axis in free or row[axis] == case[axis] for axis in axes_of(row, self.swept))

    def case(self, *free: str) -> str:
        """The base case in words."""
        axes = dict.fromkeys(["alpha", "demand_scale", *self.swept])
        return listed([phrase(axis, self.base[axis]) for axis in axes if axis not in free])

    def name(self, row: Row) -> str:
        """A row's label, with whatever else sets it apart from the others."""
        return _label_with(row, axes_of(row, self.swept))

    def name_beside(self, row: Row, other: Row) -> str:
        """A row's label, with the settings in which it differs from another."""
        own = [axis for axis in axes_of(row, self.swept) if row[axis] != other[axis]]
        return _label_with(row, own)

    def reference_of(self, row: Row) -> Row | None:
        """The row that a row's differences are taken from, which may be itself."""
        found = self._cases.get(row["reference_case"])
        return found if found and found[self.ranked_by] is not None else None

    def against(self, row: Row, part: str) -> Row | None:
        """The row behind one of the other differences, such as `control_diff`."""
        return self._cases.get(row.get(f"{part}_against"))

    @property
    def compares(self) -> bool:
        """A sweep of one controller has nothing to take a difference from."""
        return any(row["reference_case"] not in (None, row["case"]) for row in self.rows)

    @cached_property
    def _cases(self) -> dict[str | None, Row]:
        return {row["case"]: row for row in self.rows}

    @cached_property
    def _runs(self) -> dict[str, list[Row]]:
        groups = defaultdict(list)
        for run in sorted(self.runs, key=lambda run: run["seed"]):
            groups[case_of(run, self.swept)].append(run)
        return groups

    def by_seed(self, row: Row, measure: str) -> list[float]:
        """A measure in each of a row's runs that has it."""
        return [
            run[measure]
            for run in self._runs[case_of(row, self.swept)]
            if run.get(measure) is not None
        ]

    def hindsight_of(self, row: Row) -> tuple[int, float | None]:
        """How many of a row's runs have a hindsight optimum, and their objective's % above it."""
        runs = [
            run
            for run in self._runs[case_of(row, self.swept)]
            if run["hindsight_objective"] is not None
        ]
        totals = (sum(run[key] for run in runs) for key in ("objective", "hindsight_objective"))
        return len(runs), excess_percent(*totals)

    def folders_of(self, row: Row) -> list[Path]:
        """The stored runs behind a row, by seed."""
        runs = [run for run in self._runs[case_of(row, self.swept)] if run["status"] != "failed"]
        folders = [self.folder / "runs" / run["run"] for run in runs]
        return [folder for folder in folders if (folder / "summary.json").is_file()]

    def summaries_of(self, row: Row) -> list[Row]:
        return [read_versioned(folder / "summary.json") for folder in self.folders_of(row)]


def _label_with(row: Row, axes: Sequence[str]) -> str:
    facts = [phrase(axis, row[axis]) for axis in axes]
    return f"{row['label']} ({', '.join(facts)})" if facts else str(row["label"])


def read_study(folder: Path) -> Study:
    """Open a study's folder."""
    manifest = read_versioned(folder / "study.json")
    axes = manifest.get("columns", STANDING)
    rows, runs = (_rows(folder / name, axes) for name in ("summary.csv", "runs.csv"))
    return Study(folder, manifest, rows if "case" in rows[0] else _with_cases(rows), runs)


def _rows(path: Path, axes: Sequence[str]) -> list[Row]:
    if not path.is_file():
        raise InputError(f"{path} is not written yet. Give the study's command again to finish it.")
    rows = read_csv(path)
    require_keys(rows[0] if rows else {}, ("label", *axes, COST), path)
    return list(rows)


def _with_cases(rows: list[Row]) -> list[Row]:
    """An older study names a reference by its label alone, and means it at the same settings."""
    swept = swept_axes(rows, STANDING)
    labelled = {row["label"]: row for row in rows}

    def reference(row: Row) -> str | None:
        other = labelled.get(row["reference"])
        same = {key: row[key] for key in STANDING}
        return case_of({**other, **same}, swept) if other else None

    return [{**row, "case": case_of(row, swept), "reference_case": reference(row)} for row in rows]
