"""Import this fixture into a module whose tests start many Python processes."""

import sys

import pytest


@pytest.fixture(scope="module", autouse=True)
def _shared_bytecode(tmp_path_factory):
    """Where no bytecode may be written, each process would compile every library anew."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.dont_write_bytecode:
            patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
            patch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.getbasetemp() / "bytecode"))
        yield
