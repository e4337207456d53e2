"""A test of the fast tier, as each of these is, fails if it starts SUMO."""

import multiprocessing
import subprocess

import libsumo
import pytest

import ocbf_traci
from ocbf_traci.scenario.programs import program

WAYS = {
    "libsumo": lambda: libsumo.start(["sumo", "--version"]),
    "a program": lambda: subprocess.run([program("sumo"), "--version"]),
    "a process": lambda: multiprocessing.Process(target=int).start(),
    "a run": lambda: ocbf_traci.run(duration=1),
}


@pytest.mark.parametrize("way", WAYS)
def test_sumo_cannot_be_started(way):
    with pytest.raises(pytest.fail.Exception, match="fast tier"):
        WAYS[way]()
