"""Run the benchmarks that the manual names, each cut to a tiny case and kept in this process.

The caller shortens every run, and gives a folder of its own as the current one.
"""

import contextlib
import io
import multiprocessing.dummy
import re
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from PIL import Image

from benchmarks import campaign, campaign_cases, gallery, results, speed, start_up
from benchmarks.results_cells import TRIP, Table, ratio
from benchmarks.results_tables import SECTIONS, runs
from ocbf_traci.cli.main import main


def run_benchmark(name, arguments):
    with pytest.MonkeyPatch.context() as patch:
        _BENCHMARKS[name](arguments, patch)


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
    shutil.rmtree("runs/campaign", ignore_errors=True)  # or a second sweep would only resume
    printed = _printed_by(campaign, [*arguments, "--vehicles", "1", "--jobs", "1"], patch)
    if "--case" in arguments:
        assert "\nerrors: 0\n" in printed
        assert Path(printed.split()[-1]).with_name("vehicles.csv").is_file()
    else:
        assert re.search(r"\n  errors +0 +0\n", printed)
        assert re.search(r"\n  vehicles .*[1-9]", printed)


def _time_here(command, folder, time_process=speed.time_process):
    """Call the product in place of starting it. Its start then takes no time."""
    if tuple(command[:2]) != speed.PRODUCT:
        return time_process(command, folder)
    started = time.perf_counter()
    assert main(list(map(str, command[2:]))) == 0, command
    taken_s = 0.0 if folder / "empty" in command else time.perf_counter() - started
    return speed.Timing(taken_s, taken_s, 0.0, "")


def _busier_town(folder, duration_s, step_s, write_town=speed.write_town):
    """At its own demand, nobody sets off in so short a run."""
    config = write_town(folder, duration_s, step_s)
    routes = config.with_suffix(".rou.xml")
    flows = routes.read_text(encoding="utf-8")
    routes.write_text(re.sub(r"exp\(.*?\)", "exp(0.05)", flows), encoding="utf-8")
    return config


def _speed(arguments, patch):
    patch.setattr(speed, "write_town", _busier_town)
    patch.setattr(speed, "time_process", _time_here)
    patch.setattr(speed.compileall, "compile_dir", lambda *_, **__: True)
    patch.setattr(speed, "CONTROLLERS", ["slot"])
    printed = _printed_by(speed, [*arguments, "--duration", "12"], patch)
    _, *parts = re.split(f"^(?:{'|'.join(speed.PARTS)}): .*\\.$", printed, flags=re.MULTILINE)
    assert len(parts) == len(set(arguments) & set(speed.PARTS))
    assert all(re.search(r"\d µs each.* x ", part) for part in parts)


def _start_up(arguments, patch):
    patch.setattr(start_up, "time_process", _time_here)
    printed = _printed_by(start_up, [*arguments, "--sides", "3", "--repeats", "1"], patch)
    assert re.search(r"run, one zone .*\d x\n", printed)


def _gallery(arguments, patch):
    assert arguments == []
    picture = Path("merge.png")
    for name, value in {"PICTURE": picture, "FROM_S": 0, "TO_S": 10}.items():
        patch.setattr(gallery, name, value)
    gallery.draw()
    with Image.open(picture) as image:
        assert image.width > 3 * image.height  # four panels side by side


_BENCHMARKS = {
    "results": _results,
    "campaign": _campaign,
    "speed": _speed,
    "start_up": _start_up,
    "gallery": _gallery,
}
