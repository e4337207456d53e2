"""Every benchmark command in the manual works, each cut to a tiny case and kept in this process."""

import contextlib
import io
import multiprocessing.dummy
import re
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from PIL import Image

from benchmarks import campaign, campaign_cases, gallery, results, speed, start_up
from benchmarks.results_cells import TRIP, Table, ratio
from benchmarks.results_tables import SECTIONS, runs
from ocbf_traci.cli.main import main
from testbed.manual import PAGES, commands, shorten_runs
from testbed.town import write_town

COMMANDS = [
    words[2:]
    for page in PAGES
    for words in commands(page)
    if words[:2] == ["python", "-m"] and words[2].startswith("benchmarks.")
]


@pytest.fixture(autouse=True)
def _short_runs_in_a_folder_of_their_own(tmp_path, monkeypatch):
    shorten_runs(monkeypatch)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_a_command_of_the_manual(command, monkeypatch):
    module, *arguments = command
    _BENCHMARKS[module.removeprefix("benchmarks.")](arguments, monkeypatch)


@pytest.mark.parametrize(("value", "status"), [(2.0, 0), (2.01, 1)])
def test_speed_exits_with_1_on_a_miss(value, status, monkeypatch, capsys):
    rows = [speed.Row("aimed at", value, 2), speed.Row("only shown", 99, None)]
    monkeypatch.setattr(speed, "measure", lambda *_: rows)
    monkeypatch.setattr(speed.compileall, "compile_dir", lambda *_, **__: True)
    monkeypatch.setattr(sys, "argv", ["speed"])
    assert speed.main() == status
    assert capsys.readouterr().out.count("MISSED") == status


def _printed_by(module, arguments, patch):
    patch.setattr(sys, "argv", [module.__file__, *arguments])
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        module.main()
    return printed.getvalue()


def _results(arguments, patch):
    cavs, humans = (runs("merge", name, 1) for name in ("slot", "human"))
    for name in SECTIONS:
        patch.setitem(SECTIONS, name, [Table(["Ratio"], [[ratio(cavs, humans, TRIP)]])])
    patch.setattr(results, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    patch.setattr(results, "PAGE", Path(shutil.copy(results.PAGE, "results.md")))
    printed = _printed_by(results, arguments, patch)
    measured = re.findall(r"## (\w+)\n\n\| Ratio \|\n.*\n\| \d\.\d\d \|", printed)
    assert measured == ([word for word in arguments if word in SECTIONS] or list(SECTIONS))


def _campaign(arguments, patch):
    """Whether a hostile case passes is the campaign's question. Here it must only be judged."""
    threads = SimpleNamespace(
        get_context=lambda _: multiprocessing.dummy, set_forkserver_preload=lambda _: None
    )
    patch.setattr(campaign, "multiprocessing", threads)
    draw = campaign_cases.draw_case
    patch.setattr(campaign, "draw_case", lambda number: replace(draw(number), duration_s=10))
    patch.setenv("OPENBLAS_NUM_THREADS", "1")  # as it does itself, but undone afterwards
    printed = _printed_by(campaign, [*arguments, "--vehicles", "1", "--jobs", "1"], patch)
    if "--case" in arguments:
        assert "\nerrors: 0\n" in printed
        assert Path(printed.split()[-1]).with_name("vehicles.csv").is_file()
    else:
        assert re.search(r"\n  errors +0 +0\n", printed)
        assert re.search(r"\n  vehicles .*[1-9]", printed)


def _time_here(command, folder, time_process=speed.time_process):
    """Call the product in place of starting it."""
    if tuple(command[:2]) != speed.PRODUCT:
        return time_process(command, folder)
    started = time.perf_counter()
    assert main(list(map(str, command[2:]))) == 0, command
    taken_s = time.perf_counter() - started
    return speed.Timing(taken_s, taken_s, 1.0, "")


def _speed(arguments, patch):
    # At the town's own demand, nobody sets off in so short a run.
    patch.setattr(speed, "write_town", partial(write_town, entry_vph=400))
    patch.setattr(speed, "time_process", _time_here)
    patch.setattr(speed.compileall, "compile_dir", lambda *_, **__: True)
    printed = _printed_by(speed, [*arguments, "--duration", "12", "--repeats", "1"], patch)
    assert len(re.findall(r"\d µs against", printed)) == 5
    assert len(re.findall(r"\d  (met|MISSED)", printed)) == 6


def _start_up(arguments, patch):
    patch.setattr(start_up, "time_process", _time_here)
    printed = _printed_by(start_up, [*arguments, "--sides", "3", "--repeats", "1"], patch)
    assert re.search(r"run, one zone .*\d x\n", printed)


def _gallery(arguments, patch):
    assert arguments == []
    picture = Path("merge.png")
    patch.setattr(gallery, "PICTURE", picture)
    gallery.draw()
    with Image.open(picture) as image:
        assert image.width > 3 * image.height  # three panels side by side
    patch.setattr(gallery, "WAVES", picture)
    gallery.draw_waves()
    with Image.open(picture) as image:
        assert image.width < 3 * image.height  # two, one above the other


_BENCHMARKS = {
    "results": _results,
    "campaign": _campaign,
    "speed": _speed,
    "start_up": _start_up,
    "gallery": _gallery,
}
