"""The stored formats. A file is either whole or absent, never half written."""

import contextlib
import csv
import functools
import json
import re
import tomllib
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ocbf_traci.errors import InputError
from ocbf_traci.records import VehicleRecord
from ocbf_traci.settings import Settings
from ocbf_traci.textfile import read_text

FORMAT = 1
VEHICLE_COLUMNS = tuple(each.name for each in fields(VehicleRecord))
LOG_FILES = ("steps.csv", "constraints.csv")
TRACE_FILE = "trace.csv.gz"
PAGE_FILE = "report.html"
ZONES_FILE = "zones.csv"
MAP_FILE = "map.json"  # of a study
COMPUTING_FILE = "computing.json"
PART_SUFFIX = ".part"

# These are text, even if it looks like a number.
_NAME_COLUMNS = ("id", "origin", "exit", "run", "zone", "name", "label", "method")
# A spreadsheet runs text that starts with one of these as a formula; an apostrophe stops it.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_PLAIN_CELLS = frozenset((float, int, type(None)))
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?")


@dataclass(frozen=True)
class StoredRun:
    """A run's folder, read back."""

    summary: dict[str, Any]
    vehicles: Iterable[dict[str, Any]]  # can be gone through again
    settings: Settings
    folder: Path
    computing: dict[str, Any] = field(default_factory=dict)  # as `computing_times` gives it


def read_run(folder: Path) -> StoredRun:
    """Read the folder that a run wrote."""
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder} has no summary.json. Name the --out folder of a run.")
    summary = read_versioned(path)
    settings = read_settings(folder / "config.toml")
    computing = read_computing(folder)
    return StoredRun(summary, read_csv(folder / "vehicles.csv"), settings, folder, computing)


def read_computing(folder: Path) -> dict[str, Any]:
    """An earlier release kept none."""
    path = folder / COMPUTING_FILE
    return read_versioned(path)["times"] if path.is_file() else {}


def write_computing(folder: Path, times: Mapping[str, Any]) -> None:
    if times:
        write_json(folder / COMPUTING_FILE, {"format": FORMAT, "times": times})


def has_zones(folder: Path) -> bool:
    """Whether a run wrote zones.csv there. If not, a file with that name is the user's."""
    try:
        return "zones" in read_versioned(folder / "summary.json")
    except InputError:
        return False


def read_versioned(path: Path) -> dict[str, Any]:
    """A JSON object whose format this version knows."""
    try:
        content: dict[str, Any] = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. Repeat the run.") from None
    check_format(content.get("format") if isinstance(content, dict) else None, path)
    return content


def require_keys(found: Mapping[str, Any], keys: Iterable[str], path: Path) -> None:
    """Refuse a file that was edited, or saved again by a spreadsheet in its own way."""
    if missing := [key for key in keys if key not in found]:
        raise InputError(
            f"{path} has no {missing[0]!r}, so it was changed after it was written. Restore it, "
            "or give the command that wrote it again."
        )


def check_format(found: object, path: Path) -> None:
    """Refuse a file that this version cannot know how to read."""
    if type(found) is not int or found < 1:
        raise InputError(f"{path}: format is {found!r}, and must be {FORMAT}.")
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this version of ocbf-traci reads up to format "
            f"{FORMAT}. Upgrade ocbf-traci."
        )


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a scenario or config.toml, less its format, which is checked."""
    try:
        values = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines like alpha = 0.25 or driver = "idm", '
            "with a decimal point, straight quotes, and / in paths."
        ) from None
    check_format(values.pop("format", FORMAT), path)
    return values


def read_settings(path: Path) -> Settings:
    """The settings in a config.toml. The files that they name need not exist any more."""
    try:
        return Settings.model_validate(read_toml(path))
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        raise InputError(f"{path}: {key}: {problem['msg']}. Repeat the run.") from None


def has_log(folder: Path) -> bool:
    """Whether a run wrote a log there. If not, files with the log's names are the user's."""
    try:
        return read_toml(folder / "config.toml").get("log") is True
    except InputError:
        return False


def settings_text(settings: Settings) -> str:
    """The text of config.toml: every setting that has a value, so that it repeats the run."""
    return tomli_w.dumps({"format": FORMAT, **settings.model_dump(mode="json", exclude_none=True)})


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    """Write strict JSON."""
    write_atomic(path, json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_atomic(path: Path, content: str | bytes) -> None:
    """Replace a file with `content`, or leave it as it was."""
    with replacing(path) as part:
        part.write_bytes(content.encode() if isinstance(content, str) else content)


def write_csv(
    path: Path, rows: Iterable[Mapping[str, Any]], columns: Iterable[str] | None = None
) -> None:
    """Write rows under `columns`, which default to every key of any row."""
    if columns is None:
        rows = list(rows)
        columns = dict.fromkeys(key for row in rows for key in row)
    header = list(columns)
    write_cells(path, header, ([cell_of(row.get(key)) for key in header] for row in rows))


def write_cells(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """The cells are written as they are, so text must have been through `cell_of`."""
    with replacing(path) as part, part.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def read_csv(path: Path) -> list[dict[str, Any]]:
    """Read what write_csv wrote. An empty cell is None, except in a column of names."""
    reader = csv.DictReader(read_text(path).splitlines(keepends=True), restval="")
    try:
        return [
            {
                key: cell.removeprefix("'") if key in _NAME_COLUMNS else _value(cell)
                for key, cell in row.items()
                if key is not None
            }
            for row in reader
        ]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Repeat the run.") from None


def cell_of(value: object) -> object:
    if type(value) in _PLAIN_CELLS:
        return value
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return str(value).lower() if isinstance(value, bool) else value


@functools.lru_cache(maxsize=1024)  # most cells are one of a few
def _value(cell: str) -> Any:
    if number := _NUMBER.fullmatch(cell):
        return float(cell) if number.lastindex else int(cell)
    return {"": None, "true": True, "false": False}.get(cell, cell.removeprefix("'"))


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` if nothing goes wrong."""
    part = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PART_SUFFIX}")
    try:
        yield part
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
