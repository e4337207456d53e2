"""One run of a study. Reads job.json in the folder that it is given, and writes outcome.json."""

import gc
import json
import os
import pickle
import shutil
import sys
import threading
from pathlib import Path
from typing import Any

from ocbf_traci.errors import InputError, OcbfError
from ocbf_traci.own_code import OwnCode
from ocbf_traci.runner import run_settings
from ocbf_traci.settings import Settings


def main(scratch: Path) -> None:
    gc.freeze()  # or Python searches all that was imported for cycles as it exits
    _end_with_the_study(scratch)
    job = json.loads((scratch / "job.json").read_text(encoding="utf-8"))
    try:
        settings = Settings(**job["settings"] | _given_code(job["settings"], scratch))
        outcome = _run(settings, job["hindsight"], scratch / "run")
    except OcbfError as error:
        outcome = {"error": str(error), "bad_input": isinstance(error, InputError)}
    (scratch / "outcome.json").write_text(json.dumps(outcome), encoding="utf-8")


def _given_code(names: dict[str, Any], scratch: Path) -> dict[str, OwnCode]:
    """The functions and classes that the study's own process packed for this run."""
    return {
        path.stem: OwnCode(pickle.loads(path.read_bytes()), names[path.stem])
        for path in scratch.glob("*.pickle")
    }


def _run(settings: Settings, with_hindsight: bool, folder: Path) -> dict[str, Any]:
    # A user's own files may ask for outputs.
    keep = with_hindsight or settings.fcd or settings.log or settings.own_traffic
    result = run_settings(settings, folder if keep else None, report=False)
    summary = result.summary
    if with_hindsight:
        from ocbf_traci.report.hindsight import hindsight

        summary = summary | {"hindsight": hindsight(folder)}
    return {"summary": summary, "vehicles": result.vehicles, "computing": result.computing}


def _end_with_the_study(scratch: Path) -> None:
    """Stop as soon as the study closes our standard input, or dies."""
    # On Windows, a read that waits on standard input itself blocks the loading of libraries.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(lifeline, 1)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(130)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
