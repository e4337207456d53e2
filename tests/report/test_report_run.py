"""A run's page in a real browser, and its saved figures and tables."""

import csv
import gzip
import json
import os
import shutil
import subprocess
import sys

import pytest
from browser import chromium, opened

import ocbf_traci
from ocbf_traci.cli.main import main
from ocbf_traci.report.excerpt import read_excerpt
from ocbf_traci.report.latex import latex_text, to_latex
from ocbf_traci.report.run import write_run_page
from ocbf_traci.report.tables import Column, Table
from ocbf_traci.report.wording import scenario_name
from ocbf_traci.results.files import read_csv
from ocbf_traci.scenario.load import load_settings

HOSTILE_LANE = '</script><b>&"$\\nope{$_%'
HOSTILE_POINT = '<img src=x>,"M2'
COLOURED_PIXELS = """canvas => {
  const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let i = 0; i < data.length; i += 4)
    count += data[i + 3] && Math.abs(data[i] - data[i + 2]) > 40;
  return count;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A busy minute in which vehicles, lanes and a point have names that could be read as code."""
    folder = tmp_path_factory.mktemp("report")
    lanes = [stream.lane for stream in load_settings().streams]
    rows = [f"=1+{n},{1.2 * n},{lanes[n % 4]},{15 + n % 5}" for n in range(40)]
    (folder / "arrivals.csv").write_text("\n".join(["id,time,lane,speed", *rows]), encoding="utf-8")
    return ocbf_traci.run(
        out=folder / "run",
        arrivals=folder / "arrivals.csv",
        labels={lanes[0]: HOSTILE_LANE, lanes[1]: "=1+1"},
        points={HOSTILE_POINT: (400, 0)},
    )


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run.out, tmp_path / "copy")


def trace_rows(folder):
    with gzip.open(folder / "trace.csv.gz", "rt", encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def picture(page):
    return page.locator("#road").evaluate("canvas => canvas.toDataURL()")


def scrub(page, time_s):
    page.locator("#scrub").fill(f"{time_s:g}")


def test_the_page_opens_with_the_conclusion_and_draws_everything(browser, run):
    with opened(browser, run.out) as page:
        assert page.locator("h2").first.inner_text() == "Conclusion"
        conclusion = page.inner_text("#conclusion")
        assert f"is {run.summary['mean']['objective']:.2f}" in conclusion
        assert "no collision, and no vehicle inside the 1.8 s headway" in conclusion
        assert page.locator("#time-space canvas").count() >= 4
        for canvas in page.locator("canvas").all():
            assert canvas.evaluate(COLOURED_PIXELS) > 30, canvas.get_attribute("aria-label")


def test_the_replay_plays_pauses_scrubs_and_zooms(browser, run):
    with opened(browser, run.out) as page:
        scrub(page, 20)
        assert page.inner_text("#clock") == "20.0 s"
        page.click("#play")
        page.wait_for_selector("#clock:not(:text-is('20.0 s'))")
        page.click("text=Pause")
        paused = page.inner_text("#clock")
        page.wait_for_timeout(200)
        assert page.inner_text("#clock") == paused
        scrub(page, 30)
        whole = picture(page)
        page.click("#zoom-in")
        assert picture(page) != whole
        page.click("#zoom-zone")
        assert picture(page) == whole
        scrub(page, 30.2)
        assert picture(page) != whole


def test_a_chosen_vehicle_shows_its_partners_and_what_binds_it(browser, run):
    names = {str(vehicle["number"]): vehicle["id"] for vehicle in run.vehicles}
    row = next(row for row in trace_rows(run.out) if row["partners"] and row["binding"])
    partners = [names[number] for number in row["partners"].split()]
    with opened(browser, run.out) as page:
        scrub(page, float(row["time_s"]))
        page.fill("#find", names[row["vehicle"]])
        page.press("#find", "Enter")
        assert page.inner_text("[data-term='Bound by']").startswith(row["binding"] + " (")
        assert page.locator("[data-term=Partners] button").all_inner_texts() == partners

        # Following puts a vehicle in the middle, where a click on the road must find it again.
        page.check("#follow")
        page.uncheck("#follow")
        page.locator("[data-term=Partners] button").first.click()
        assert page.input_value("#find") == partners[0]
        page.click("#road")
        assert page.input_value("#find") == names[row["vehicle"]]


def test_names_stay_text_in_the_page(browser, run):
    with opened(browser, run.out) as page:
        assert page.locator("b, img").count() == 0
        assert HOSTILE_LANE in page.locator("td").all_inner_texts()
        labels = [canvas.get_attribute("aria-label") for canvas in page.locator("canvas").all()]
        assert any(HOSTILE_LANE in label for label in labels)


def test_the_command_saves_figures_and_tables_in_which_names_stay_text(run, copy):
    (copy / "figures").mkdir()
    (copy / "figures/mine.pdf").write_bytes(b"mine")
    assert main(["report", str(copy)]) == 0
    assert (copy / "figures/mine.pdf").read_bytes() == b"mine"
    for name in ("time-space-1", "profiles", "margin", "running-means", "headways", "flow-density"):
        assert (copy / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (copy / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
    origins = {row["Lane"]: row for row in read_csv(copy / "tables/by-origin.csv")}
    assert origins["=1+1"]["Energy (m²/s³)"] == run.summary["by_origin"]["=1+1"]["mean"]["energy"]
    assert "\n'=1+1," in (copy / "tables/by-origin.csv").read_text(encoding="utf-8")
    latex = (copy / "tables/by-origin.tex").read_text(encoding="utf-8")
    assert r"\&\texttt{\char34}\$\textbackslash{}nope\{\$\_\% & 10 &" in latex.replace(
        r"\allowbreak{}", ""
    )
    assert latex.isascii()


def test_a_time_space_diagram_follows_a_road_through_the_junction(run):
    lines = run.figure("time-space").axes[2].collections[0].get_segments()
    assert max(each[1, 1] for each in lines) > 450
    at_the_merge = [each for each in lines if each[0, 1] < 400 <= each[1, 1]]
    assert len(at_the_merge) > 3
    for (start_s, from_m), (end_s, to_m) in at_the_merge:
        assert 5 < (to_m - from_m) / (end_s - start_s) < 30.1


def test_an_incomplete_run_says_so_first_and_names_its_vehicles(browser, tmp_path):
    run = ocbf_traci.run(out=tmp_path / "run", duration=30, drain_limit=1, penetration=0.5)
    unfinished = [vehicle["id"] for vehicle in run.vehicles if vehicle["status"] == "unfinished"]
    with opened(browser, run.out) as page:
        alerts = page.inner_text("#alerts")
        assert alerts.startswith("This run is incomplete")
        assert f"{len(unfinished)} vehicles did not finish" in alerts and unfinished[0] in alerts
        assert "zipper" in page.inner_text("#conclusion")
        assert {"All", "CAVs", "Humans"} <= set(page.locator("td").all_inner_texts())


def test_a_cut_or_missing_trace_still_gives_a_page(browser, copy):
    trace = copy / "trace.csv.gz"
    trace.write_bytes(trace.read_bytes()[:-2000])
    write_run_page(copy)
    with opened(browser, copy) as page:
        assert "Only a part of the run" in page.inner_text("#span")
    trace.unlink()
    write_run_page(copy)
    with opened(browser, copy) as page:
        assert "There is no replay" in page.inner_text("main")


def test_a_long_trace_is_cut_to_a_stated_window_under_ten_megabytes(copy):
    header, *rows = gzip.decompress((copy / "trace.csv.gz").read_bytes()).decode().splitlines()
    rows = [row.split(",", 1) for row in rows]
    with gzip.open(copy / "trace.csv.gz", "wt", 1, encoding="utf-8") as stream:
        stream.write(header + "\n")
        for start_s in range(0, 36000, 100):
            stream.write("".join(f"{float(time_s) + start_s},{rest}\n" for time_s, rest in rows))
    page = write_run_page(copy)
    first, later = read_excerpt(copy), read_excerpt(copy, start_s=35000)
    assert page.stat().st_size < 10_000_000
    assert 3600 < first.end_s < 35000 <= later.start_s < 35010 < 35900 < later.end_s
    assert f"to {first.end_s:g} s" in page.read_text(encoding="utf-8")


def test_the_page_needs_no_heavy_library(copy):
    script = (
        "import pathlib, sys; from ocbf_traci.report.run import write_run_page;"
        "write_run_page(pathlib.Path(sys.argv[1]));"
        "print(*{'matplotlib', 'numpy', 'cvxpy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, copy], capture_output=True, check=True)
    assert done.stdout.strip() == b""


def test_bad_requests_are_refused_with_a_remedy(copy, capsys):
    assert main(["report", str(copy / "sumo")]) == 2
    assert "--out folder" in capsys.readouterr().err
    assert main(["report", str(copy), "--start", "9999"]) == 2
    assert "earlier --start" in capsys.readouterr().err
    (copy / "road.json").write_text(json.dumps({"format": 2}), encoding="utf-8")
    assert main(["report", str(copy)]) == 2
    assert "Upgrade" in capsys.readouterr().err


def test_a_table_that_a_spreadsheet_saved_again_is_named(copy, capsys):
    path = copy / "vehicles.csv"
    path.write_bytes(path.read_bytes().replace(b",", b";"))
    assert main(["report", str(copy)]) == 2
    assert "vehicles.csv has no 'number'" in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX limits")
def test_a_full_disk_gets_the_remedy_and_leaves_no_part_of_a_file(copy, run_command):
    import resource

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = run_command("report", copy, preexec_fn=limit_file_size, env=environment)
    assert done.returncode == 1
    assert "Free some space" in done.stderr
    assert list(copy.rglob("*.part")) == []


def test_latex_joins_no_letters_of_a_name():
    assert latex_text("--E0 ,, !`a''") == (
        r"-{}-E0 ,{}, !\textasciigrave{}a\textquotesingle{}\textquotesingle{}"
    )


def test_a_long_heading_is_set_in_several_lines_in_latex():
    table = Table("t", "Title", [Column("Lane"), Column("Travel time (s)", 1)], [["a", -1.0]])
    lines = to_latex(table).splitlines()
    assert lines[3] == r"Lane & \begin{tabular}[b]{@{}r@{}}Travel\\time (s)\end{tabular} \\"
    assert lines[5] == r"a & $-$1.0 \\"


def test_a_page_is_called_after_the_users_file_unless_the_scenario_has_a_name():
    settings = {"scenario": "exit12", "net": "/roads/exit12.net.xml"}
    assert scenario_name(settings) == "exit12.net.xml"
    assert scenario_name(settings | {"scenario": "Exit 12"}) == "Exit 12"
