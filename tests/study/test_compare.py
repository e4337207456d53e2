"""`compare` from Python is the command, and takes functions and classes."""

import subprocess
import sys
import threading

import pytest
from in_process import share_this_process

import ocbf_traci
from ocbf_traci.cli.main import main
from ocbf_traci.results.files import write_csv
from ocbf_traci.study.batch import Study

SCRIPT = """
import sys
import helper
import ocbf_traci

print("started")

class Hold:
    kinds = {"car", "bus", "lorry"}

    def __call__(self, view):
        return helper.scaled(GAIN)

for GAIN in map(float, sys.argv[1:]):
    study = ocbf_traci.compare(out="study", controllers=[Hold], seeds=1, duration=5)
    print(study.runs[0]["energy"])
"""


def test_compare_equals_the_command(tmp_path, monkeypatch):
    monkeypatch.setattr(Study, "draw", lambda self: None)  # slow, and tested with the reports
    share_this_process(monkeypatch)
    monkeypatch.chdir(tmp_path)
    words = "--controllers slot human --drivers idm --seeds 1 --first-seed 3 --duration 8"
    assert main(["compare", *words.split(), "--out", "command"]) == 0
    study = ocbf_traci.compare(
        "merge", controllers=["slot", "human"], drivers="idm", seeds=1, first_seed=3, duration=8
    )
    assert [path.name for path in tmp_path.iterdir()] == ["command"]
    for name, rows in (("runs.csv", study.runs), ("summary.csv", study.summary)):
        write_csv(tmp_path / name, rows)
        assert (tmp_path / name).read_bytes() == (tmp_path / "command" / name).read_bytes()
    assert f"{study.summary[0]['objective']:.2f}" in study._repr_html_()


def test_a_script_needs_no_guard_and_resumes_only_the_same_code(tmp_path):
    quick = "from ocbf_traci.study.batch import Study\nStudy.draw = lambda self: None\n"
    (tmp_path / "script.py").write_text(quick + SCRIPT, encoding="utf-8")
    (tmp_path / "helper.py").write_text("def scaled(u): return u / 2", encoding="utf-8")

    def script(*gains):
        words = [sys.executable, "script.py", *gains]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    first, again = script("0.2"), script("0.2", "0.4")
    started, energy = first.stdout.split()
    assert started == "started"
    assert (
        float(energy)
        == ocbf_traci.run(controller=lambda _: 0.1, duration=5).summary["mean"]["energy"]
    )
    assert again.stdout == first.stdout
    assert "the controller Hold was edited" in again.stderr


def test_functions_of_one_name_get_rows_of_their_own_and_a_failure_is_told():
    with pytest.warns(UserWarning, match="1 of 2 runs failed.*ZeroDivisionError"):
        study = ocbf_traci.compare(
            controllers=[lambda view: 0, lambda view: 1 / 0], seeds=1, duration=5
        )
    rows = [(row["label"], row["status"]) for row in study.runs]
    assert rows == [("lambda", "ok"), ("lambda 2", "failed")]


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"seeds": [1, 2]}, "how many"),
        ({"alphas": [0.1, "x"]}, "alpha"),
        ({"controlers": ["ocbf"]}, "Did you mean"),
        ({"controllers": [lambda view, lock=threading.Lock(): 0]}, "cannot be sent"),  # noqa: B008
    ],
)
def test_bad_input_is_refused_before_any_run(options, told):
    with pytest.raises(ocbf_traci.InputError, match=told):
        ocbf_traci.compare(**options)
