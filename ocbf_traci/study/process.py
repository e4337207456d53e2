"""Give each run a process of its own.

libsumo holds one simulation a process. A fresh process also means that a crash loses one run
only, and that no state in a user's controller passes from one run to the next.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ocbf_traci.results.files import LOG_FILES
from ocbf_traci.study.inputs import Parcel, versions

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Job:
    """All that a worker process needs to make one run."""

    run: str
    settings: dict[str, Any]
    hindsight: bool = False
    code: dict[str, bytes] = field(default_factory=dict)  # given in Python, by its setting
    prepared: tuple[str, ...] = ()  # the files in the run's sumo/ that are not outputs


@dataclass(frozen=True)
class Outcome:
    """A run's results, or why there are none."""

    run: str
    error: str = ""
    bad_input: bool = False
    summary: dict[str, Any] = field(default_factory=dict)
    vehicles: list[dict[str, Any]] = field(default_factory=list)
    computing: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, bytes] = field(default_factory=dict)  # what SUMO wrote, by file name
    log: dict[str, bytes] = field(default_factory=dict)  # by file name


def available_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], processes: int) -> Generator[Outcome, None, None]:
    """Outcomes as they come. Closing the generator ends the runs under way."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(processes)
    try:
        for future in as_completed([pool.submit(run_job, job, stop=stop) for job in jobs]):
            yield future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def run_remotely(job: Job, parcel: Parcel, expected: dict[str, str]) -> Outcome:
    """What a Dask worker calls."""
    if versions() != expected:
        return Outcome(
            job.run, f"a worker has {versions()}, not {expected}; install the same on every machine"
        )
    return run_job(job, parcel)


def run_job(job: Job, parcel: Parcel | None = None, stop: threading.Event | None = None) -> Outcome:
    with tempfile.TemporaryDirectory(prefix="ocbf-study-", ignore_cleanup_errors=True) as name:
        scratch, settings, paths = Path(name), job.settings, list(sys.path)
        if parcel is not None:
            settings = parcel.unpack(settings, scratch / "files", scratch / "modules")
            paths.insert(0, str(scratch / "modules"))
        order = {"settings": settings, "hindsight": job.hindsight}
        (scratch / "job.json").write_text(json.dumps(order), encoding="utf-8")
        for key, packed in job.code.items():
            (scratch / f"{key}.pickle").write_bytes(packed)
        # With the run's own temporary files in the scratch folder, a killed run leaves none.
        environment = os.environ | _ONE_THREAD | {"TMPDIR": name}
        environment["PYTHONPATH"] = os.pathsep.join(paths)
        with (
            (scratch / "log.txt").open("wb") as log,
            subprocess.Popen(
                [sys.executable, "-P", "-m", "ocbf_traci.study.worker", name],
                stdin=subprocess.PIPE,  # the worker ends when this closes, even if we are killed
                stdout=log,
                stderr=log,
                cwd=None if parcel is None else scratch,
                env=environment,
                start_new_session=True,  # Ctrl-C is for the study to handle
            ) as process,
        ):
            while process.poll() is None and not (stop and stop.is_set()):
                try:
                    process.wait(0.05)
                except subprocess.TimeoutExpired:
                    continue
        return _collect(job, scratch, process.returncode)


def _collect(job: Job, scratch: Path, status: int) -> Outcome:
    answer = scratch / "outcome.json"
    if status != 0 or not answer.exists():
        ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        log = scratch / "log.txt"
        said = log.read_text(encoding="utf-8", errors="replace").strip() if log.exists() else ""
        last_words = f": {said.splitlines()[-1][:500]}" if said else ""
        return Outcome(job.run, f"its process {ending}{last_words}")
    outputs = {
        path.name: path.read_bytes()
        for path in scratch.glob("run/sumo/*")
        if path.name not in job.prepared and path.is_file() and path.stat().st_size
    }
    log_files = filter(Path.is_file, (scratch / "run" / name for name in LOG_FILES))
    kept = {"outputs": outputs, "log": {path.name: path.read_bytes() for path in log_files}}
    return Outcome(job.run, **kept | json.loads(answer.read_text(encoding="utf-8")))
