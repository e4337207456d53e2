"""The `benchmark` command."""

import json

import pytest

from ocbf_traci.cli.main import main
from ocbf_traci.comparison.benchmarks import BENCHMARKS
from ocbf_traci.comparison.scores import Road, Scores, read_benchmark
from ocbf_traci.report.benchmark import finding_of
from ocbf_traci.results.files import read_csv

BLOCKER = """def stand(view, braking=1.0):
    return -braking
"""


def benchmark(out, *words):
    return main(["benchmark", *words, "--out", str(out), "--jobs", "2"])


def test_it_sets_ones_own_controller_beside_the_published_figures(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(BLOCKER, encoding="utf-8")
    mine, out = f"{tmp_path / 'mine.py'}:stand", tmp_path / "out"
    words = ["Ring", "ramp", "--seeds", "1", "--controllers", "follower-stopper", mine]
    assert benchmark(out, *words, "--set", "duration=200", "params.braking=2") == 0
    said = capsys.readouterr().out
    for text in ("published: learned †", "Unconfirmed: read from a plot", "an older SUMO"):
        assert text in said
    assert "Changed from the published set-up: duration=200." in said
    ring, ramp = (
        {r["Method"]: r for r in read_csv(out / "tables" / f"{n}.csv")} for n in ("ring", "ramp")
    )
    assert ring["follower-stopper"]["Over humans (%)"] > 25
    assert ring[mine]["Mean speed (m/s)"] == pytest.approx(0, abs=0.01)
    assert ramp[mine]["Backlog"] > 2 * ramp["human"]["Backlog"] > 0
    page = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    assert main(["report", str(out)]) == 0
    assert (out / "report.html").read_bytes() == page and page.count(b"<img") == 2

    # Once cars leave the ring the others speed up, which is no gain.
    [path] = out.glob("ring/runs/human*/summary.json")
    summary = json.loads(path.read_bytes())
    summary["timeline"] |= {
        "mean_speed_mps": [1, 1, 3, 3, 20, 20],
        "outflow_vph": [0] * 4 + [9] * 2,
    }
    path.write_text(json.dumps(summary), encoding="utf-8")
    assert read_benchmark(out)[1][0].methods["human"].score.value == 3


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["rign"], "Did you mean ring?"),
        (["merge"], "not one of the benchmarks"),
        (["--controllers", "nobody"], "MODULE:NAME"),
        (["--controllers", "missing.py:law"], "Cannot import"),
        (["--seeds", "0"], "1 or more"),
        (["--set", "seed=3"], "--first-seed"),
        (["--set", "params.gain=3"], "params.gain is not a keyword argument"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, capsys, words, said):
    assert benchmark(tmp_path / "out", *words) == 2
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_it_replaces_nobody_elses_report(tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine", encoding="utf-8")
    assert benchmark(tmp_path, "ring", "--overwrite") == 2
    assert "Choose another --out" in capsys.readouterr().err
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == ["mine"]


def test_a_gain_must_be_clear_against_the_same_cavs_without_control():
    def scores(*values, **more):
        return Scores(3, dict(enumerate(values)), **more)

    methods = {
        "human": scores(1000, 1010, 990),
        "uncoordinated": scores(1200, 1211, 1189),
        "automation": scores(1190, 1230, 1195),
        "rash": scores(1400, 1415, 1385, cav_collisions=1),
    }
    finding = finding_of(Road("ramp", BENCHMARKS["ramp"], {}, methods, []))
    assert (
        "rash raises the flow out by 40.0 ± 1.2%, but it collided" in finding
        and "automation" not in finding
    )
