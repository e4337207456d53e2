"""A stored study, and the slices of it that its sentences, tables and figures show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

from ocbf_traci.comparison.axes import (
    STANDING,
    Row,
    axes_of,
    has_cavs,
    is_human,
    is_number,
    level_of,
    phrase,
    swept_axes,
)
from ocbf_traci.comparison.estimate import Estimate, estimate, paired
from ocbf_traci.comparison.summary import PARTS, by_seed, runs_by_case, summary_rows
from ocbf_traci.errors import InputError
from ocbf_traci.own_code import CODE_KEYS
from ocbf_traci.results.files import read_csv, read_versioned, require_keys
from ocbf_traci.results.measures import COST, MEASURES, Measure
from ocbf_traci.results.summary import arrivals_checksum


@dataclass(frozen=True)
class Study:
    """study.json and the rows of runs.csv. All else follows from them, and from the stored runs."""

    folder: Path
    manifest: Row
    runs: list[Row]
    _summaries: dict[Path, Row] = field(default_factory=dict)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """Those of summary.csv."""
        return summary_rows(self.manifest, self.runs)

    @property
    def settings(self) -> Row:
        return dict(self.manifest["settings"])

    @property
    def ranked_by(self) -> str:
        """The measure that decides who wins."""
        return str(self.manifest["ranked_by"])

    @cached_property
    def measured(self) -> list[Row]:
        """The rows that have means."""
        return [row for row in self.rows if (row[COST], row[self.ranked_by]) != (None, None)]

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """The values that each axis takes: numbers by size, and others in the order given."""
        values = {}
        for axis in self.manifest["columns"]:
            own = list(dict.fromkeys(row[axis] for row in self.rows if axes_of(row, [axis])))
            values[axis] = sorted(own) if all(map(is_number, own)) else own
        return values

    @cached_property
    def swept(self) -> list[str]:
        return swept_axes(self.runs, self.manifest["columns"])

    @cached_property
    def base(self) -> dict[str, Any]:
        """On each axis, the value nearest to the study's own setting. Rows that differ in a user's
        code are rivals, as those of two controllers are, so they are all in the base case."""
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
            if values and axis not in CODE_KEYS
        }

    def setting(self, key: str, row: Row | None = None) -> Any:
        """A setting's value in a row, or else in the base case."""
        value = row.get(key) if row else None
        return self.base.get(key, self.settings.get(key)) if value is None else value

    @cached_property
    def styles(self) -> dict[str, int]:
        """A number for each driver, so that it looks the same in every figure."""
        rows = sorted(
            self.rows, key=lambda row: (-level_of(row, True), row["controller"] != "ocbf")
        )
        names = dict.fromkeys([*map(self.who, rows), *(row["label"] for row in rows)])
        return {name: index for index, name in enumerate(names)}

    def slice(self, *free: str, **fixed: Any) -> list[Row]:
        """The measured rows at the base case, but for the `free` axes and the `fixed` values."""
        return [row for row in self.measured if self.at_base(row, *free, **fixed)]

    def at_base(self, row: Row, *free: str, **fixed: Any) -> bool:
        case = self.base | fixed
        held = (axis for axis in axes_of(row, self.swept) if axis in case and axis not in free)
        return all(row[axis] == case[axis] for axis in held)

    def case(self, *free: str) -> str:
        """The base case in words."""
        axes = dict.fromkeys([*["alpha"] * (self.ranked_by == COST), "demand_scale", *self.swept])
        held = (axis for axis in axes if axis in self.base and axis not in free)
        return ", ".join(phrase(axis, self.base[axis]) for axis in held) or "the study's settings"

    def who(self, row: Row) -> str:
        """A row's label, with the user's code in which it differs from others of that label."""
        code = (row[axis] for axis in axes_of(row, self.swept) if axis in CODE_KEYS)
        return " + ".join([row["label"], *(str(name) for name in code if name != "none")])

    def baseline_name(self, row: Row) -> str:
        return self.who(row) if has_cavs(row) or is_human(row) else "the humans alone"

    def name(self, row: Row, beside: Row | None = None) -> str:
        """That, with whatever else sets it apart from the others, or from one other."""
        axes = (axis for axis in axes_of(row, self.swept) if axis not in CODE_KEYS)
        facts = [phrase(key, row[key]) for key in axes if not beside or row[key] != beside[key]]
        return f"{self.who(row)} ({', '.join(facts)})" if facts else self.who(row)

    def reference_of(self, row: Row) -> Row | None:
        """The row that a row's differences are taken from, if that is another."""
        found = self._cases.get(row["reference_case"])
        return found if found and found is not row and found[self.ranked_by] is not None else None

    def against(self, row: Row, part: str) -> Row | None:
        """The row behind one of the other differences, such as `control_diff`."""
        return self._cases.get(row.get(f"{part}_against"))

    def chain(self, row: Row) -> list[Row]:
        """From the humans alone to a row, by way of each baseline that the study has for it."""
        return [*filter(None, (self.against(row, part) for part in PARTS)), row]

    def mean(self, row: Row, key: str) -> Estimate | None:
        """Any column of summary.csv, with its interval."""
        if key.endswith("_diff") and key.removesuffix("_diff") in self.measures:
            return self.difference(row, self.reference_of(row), key.removesuffix("_diff"))
        if key in self.measures:
            return self.over_seeds(row, self.by_seed(row, key))
        value = row.get(key)
        is_difference = key.endswith("_diff")
        return (
            None if value is None else Estimate(value, row.get(f"{key}_ci95"), None, is_difference)
        )

    def over_seeds(self, row: Row, values: dict[int, float]) -> Estimate | None:
        return estimate(list(values.values()), row["seeds"], row["same_arrivals"])

    def difference(self, row: Row, other: Row | None, key: str) -> Estimate | None:
        theirs = self.by_seed(other, key) if other else {}
        return paired(self.by_seed(row, key), theirs, row["seeds"], row["same_arrivals"])

    def ratio(self, row: Row, other: Row, key: str) -> Estimate | None:
        """Taken seed by seed, so that the interval has the doubt about both."""
        own, theirs = self.by_seed(row, key), self.by_seed(other, key)
        return self.over_seeds(row, {s: own[s] / theirs[s] for s in own if theirs.get(s)})

    def by_seed(self, row: Row, key: str) -> dict[int, float]:
        return by_seed(self.runs_of(row), key)

    def runs_of(self, row: Row) -> list[Row]:
        return self._runs[row["case"]]

    @cached_property
    def measures(self) -> dict[str, Measure]:
        """The built-in ones, and the user's."""
        return MEASURES | {key: Measure(key, "", key) for key in self.manifest.get("metrics", ())}

    def measure(self, key: str) -> Measure:
        """How a column of summary.csv is shown."""
        if key == "least_margin_m":
            return MEASURES["min_margin_m"]._replace(key=key, over_seeds=None)
        if found := self.measures.get(str(key).removesuffix("_diff")):
            name = found.name if key in self.measures else f"Δ {found.name}"
            decimals = 2 if found.over_seeds else found.decimals  # the mean of a count
            return found._replace(key=key, name=name, decimals=decimals, over_seeds=None)
        known = [each for each in self.rows[0] if f"{each}_ci95" in self.rows[0]]
        if key not in known:
            near = get_close_matches(str(key), known, n=3) or [self.ranked_by]
            raise InputError(
                f"{key!r} is not a measure. Name a column of the summary, such as "
                f"{' or '.join(near)}."
            )
        return Measure(key, "", f"from {key.removesuffix('_diff').replace('_', ' ')}")

    def folders_of(self, row: Row) -> dict[int, Path]:
        """The stored runs behind a row, by seed."""
        runs = (run for run in self.runs_of(row) if run["status"] != "failed")
        folders = {run["seed"]: self.folder / "runs" / run["run"] for run in runs}
        return {seed: each for seed, each in folders.items() if (each / "summary.json").is_file()}

    def summaries_of(self, row: Row) -> dict[int, Row]:
        for folder in (folders := self.folders_of(row)).values():
            if folder not in self._summaries:
                self._summaries[folder] = read_versioned(folder / "summary.json")
        return {seed: self._summaries[folder] for seed, folder in folders.items()}

    @cached_property
    def _cases(self) -> dict[str | None, Row]:
        return {row["case"]: row for row in self.rows}

    @cached_property
    def _runs(self) -> dict[str, list[Row]]:
        return runs_by_case(self.runs, self.swept)


def read_study(folder: Path) -> Study:
    """Open a study's folder, from any release."""
    manifest = {"columns": STANDING, **read_versioned(folder / "study.json")}
    runs = _rows(folder / "runs.csv", manifest["columns"])
    if "ranked_by" not in manifest:
        first = _rows(folder / "summary.csv", manifest["columns"])[0]
        manifest["ranked_by"] = first.get("ranked_by", COST)
        runs = [_with_checksum(run, folder / "runs" / run["run"] / "vehicles.csv") for run in runs]
    return Study(folder, manifest, runs)


def _rows(path: Path, axes: Sequence[str]) -> list[Row]:
    if not path.is_file():
        raise InputError(f"{path} is not written yet. Give the study's command again to finish it.")
    rows = read_csv(path)
    require_keys(rows[0] if rows else {}, ("label", *axes, COST), path)
    return list(rows)


def _with_checksum(run: Row, path: Path) -> Row:
    """An earlier release did not note whether the seeds met the same arrivals."""
    times_s = [row["arrival_s"] for row in read_csv(path)] if path.is_file() else []
    known_s = [each for each in times_s if each is not None]
    return {**run, "arrivals_checksum": arrivals_checksum(known_s) if known_s else None}
