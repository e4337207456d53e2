"""Each example runs as its reader would run it, and shows what it claims."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from own_traffic import RAMP, ROAD, write

import ocbf_traci

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
# One notebook is enough to show that a cell's code reaches a study's processes.
IN_THE_KERNEL = f"""
import sys
sys.path.append({str(Path(__file__).resolve().parent)!r})
import in_process, pytest
in_process.share_this_process(pytest.MonkeyPatch())
in_process.leave_pdfs_empty(pytest.MonkeyPatch())
"""


@pytest.fixture
def figures(tmp_path, monkeypatch, capsys):
    """Runs a copy of an example as a program, and gives the numbers on each line that it prints."""

    def run(name, *arguments):
        script = str(shutil.copy(EXAMPLES / name, tmp_path))
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(script, run_name="__main__")
        printed = capsys.readouterr().out.splitlines()
        lines = [line for line in printed if re.match(r"[\w ]+:|\d", line)]
        return [[float(x) for x in re.findall(r"(?<!\w)\d+\.?\d*", line)] for line in lines]

    return run


def test_own_controller(figures):
    (objective, collisions), _ = figures("own_controller.py")
    assert 35 < objective < 70
    assert collisions == 0


def test_own_order(figures):
    """The rule moves delay between the two. Whether the ramp gains outright depends on the seed."""
    usual, favoured = (road_s - ramp_s for ramp_s, road_s in figures("own_order.py"))
    assert favoured > usual + 1


def test_own_lane_choice(figures):
    (usual,), (staying,) = figures("own_lane_choice.py")
    assert usual > 0 == staying


def test_own_coordinator(figures):
    (usual, _), (scheduled, collisions) = figures("own_coordinator.py")
    assert scheduled < usual
    assert collisions == 0


def test_own_loop(figures, tmp_path):
    trips = f'<trip id="a" depart="0" {ROAD}/><trip id="b" depart="0" {RAMP}/>'
    controlled, collisions = figures("own_loop.py", str(write(tmp_path, trips)))[-1]
    assert (controlled, collisions) == (2, 0)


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


def notebook_outputs(name, folder, shortcuts):
    """Runs a notebook in a folder, with `shortcuts` added to its first cell."""
    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    cells[0].source += f"\n{shortcuts}"
    nbclient.execute(notebook, cwd=folder, timeout=200)
    return [output for cell in cells for output in cell.outputs]


def test_the_notebook_runs_and_shows_tables_and_figures(tmp_path):
    outputs = notebook_outputs("tour.ipynb", tmp_path, IN_THE_KERNEL + "DURATION_S, SEEDS = 15, 1")
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 2
    assert sum("<td>follow</td>" in data.get("text/html", "") for data in shown) == 1
    assert not list(tmp_path.iterdir())


def test_the_second_notebook_goes_from_a_barrier_to_a_figure_and_a_table(tmp_path):
    shortcuts = "DURATION_S, SEEDS, TAUS_S = 20, 1, [5, 15]"
    outputs = notebook_outputs("own_barrier.ipynb", tmp_path, shortcuts)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    [latex] = [output.text for output in outputs if "text" in output]
    assert latex.count("Calm & ") == 2
    assert r"\Delta" in latex
    assert (tmp_path / "calm.pdf").read_bytes().startswith(b"%PDF")


def test_train_policy(tmp_path):
    quick = "--generations 1 --population 2 --episode 5 --duration 5 --seeds 1"
    script = [sys.executable, EXAMPLES / "train_policy.py", *quick.split()]
    printed = subprocess.check_output(script, cwd=tmp_path, encoding="utf-8")
    times_s = dict(re.findall(r"^(Learned|ocbf|slot) +(\d+\.\d+)", printed, re.MULTILINE))
    assert [14 < float(time_s) < 40 for time_s in times_s.values()] == [True] * 3
