"""Real processes that are interrupted, crash or run out of room lose nothing that they had."""

import gzip
import json
import os
import signal
import sys
import time

import psutil
import pytest

from ocbf_traci.results.files import read_run
from ocbf_traci.results.folder import RUN_FILES

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

LONG = ("--duration", 36000, "--out", "out")


def under_way(process, out):
    """Wait for the first saved results. Returns the processes that the command started."""
    deadline = time.monotonic() + 120
    while not (out / "summary.json").exists():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return psutil.Process(process.pid).children(recursive=True)


def assert_kept_and_incomplete(out, message):
    assert "Traceback" not in message
    assert "are in out" in message
    stored = read_run(out)
    assert stored.summary["complete"] is False
    assert len(stored.vehicles) == stored.summary["vehicles"]["demanded"]
    assert {path.name for path in out.iterdir()} <= {*RUN_FILES, "sumo"}
    if (out / "trace.csv.gz").exists():
        assert gzip.decompress((out / "trace.csv.gz").read_bytes()).endswith(b"\n")
    return stored


def assert_ended(processes):
    assert processes
    _, alive = psutil.wait_procs(processes, timeout=1)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_ctrl_c_saves_the_results_and_exits_130(start_command, tmp_path, backend):
    process = start_command(*LONG, "--backend", backend, start_new_session=True)
    children = under_way(process, tmp_path / "out")
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    _, message = process.communicate(timeout=60)
    assert process.returncode == 130
    stored = assert_kept_and_incomplete(tmp_path / "out", message)
    assert "interrupted" in stored.summary["warnings"][0]
    assert_ended(children)


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_a_crash_of_sumo_is_reported_and_exits_1(start_command, tmp_path, backend):
    process = start_command(*LONG, "--backend", backend, "--fcd")
    children = under_way(process, tmp_path / "out")
    children[-1].kill()
    _, message = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "crashed (signal 9)" in message
    assert_kept_and_incomplete(tmp_path / "out", message)
    assert not (tmp_path / "out" / "sumo" / "fcd.xml").exists()


def test_killing_the_command_leaves_no_process(start_command, tmp_path):
    process = start_command(*LONG)
    children = under_way(process, tmp_path / "out")
    process.kill()
    _, message = process.communicate(timeout=60)
    assert_kept_and_incomplete(tmp_path / "out", message)
    assert_ended(children)


def test_an_exception_in_a_users_controller_keeps_the_results(run_command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import itertools\n"
        "calls = itertools.count()\n"
        "def fragile(view):\n"
        "    return 1 / 0 if next(calls) > 5000 else 1.0\n",
        encoding="utf-8",
    )
    done = run_command(*LONG, "--controller", "mine:fragile")
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stderr
    assert "mine" in done.stderr
    stored = assert_kept_and_incomplete(tmp_path / "out", done.stderr.rpartition("Error")[2])
    assert stored.summary["vehicles"]["finished"] > 0


# The whole run's trace takes about 220 kB, and its vehicles.csv about 90 kB.
@pytest.mark.parametrize(
    ("room_bytes", "least_finished"),
    [(120_000, 100), (40_000, 0)],
    ids=["the results fit without the trace", "only the results saved earlier fit"],
)
def test_a_full_disk_is_reported_and_leaves_whole_files(
    run_command, tmp_path, room_bytes, least_finished
):
    import resource

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, room_bytes))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = run_command(*LONG[2:], "--duration", 300, preexec_fn=limit_file_size, env=environment)
    assert done.returncode == 1
    assert "Free some space" in done.stderr
    stored = assert_kept_and_incomplete(tmp_path / "out", done.stderr)
    assert sum(row["status"] == "finished" for row in stored.vehicles) >= least_finished


def test_a_second_run_cannot_take_a_folder_that_is_in_use(start_command, run_command, tmp_path):
    process = start_command(*LONG)
    under_way(process, tmp_path / "out")
    second = run_command("--out", "out", "--overwrite")
    assert (second.returncode, process.poll()) == (2, None)
    assert "Another run is writing" in second.stderr
    process.terminate()
    assert_kept_and_incomplete(tmp_path / "out", process.communicate(timeout=60)[1])


def test_two_runs_at_once_do_not_disturb_each_other(start_command, tmp_path):
    both = [start_command("--duration", 5, "--backend", "traci") for _ in range(2)]
    for process in both:
        _, message = process.communicate(timeout=120)
        assert process.returncode == 0, message
    one, other = (tmp_path / "runs").iterdir()
    assert (one / "vehicles.csv").read_bytes() == (other / "vehicles.csv").read_bytes()
    assert json.loads((one / "summary.json").read_bytes())["complete"]


def test_a_missing_system_library_gets_the_remedy(run_command, tmp_path):
    complaint = "libGL.so.1: cannot open shared object file: No such file or directory"
    (tmp_path / "libsumo.py").write_text(f"raise ImportError({complaint!r})", encoding="utf-8")
    done = run_command(env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1
    assert "libGL.so.1, which is missing" in done.stderr
    assert "apt-get install libgl1" in done.stderr
    assert not (tmp_path / "runs").exists()
