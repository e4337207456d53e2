"""Each example runs as its reader would run it, and shows what it claims."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ocbf_traci

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


def figures(folder, name, *arguments):
    script = shutil.copy(EXAMPLES / name, folder)
    done = subprocess.run(
        [sys.executable, script, *arguments], capture_output=True, text=True, cwd=folder
    )
    assert done.returncode == 0, done.stderr
    lines = [line for line in done.stdout.splitlines() if re.match(r"[\w ]+:|\d", line)]
    return [[float(x) for x in re.findall(r"(?<!\w)\d+\.?\d*", line)] for line in lines]


def test_own_controller(tmp_path):
    (objective, collisions), _ = figures(tmp_path, "own_controller.py")
    assert 35 < objective < 70
    assert collisions == 0


def test_own_order(tmp_path):
    (usual,), (favoured,) = figures(tmp_path, "own_order.py")
    assert favoured < usual - 0.3


def test_own_lane_choice(tmp_path):
    (usual,), (staying,) = figures(tmp_path, "own_lane_choice.py")
    assert usual > 0 == staying


def test_own_loop(tmp_path, own_scenario):
    controlled, collisions = figures(tmp_path, "own_loop.py", str(own_scenario))[-1]
    assert controlled > 0 == collisions


@pytest.mark.parametrize(
    ("key", "body", "told"),
    [
        ("controller", "def f(view): return float('nan')", "finite number"),
        ("controller", "def f(view): return None", "finite number"),
        ("order", "def f(entrant): return 'first'", "finite number"),
        ("lane_choice", "def f(entrant, options): return 'l1'", "one of the options"),
    ],
)
def test_a_senseless_answer_is_refused(tmp_path, key, body, told):
    (tmp_path / "mine.py").write_text(body, encoding="utf-8")
    with pytest.raises(ocbf_traci.RunError, match=told):
        ocbf_traci.run(duration=20, **{key: f"{tmp_path / 'mine.py'}:f"})


def test_a_class_gives_each_vehicle_a_controller_of_its_own(tmp_path):
    body = """
class Hold:
    name = None
    def __call__(self, view):
        self.name = self.name or view.id
        assert self.name == view.id
        return 0.0
"""
    (tmp_path / "mine.py").write_text(body, encoding="utf-8")
    first = ocbf_traci.run(duration=10, controller=f"{tmp_path / 'mine.py'}:Hold").vehicles[0]
    assert first["travel_time_s"] == pytest.approx(first["distance_m"] / first["entry_speed_mps"])
