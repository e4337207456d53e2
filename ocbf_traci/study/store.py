"""A study's folder: what is done already, what has changed since, and what may be replaced."""

import json
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ocbf_traci.comparison.axes import concerns
from ocbf_traci.errors import InputError
from ocbf_traci.results.files import (
    COMPUTING_FILE,
    FORMAT,
    LOG_FILES,
    MAP_FILE,
    PAGE_FILE,
    VEHICLE_COLUMNS,
    ZONES_FILE,
    check_format,
    has_log,
    read_toml,
    settings_text,
    write_atomic,
    write_computing,
    write_csv,
    write_json,
)
from ocbf_traci.results.folder import LISTING, RESULT_FILES, listed_files, write_listing
from ocbf_traci.settings import Settings
from ocbf_traci.study.process import Outcome

_TABLES = ("runs.csv", "summary.csv", PAGE_FILE)
_BY_ZONE = (ZONES_FILE, MAP_FILE)  # an earlier release wrote neither
_STORED = (*RESULT_FILES, COMPUTING_FILE, "sumo/fcd.xml", "sumo/fcd.csv")
_REMEDY = "choose another --out, or add --overwrite to replace it"


class StudyFolder:
    """study.json lists each run with a fingerprint of all that its result depends on."""

    def __init__(self, path: Path, manifest: dict[str, Any], runs: Mapping[str, Settings]) -> None:
        self.path = path
        self._runs = runs
        self.manifest = {"format": FORMAT, "complete": False, "failures": [], **manifest}

    def open(self, overwrite: bool) -> None:
        """Start the study or take it up again. Stored results go only if `overwrite` says so."""
        earlier = self._earlier(overwrite)
        known = earlier.get("runs", {})
        if overwrite:
            self._clear(earlier)
        else:
            self._refuse_others_files(earlier)
            if any(self.has(run) for run in known):
                if "columns" not in earlier:
                    earlier = self._adopted(earlier)
                self.manifest["older_runs"] = earlier.get("older_runs", [])
                self._refuse_changes(earlier)
            self.manifest["drawn"] = earlier.get("drawn", [])
        try:
            self.update()
        except OSError as error:
            raise InputError(
                f"cannot write to {self.path}: {error}; choose another --out"
            ) from None

    def update(self, **changes: Any) -> None:
        self.manifest |= changes
        write_json(self.path / "study.json", self.manifest)

    def run_folder(self, run: str) -> Path:
        return self.path / "runs" / run

    def has(self, run: str) -> bool:
        return all((self.run_folder(run) / name).is_file() for name in RESULT_FILES)

    def summary(self, run: str) -> dict[str, Any] | None:
        """A stored run's summary. A damaged one counts as not run."""
        if self.has(run):
            with suppress(ValueError):
                return dict(json.loads((self.run_folder(run) / "summary.json").read_bytes()))
        return None

    def save(self, outcome: Outcome, settings: Settings) -> None:
        """summary.json comes last, because it marks the run as done."""
        folder = self.run_folder(outcome.run)
        folder.mkdir(parents=True, exist_ok=True)
        write_atomic(folder / "config.toml", settings_text(settings))
        write_csv(folder / "vehicles.csv", outcome.vehicles, VEHICLE_COLUMNS)
        if outcome.outputs:
            (folder / "sumo").mkdir(exist_ok=True)
            write_listing(folder / "sumo", outcome.outputs)
        for name, content in outcome.outputs.items():
            write_atomic(folder / "sumo" / name, content)
        for name, content in outcome.log.items():
            write_atomic(folder / name, content)
        write_computing(folder, outcome.computing)
        write_json(folder / "summary.json", outcome.summary)

    def _earlier(self, overwrite: bool) -> dict[str, Any]:
        file = self.path / "study.json"
        try:
            earlier = dict(json.loads(file.read_bytes()))
            found = earlier["format"]
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, TypeError, KeyError):
            if overwrite:
                return {}
            raise InputError(f"{file} is not a study that can be resumed; {_REMEDY}") from None
        check_format(found, file)
        return earlier

    def _adopted(self, earlier: Mapping[str, Any]) -> dict[str, Any]:
        """An earlier release's fingerprints cannot be made again, so compare their parts."""
        now = self.manifest
        same_inputs = (
            all(now["inputs"].get(name) == mark for name, mark in earlier.get("inputs", {}).items())
            and earlier.get("hindsight") == now["hindsight"]
            and earlier.get("versions", {}).get("sumo") == now["installed"]["sumo"]
        )
        kept = [run for run in earlier["runs"] if same_inputs and self._is_as_planned(run)]
        return {
            **earlier,
            "runs": earlier["runs"] | {run: now["runs"][run] for run in kept},
            "installed": now["installed"] | {"sumo": earlier.get("versions", {}).get("sumo")},
            "older_runs": kept,
        }

    def _is_as_planned(self, run: str) -> bool:
        if run not in self._runs or not self.has(run):
            return False
        planned = self._runs[run]
        stored = read_toml(self.run_folder(run) / "config.toml")
        return all(
            stored.get(key) == value
            for key, value in tomllib.loads(settings_text(planned)).items()
            if key in stored
            and concerns(key, planned.controller)
            and (planned.trigger == "event" or not key.startswith("trigger_"))
        )

    def _refuse_others_files(self, earlier: Mapping[str, Any]) -> None:
        new_runs = [run for run in self.manifest["runs"] if run not in earlier.get("runs", {})]
        taken = [self.run_folder(run) / name for run in new_runs for name in _STORED]
        logged = [run for run in new_runs if self._runs[run].log]
        taken += [self.run_folder(run) / name for run in logged for name in LOG_FILES]
        taken += [path for run in new_runs for path in self.run_folder(run).glob("sumo/*")]
        taken += [self.path / name for name in _BY_ZONE if "ranked_by" not in earlier]
        if not earlier:
            taken += [self.path / name for name in _TABLES]
            taken += [*self.path.glob("figures/*"), *self.path.glob("tables/*")]
        for path in taken:
            if path.exists():
                raise InputError(f"{path} exists, and this study could overwrite it; {_REMEDY}")

    def _refuse_changes(self, earlier: Mapping[str, Any]) -> None:
        """A study may grow. It may not lose a stored run or a row, or mix two kinds of run."""
        now = self.manifest
        stale = [
            run
            for run, mark in earlier["runs"].items()
            if now["runs"].get(run) != mark and self.has(run)
        ]
        lost_alphas = set(earlier.get("alphas", ())) - set(now["alphas"])
        if not stale and not lost_alphas and earlier.get("kind") == now["kind"]:
            return
        changes = [
            f"{key} was {value!r} and is {now[part].get(key)!r}"
            for part in ("settings", "installed")
            for key, value in earlier.get(part, {}).items()
            if value != now[part].get(key)
        ]
        changes += [
            f"{name} was edited"
            for name, mark in earlier.get("inputs", {}).items()
            if now["inputs"].get(name, mark) != mark
        ]
        if earlier.get("hindsight") != now["hindsight"]:
            changes.append("--hindsight differs")
        what = "; ".join(changes) or f"it was made by `{earlier.get('command')}`"
        raise InputError(
            f"the settings of the study in {self.path} have changed ({what}); {_REMEDY}"
        )

    def _clear(self, earlier: Mapping[str, Any]) -> None:
        """Remove the files that a study wrote, and no others."""
        runs = [self.run_folder(run) for run in {*earlier.get("runs", ()), *self.manifest["runs"]}]
        files = [folder / name for folder in runs for name in _STORED]
        files += [folder / name for folder in runs if has_log(folder) for name in LOG_FILES]
        for listing in filter(Path.is_file, (folder / "sumo" / LISTING for folder in runs)):
            files += [*listed_files(listing.parent), listing]
        files += [self.path / name for name in (*_TABLES, *earlier.get("drawn", ()))]
        files += [self.path / name for name in _BY_ZONE if "ranked_by" in earlier]
        for file in files:
            if file.resolve().is_relative_to(self.path.resolve()):
                file.unlink(missing_ok=True)
        for folder in (*(run / "sumo" for run in runs), *runs):
            with suppress(OSError):
                folder.rmdir()
