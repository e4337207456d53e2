"""Studies with real SUMO runs: the files, resuming, failures, and a Dask cluster."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from in_process import share_this_process

import ocbf_traci
from ocbf_traci.cli.main import main
from ocbf_traci.errors import InputError, RunError
from ocbf_traci.results.files import read_csv
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.study import cluster as dask_cluster
from ocbf_traci.study.batch import Question, Study
from ocbf_traci.study.plan import plan_cases
from testbed.generated_networks import generate

PROGRAM = [sys.executable, str(Path(__file__).parents[2] / "run_cosim.py")]
SMALL = {"scenario": "single-lane", "duration": 30, "warmup": 5, "step": 0.5}
SWEEP = {"controller": ["ocbf", "human"], "alpha": [0.25, 0.4], "driver": ["krauss"]}
COMMAND = [
    *PROGRAM,
    *["compare", "--scenario", "single-lane", "--duration", "30", "--set", "warmup=5"],
    *["--set", "step=0.5"],
    *["--controllers", "ocbf", "human", "--alphas", "0.25", "0.4", "--drivers", "krauss"],
    *["--seeds", "2"],
]


def open_study(out, sweep=SWEEP, seeds=2, overwrite=False, **settings):
    base = load_settings(**(settings or SMALL))
    study = Study(Question("compare", base, plan_cases(base, sweep, seeds), ""), out)
    with study.claim(overwrite):
        return study


def finish(study, scheduler=None):
    outcomes = list(study.execute(2, scheduler, print))
    study.write_tables()
    return outcomes


def finish_in_this_process(study):
    """For a yardstick, which then also shows that a run's own process changes no figure."""
    with pytest.MonkeyPatch.context() as patch:
        share_this_process(patch)
        finish(study)


def tables(folder):
    return [(folder / name).read_text(encoding="utf-8") for name in ("runs.csv", "summary.csv")]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    finish_in_this_process(open_study(folder))
    return folder


def test_a_human_run_scored_at_another_alpha_equals_a_run_at_that_alpha(undisturbed):
    rows = [row for row in read_csv(undisturbed / "runs.csv") if row["controller"] == "human"]
    assert (len(rows), len({row["run"] for row in rows})) == (4, 2)
    row = next(row for row in rows if (row["alpha"], row["seed"]) == (0.4, 1))
    direct = ocbf_traci.run(**SMALL, controller="human", driver="krauss", alpha=0.4, seed=1)
    for name in ("objective", "objective_with_wait", "empty_road_objective", "objective_ratio"):
        assert row[name] == pytest.approx(direct.summary["mean"][name], rel=1e-4)


def test_every_controller_meets_the_same_arrivals(undisturbed):
    arrivals = {0: set(), 1: set()}
    for row in read_csv(undisturbed / "runs.csv"):
        vehicles = read_csv(undisturbed / "runs" / row["run"] / "vehicles.csv")
        arrivals[row["seed"]].add(frozenset((each["id"], each["arrival_s"]) for each in vehicles))
    assert len(arrivals[0]) == len(arrivals[1]) == 1
    assert arrivals[0] != arrivals[1]


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
def test_a_study_that_is_interrupted_and_killed_resumes_to_the_same_figures(
    undisturbed, tmp_path, monkeypatch, capsys
):
    command = [*COMMAND, "--jobs", "1", "--out", str(tmp_path)]
    for done, ending, status in ((1, signal.SIGINT, 130), (3, signal.SIGKILL, -9)):
        with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8") as process:
            wait_until(lambda: len(list(tmp_path.glob("runs/*/summary.json"))) >= done)  # noqa: B023
            wait_until(psutil.Process(process.pid).children)
            workers = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(ending)
            assert "Traceback" not in process.stderr.read()
        assert process.returncode == status
        wait_until(lambda: not any(map(is_running, workers)))  # noqa: B023
        assert not json.loads((tmp_path / "study.json").read_bytes())["complete"]
        assert "runs still to do" in tables(tmp_path)[1]
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*/summary.json")}
    share_this_process(monkeypatch)
    monkeypatch.setattr("ocbf_traci.report.figures.save_chart", lambda *_: b"")
    assert main(command[len(PROGRAM) :]) == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert tables(tmp_path) == tables(undisturbed)
    assert "human krauss" in capsys.readouterr().out
    assert "human krauss" in (tmp_path / "report.html").read_text(encoding="utf-8")


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
def test_a_study_keeps_a_second_one_out_and_saves_its_tables_on_sigterm(
    start_command, run_command, tmp_path
):
    words = ("compare", "--controllers", "ocbf", "--duration", 5, "--seeds", 100, "--jobs", 1)
    first = start_command(*words, "--out", "out")
    wait_until(lambda: any(tmp_path.glob("out/runs/*/summary.json")))
    second = run_command(*words, "--out", "out", "--overwrite")
    assert (second.returncode, first.poll()) == (2, None)
    assert "Another run is writing" in second.stderr
    first.terminate()
    _, message = first.communicate(timeout=60)
    assert first.returncode == 130
    assert "The same command resumes the study" in message
    assert read_csv(tmp_path / "out" / "runs.csv")[0]["status"] == "ok"


def test_a_study_may_grow_but_not_change_or_shrink_unasked(undisturbed, tmp_path):
    out = shutil.copytree(undisturbed, tmp_path / "study")
    with pytest.raises(InputError, match=r"headway was 1\.8 and is 1\.2.*--overwrite"):
        open_study(out, **SMALL, headway=1.2)
    with pytest.raises(InputError, match="--overwrite"):
        open_study(out, seeds=1)
    assert tables(out) == tables(undisturbed)
    assert [run[-3:] for run in open_study(out, seeds=3).pending] == ["_s2"] * 3

    notes = [out / "notes.txt", next(out.glob("runs/*")) / "notes.txt"]
    for note in notes:
        note.write_text("mine", encoding="utf-8")
    assert len(open_study(out, overwrite=True, **SMALL, headway=1.2).pending) == 6
    assert {path for path in out.rglob("*") if path.is_file()} == {*notes, out / "study.json"}


def test_bad_input_is_found_before_a_study_is_cleared(undisturbed, tmp_path):
    out = shutil.copytree(undisturbed, tmp_path / "study")
    with pytest.raises(InputError, match="nowhere"):
        open_study(out, overwrite=True, **SMALL, zones=["nowhere"])
    assert tables(out) == tables(undisturbed)


def test_files_that_are_not_a_studys_and_newer_studies_are_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match=r"report\.html exists"):
        open_study(tmp_path)
    (tmp_path / "study.json").write_text('{"format": 2}', encoding="utf-8")
    with pytest.raises(InputError, match="format 2"):
        open_study(tmp_path, overwrite=True)
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == "mine"


def test_a_failed_run_and_a_dead_process_lose_nothing_else(tmp_path):
    code = tmp_path / "faulty.py"
    code.write_text(
        "import os\n"
        "def fine(view): return 1.0\n"
        "def raises(view): raise ValueError('no idea')\n"
        "def dies(view): os._exit(9)\n",
        encoding="utf-8",
    )
    sweep = {"controller": [f"{code}:{name}" for name in ("raises", "dies", "fine")]}
    finish(open_study(tmp_path / "out", sweep, seeds=1))
    raised, died, fine = read_csv(tmp_path / "out" / "runs.csv")
    assert [row["status"] for row in (raised, died, fine)] == ["failed", "failed", "ok"]
    assert "no idea" in raised["error"]
    assert "status 9" in died["error"]
    assert fine["finished"] == fine["demanded"] > 0
    assert len(open_study(tmp_path / "out", sweep, seeds=1).pending) == 2
    code.write_text(code.read_text(encoding="utf-8").replace("1.0", "2.0"), encoding="utf-8")
    with pytest.raises(InputError, match=r"faulty\.py was edited"):
        open_study(tmp_path / "out", sweep, seeds=1)


def test_a_scheduler_that_is_not_there_gets_a_message(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="tcp://HOST"):
        dask_cluster.check_address("tcp://127.0.0.1:port")
    monkeypatch.setattr(dask_cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="dask scheduler"):
            finish(open_study(tmp_path), f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each a process with a folder of its own."""
    distributed = pytest.importorskip("distributed")
    dask, contact, processes = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json", []
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", str(contact)]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", "."]
    try:
        for number, role in enumerate((["scheduler", "--port", "0"], worker, worker)):
            home = tmp_path / f"machine{number}"
            home.mkdir()
            processes.append(subprocess.Popen([*dask, *role, *common], cwd=home))
        with distributed.Client(scheduler_file=str(contact), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_figures_with_no_shared_files_and_a_killed_worker(
    cluster, undisturbed, tmp_path, monkeypatch
):
    address, workers = cluster
    home = tmp_path / "mine"
    config = generate("merge", 1, home, end_s=20)
    text = config.read_text(encoding="utf-8").replace("road.net.xml", str(home / "road.net.xml"))
    config.write_text(text, encoding="utf-8")
    (home / "my_gain.py").write_text("GAIN = 1.5\n", encoding="utf-8")
    (home / "my_law.py").write_text(
        "def law(view):\n    from my_gain import GAIN\n    return GAIN\n", encoding="utf-8"
    )
    monkeypatch.syspath_prepend(home)
    own = {"sweep": {"controller": ["my_law:law", "human"]}, "seeds": 1, "sumocfg": config}
    finish_in_this_process(open_study(tmp_path / "local", **own))
    remote = open_study(tmp_path / "remote", **own)
    shutil.rmtree(home)  # from here on, the workers have only what is sent to them
    assert [outcome.error for outcome in finish(remote, address)] == ["", ""]
    assert tables(tmp_path / "remote") == tables(tmp_path / "local")

    study, told = open_study(tmp_path / "shipped"), []
    for _ in study.execute(1, address, told.append):
        workers[0].kill()
    study.write_tables()
    assert tables(tmp_path / "shipped") == tables(undisturbed)
    assert any("is gone" in line for line in told)
