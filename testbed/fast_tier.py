"""The fast tier, `pytest -m fast`: tests that start no simulation, and fail if they try.

They may still build a small network with netconvert or netgenerate.
"""

import contextlib
import multiprocessing.process
import subprocess
from pathlib import Path

import pytest

# Every test in these files is in the tier, unless it calls one of DRIVING or is marked `sumo`.
FILES = (
    "tests/test_architecture.py",
    "tests/test_fast_tier.py",
    "tests/control/test_gaps.py",
    "tests/control/test_qp.py",
    "tests/control/test_trajectories.py",
    "tests/coordination/test_events.py",
    "tests/coordination/test_orders.py",
    "tests/coordination/test_planner.py",
    "tests/coordination/test_precedence.py",
    "tests/coordination/test_right_of_way.py",
    "tests/coordination/test_waits.py",
    "tests/fleet/test_deadlocks.py",
    "tests/fleet/test_perception.py",
    "tests/results/test_short_gaps.py",
    "tests/road/test_swept_areas.py",
    "tests/safety/test_gap_acceptance.py",
    "tests/safety/test_lagged_safe_set.py",
    "tests/safety/test_ordinary_braking.py",
    "tests/safety/test_sources.py",
    "tests/step/test_*.py",
)
DRIVING = {"drive", "run_safely"}
NETWORK_BUILDERS = {"netconvert", "netgenerate"}


def _is_listed(path: Path) -> bool:
    return any(map(path.match, FILES))


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """Importing the other test files would take seconds."""
    is_other = collection_path.match("test_*.py") and not _is_listed(collection_path)
    return True if is_other and config.getoption("markexpr") == "fast" else None


def pytest_itemcollected(item: pytest.Function) -> None:
    if _is_listed(item.path) and not item.get_closest_marker("sumo"):
        names = item.function.__code__.co_names
        if DRIVING.isdisjoint(names):
            item.add_marker("fast")


def _refuse(*_: object, **__: object) -> None:
    pytest.fail("A test of the fast tier may not start SUMO or another process. Mark it `sumo`.")


@contextlib.contextmanager
def _without_sumo():
    import libsumo

    start_process = subprocess.Popen.__init__

    def only_network_builders(self, args, *more, **options):
        if Path(args[0]).stem not in NETWORK_BUILDERS:
            _refuse()
        start_process(self, args, *more, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subprocess.Popen, "__init__", only_network_builders)
        patch.setattr(multiprocessing.process.BaseProcess, "start", _refuse)
        for owner in (libsumo, libsumo.simulation):
            patch.setattr(owner, "start", _refuse)
            patch.setattr(owner, "load", _refuse)
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item: pytest.Item):
    """Around the fixtures as well as the test itself."""
    with _without_sumo() if item.get_closest_marker("fast") else contextlib.nullcontext():
        return (yield)
