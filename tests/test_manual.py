"""The manual's links lead somewhere, and its commands and scripts work.

Runs are cut to a few long steps and one seed, with no window, and a study's runs share this
process. Installing and starting a cluster cannot be done here, so they are parsed or looked up.
"""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest
from in_process import share_this_process
from own_traffic import ROAD, write

import ocbf_traci
from ocbf_traci.cli.main import COMMANDS, main
from ocbf_traci.results.files import read_csv
from ocbf_traci.safety import sources
from ocbf_traci.scenario import load
from ocbf_traci.scenario.roads import network_text
from ocbf_traci.study import batch
from testbed import manual_tables
from testbed.generated_networks import generate
from testbed.manual import PAGES, ROOT, SHORT, anchors, blocks, commands, links, shorten_runs, spans

DOCS = ROOT / "docs"
PLACEHOLDERS = {"DIR": "a-run"}
# The shell's and the system's own, of which only the syntax is checked.
SYSTEM = {".", "source", "sleep", "sudo", "cd", "git"}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_links_lead_to_files_and_headings(page):
    broken = []
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_every_page_can_be_reached_from_the_readme():
    reached = [PAGES[0]]
    for page in reached:
        targets = {(page.parent / link.partition("#")[0]).resolve() for link in links(page)}
        reached += [each for each in PAGES if each in targets and each not in reached]
    assert set(reached) == set(PAGES)


@each_page
def test_the_source_files_that_are_named_exist(page):
    named = [span for span in spans(page) if re.fullmatch(r"\w+/[\w/]+\.py", span)]
    assert [
        name
        for name in named
        if not ((ROOT / name).exists() or (ROOT / "ocbf_traci" / name).exists())
    ] == []


@pytest.mark.parametrize("name", manual_tables.tables())
def test_a_table_that_comes_from_the_code_is_up_to_date(name):
    texts = [page.read_text(encoding="utf-8") for page in PAGES]
    [text] = [text for text in texts if f"<!-- {name} -->" in text]
    renewed = manual_tables.filled(text, name, manual_tables.tables()[name])
    assert text == renewed, "run python -m testbed.manual_tables"


def test_every_file_of_a_run_and_every_key_of_its_summary_is_explained(readers_files):
    folder, page = readers_files / "a-run", DOCS / "outputs.md"
    explained = {*spans(page), *(re.split(r"[./]", span)[0] for span in spans(page))}
    names = {path.name for path in folder.iterdir() if not path.name.startswith(".")}
    assert names | set(json.loads((folder / "summary.json").read_bytes())) <= explained


def write_network(folder, name, nodes, edges):
    (folder / "n.nod.xml").write_text(f"<nodes>{nodes}</nodes>", encoding="utf-8")
    (folder / "n.edg.xml").write_text(f"<edges>{edges}</edges>", encoding="utf-8")
    road = load.load_road(nodes=folder / "n.nod.xml", edges=folder / "n.edg.xml")
    (folder / name).write_text(network_text(road), encoding="utf-8")


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """What the manual takes its reader to have."""
    folder = tmp_path_factory.mktemp("reader")
    places = {"J4": (0, 0), "a": (-200, 0), "b": (-200, -60), "c": (200, 0), "d": (200, -60)}
    nodes = "".join(f'<node id="{n}" x="{x}" y="{y}"/>' for n, (x, y) in places.items())
    for name, edges in {
        "mine.net.xml": [("road", "a", "J4"), ("ramp", "b", "J4"), ("exit", "J4", "c")],
        "exit12.net.xml": [("main", "a", "J4"), ("on", "J4", "c"), ("off", "J4", "d")],
    }.items():
        text = "".join('<edge id="{}" from="{}" to="{}"/>'.format(*edge) for edge in edges)
        write_network(folder, name, nodes, text)
    trips = '<trip id="a" depart="0" from="road" to="exit" departSpeed="max"/>'
    trips += '<trip id="b" depart="0" from="ramp" to="exit" departSpeed="max"/>'
    (folder / "mine.rou.xml").write_text(f"<routes>{trips}</routes>", encoding="utf-8")
    (folder / "mine.sumocfg").write_text(
        '<configuration><net-file value="mine.net.xml"/><route-files value="mine.rou.xml"/>'
        "</configuration>",
        encoding="utf-8",
    )
    generate("signal", 1, folder, end_s=6).rename(folder / "town.sumocfg")
    own = [text for language, text in blocks(DOCS / "own-code.md") if language == "python"]
    functions = [text for text in own if re.search(r"^def ", text, re.MULTILINE)]
    (folder / "mine.py").write_text("\n".join(functions), encoding="utf-8")
    shutil.copytree(ROOT / "examples", folder / "examples")
    ocbf_traci.run(out=folder / "a-run", **SHORT)
    return folder


@pytest.fixture
def _shortened(readers_files, tmp_path, monkeypatch):
    shorten_runs(monkeypatch)
    compare = ocbf_traci.compare
    monkeypatch.setattr(ocbf_traci, "compare", lambda *a, **k: compare(*a, **k | {"seeds": 1}))
    share_this_process(monkeypatch)
    monkeypatch.setattr(batch.Study, "draw", lambda self: None)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    yield
    sys.modules.pop("mine", None)


def run_product(words):
    words = [PLACEHOLDERS.get(word, word) for word in words]
    if "--scheduler" in words:
        run_on_a_cluster(words)
    elif "--help" in words:
        with pytest.raises(SystemExit, match="0"):
            main(words)
    else:
        is_study = words[:1] in (["compare"], ["paper"], ["benchmark"])
        assert main(words + ["--seeds", "1"] * is_study) == 0, words


def run_on_a_cluster(words):
    """A cluster on loopback stands for the reader's. Each run there is a process, so make one."""
    distributed = pytest.importorskip("distributed")
    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", **loopback
    ) as cluster:
        words[words.index("--scheduler") + 1] = cluster.scheduler_address
        assert main([*words, "--seeds", "1", "--controllers", "steady"]) == 0, words
        assert cluster.scheduler.n_tasks > 0
    rows = read_csv(Path(words[words.index("--out") + 1], "runs.csv"))
    assert {row["status"] for row in rows} == {"ok"}


def check_installing(arguments):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [f".[{extra}]" for extra in project["optional-dependencies"]]
    assert arguments in (["-e", "."], *([each] for each in (".", "git+URL", *extras)))


def carry_out(words):
    match words:
        case ["ocbf-traci", *rest] | ["python", "run_cosim.py", *rest]:
            run_product(rest)
        case ["python", "-m", "venv", _] | ["python", "-m", "testbed.manual_tables"]:
            pass
        case ["python", "-m", module, *_] if module.startswith("benchmarks."):
            pass  # benchmarks/tests/test_documented_commands.py runs each of these
        case ["python", script] if script.startswith("examples/"):  # which that file runs
            tests = (ROOT / "tests" / "test_examples.py").read_text(encoding="utf-8")
            assert f'"{Path(script).name}"' in tests
        case ["pip", "install", *rest]:
            check_installing(rest)
        case ["make", target, *_]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text(encoding="utf-8")
        case ["dask", role, *rest]:
            command = pytest.importorskip(f"distributed.cli.dask_{role}").main
            command.make_context(role, [re.sub(r"\$SLURM\w+", "2", word) for word in rest])
        case ["srun", _, *rest]:
            carry_out(rest)
        case [".ci/run" as path]:
            assert (ROOT / path).is_file()
        case [first, *rest] if "=" in first:  # a variable, perhaps for one command
            if rest:
                carry_out(rest)
        case _:
            assert words[0] in SYSTEM, f"nothing here can check {words}"


@pytest.mark.usefixtures("_shortened")
@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_commands(page):
    for language, text in blocks(page):
        if language == "sh" and os.name == "posix":
            subprocess.run(["sh", "-n"], input=text, encoding="utf-8", check=True)
    for words in commands(page):
        carry_out(words)


@pytest.mark.usefixtures("_shortened")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "python" in dict(blocks(page))], ids=lambda page: page.name
)
def test_scripts(page):
    """Each goes on from those above it. SuperSuit is not among the test tools."""
    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            code = compile(text, page.name, "exec")
            with contextlib.suppress(*[ModuleNotFoundError] * text.startswith("import supersuit")):
                exec(code, names)


@pytest.mark.usefixtures("_shortened")
def test_the_guides_options_for_a_coordinator_compare_it_with_none(capsys):
    options = [span for span in spans(DOCS / "beat-ocbf.md") if "coordinator=" in span]
    run_product(["compare", "--controllers", "ocbf", *" ".join(options).split()])
    verdict = r"against ocbf, ocbf \+ mine:soonest_first .*may be chance"
    assert re.search(verdict, capsys.readouterr().out)


@pytest.mark.usefixtures("_shortened")
def test_the_files_that_are_shown_can_be_run():
    options = {"toml": "--scenario", "xml": "--driver", "csv": "--arrivals"}
    shown = [block for block in blocks(DOCS / "scenarios.md") if block[0] in options]
    assert {language for language, _ in shown} == set(options)
    for number, (language, text) in enumerate(shown):
        Path(f"shown.{language}").write_text(text, encoding="utf-8")
        run_product([options[language], f"shown.{language}", "--out", str(number)])


@pytest.mark.usefixtures("_shortened")
def test_options_in_the_text_exist_and_those_with_values_work(capsys):
    for command in COMMANDS:
        run_product([command, "--help"])
    known = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    known |= {"--collision.check-junctions"}  # SUMO's
    of_benchmarks = ("results.md", "contributing.md", "campaign.md")
    pages = [page for page in PAGES if page.name not in of_benchmarks]
    found = {span for page in pages for span in spans(page) if span.startswith("--")}
    assert {span.split()[0] for span in found} <= known
    for span in sorted(found):
        if re.fullmatch(r"--(set \w+=[a-z\d.]+|co\w+ mine:\w+)", span):
            road = ["--sumocfg", "mine.sumocfg"] * ("departure_jitter" in span)
            run_product([*span.split(), *road, "--out", "run", "--overwrite"])


def test_the_new_source_of_constraints_keeps_three_seconds_behind_a_bus(tmp_path, monkeypatch):
    config = write(
        tmp_path,
        f"""<vType id="bus" vClass="bus" maxSpeed="10"/>
        <trip id="bus" type="bus" depart="0" departSpeed="10" {ROAD}/>
        <trip id="car" depart="6" departSpeed="10" {ROAD}/>""",
        step_length=0.5,
    )
    names = {}
    exec(dict(blocks(DOCS / "architecture.md"))["python"], names)
    monkeypatch.setattr(sources, "SOURCES", (*sources.SOURCES, names["behind_a_bus"]))
    _, car = ocbf_traci.run(sumocfg=config, controller=lambda view: 2.0).vehicles
    assert car["min_headway_s"] == pytest.approx(3.0, abs=0.1)
