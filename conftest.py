"""What holds for the tests in `tests/` and in `benchmarks/tests/` alike."""

import os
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


def pytest_configure(config):
    """Where no bytecode may be written, each process would compile every library anew.

    So pytest, its workers and the processes that tests start all keep theirs in pytest's cache.
    """
    if sys.dont_write_bytecode:
        sys.pycache_prefix = str(config.rootpath / ".pytest_cache" / "bytecode")
        sys.dont_write_bytecode = False
        os.environ["PYTHONPYCACHEPREFIX"] = sys.pycache_prefix
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
