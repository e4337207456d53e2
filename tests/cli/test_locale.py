"""A locale with a decimal comma changes no result."""

import functools
import json
import locale
import os
import subprocess
import sys
from pathlib import Path

import pytest

GERMAN = "de_DE.UTF-8"
ROOT = Path(__file__).resolve().parents[2]
PROGRAM = """
import gc, locale, os, sys
import ocbf_traci
from ocbf_traci.cli.main import main

backend, adopt = sys.argv[1:]
if adopt == "True":
    locale.setlocale(locale.LC_ALL, "")
ocbf_traci.run(out="out", backend=backend, duration=8, penetration=0.5, fcd=True)
if backend == "libsumo":  # it alone runs SUMO in the process that draws
    from matplotlib.backends.backend_pdf import FigureCanvasPdf

    def only_once(*given, draw=FigureCanvasPdf.print_pdf, **options):
        FigureCanvasPdf.print_pdf = lambda *_, **__: None  # PDFs are slow, and are not compared
        if os.environ["LC_ALL"] != "C.UTF-8":
            draw(*given)

    FigureCanvasPdf.print_pdf = only_once
    main(["report", "out"])
gc.freeze()  # for a quick exit
print(locale.localeconv()["decimal_point"])
"""


def results(folder, name, backend, adopt):
    """What a user's program writes under a locale. `adopt` makes it call setlocale first."""
    environment = {"LC_ALL": name, "XDG_CACHE_HOME": str(folder), "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, backend, str(adopt)],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split()[-1] == ("," if adopt else "."), "the program keeps its own locale"
    out = folder / "out"
    files = [out / "vehicles.csv", out / "road.json", *out.glob("tables/*")]
    files += out.glob("figures/*.png")
    found = {path.name: path.read_bytes() for path in files}
    found["fcd.xml"] = (out / "sumo" / "fcd.xml").read_bytes().partition(b"-->")[2]
    found["summary.json"] = json.loads((out / "summary.json").read_bytes()) | {"wall_time_s": 0}
    return found


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, GERMAN)
    except locale.Error:
        pytest.skip(f"needs the locale {GERMAN}")
    locale.setlocale(locale.LC_NUMERIC, before)
    # Each back end is its own yardstick: their wheels can be of different SUMO releases.
    return functools.cache(
        lambda backend: results(tmp_path_factory.mktemp("plain"), "C.UTF-8", backend, False)
    )


@pytest.mark.parametrize(
    ("backend", "adopt"), [("libsumo", False), ("libsumo", True), ("traci", True)]
)
def test_a_decimal_comma_locale_gives_the_same_files(plain, tmp_path, backend, adopt):
    assert plain(backend)["summary.json"]["vehicles"]["finished"] > 0
    assert results(tmp_path, GERMAN, backend, adopt) == plain(backend)
