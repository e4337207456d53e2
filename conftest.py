"""What holds for the tests in `tests/` and in `benchmarks/tests/` alike."""

import sys

import pytest

pytest_plugins = ["testbed.fast_tier"]


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Networks are built afresh, and the user's own cache is left alone."""
    import matplotlib

    with pytest.MonkeyPatch.context() as patch:
        # Matplotlib takes seconds to list the fonts, so its cache stays where it is.
        patch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _shared_bytecode(tmp_path_factory, worker_id):
    """Where no bytecode may be written, each process would compile every library anew."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.dont_write_bytecode:
            patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
            run = tmp_path_factory.getbasetemp()
            run = run.parent if worker_id != "master" else run  # one cache for all workers
            patch.setenv("PYTHONPYCACHEPREFIX", str(run / "bytecode"))
        yield
