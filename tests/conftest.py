"""Fixtures shared by the tests."""

import contextlib
import gc
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.register_assert_rewrite("judged")

ROOT = Path(__file__).resolve().parent.parent


def pytest_collection_finish():
    """Or each full collection searches all that was imported for cycles."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _prompt_connections():
    """`traci.start` sleeps a whole second if SUMO is not listening at once."""
    import traci

    connect = traci.main.connect

    def promptly(port, retries, host="localhost", proc=None, _wait_s=1, *more, **options):
        with contextlib.redirect_stdout(None):  # it prints each retry
            return connect(port, 20 * retries, host, proc, 0.05, *more, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(traci.main, "connect", promptly)
        yield


@pytest.fixture
def start_command(tmp_path):
    """Starts `python run_cosim.py WORDS` in the test's folder, and ends it with the test."""
    started = []

    def start(*words, **options):
        process = subprocess.Popen(
            [sys.executable, str(ROOT / "run_cosim.py"), *map(str, words)],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            **options,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
            process.communicate(timeout=60)


@pytest.fixture
def run_command(start_command):
    """Runs `python run_cosim.py WORDS` to its end, in the test's folder."""

    def run(*words, **options):
        process = start_command(*words, **options)
        out, err = process.communicate(timeout=200)
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    return run


@pytest.fixture
def own_scenario(tmp_path):
    """A user's scenario with a detector and an output of its own. Gives its .sumocfg."""
    from ocbf_traci.scenario.load import load_settings
    from ocbf_traci.scenario.roads import network_text

    folder = shutil.copytree(ROOT / "tests" / "data" / "own", tmp_path / "моя дорога")
    network = network_text(load_settings("single-lane"))
    (folder / "mine.net.xml").write_text(network, encoding="utf-8")
    return folder / "mine.sumocfg"
