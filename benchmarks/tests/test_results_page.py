"""The command that measures the results page."""

import pytest

from benchmarks import results
from benchmarks.results_cells import NOT_MEASURED, TRIP, Table, ratio
from benchmarks.results_tables import CAPACITY, GAINS, SECTIONS, SIGNALS, runs
from testbed.manual import PAGES, commands


def test_the_page_has_every_table_and_no_empty_cell():
    page = results.PAGE.read_text(encoding="utf-8")
    assert [name for name in SECTIONS if f"<!-- {name} -->\n|" not in page] == []
    assert NOT_MEASURED not in page


@pytest.mark.parametrize("study", [GAINS, CAPACITY, SIGNALS], ids=lambda study: study.name)
def test_a_picture_has_the_command_that_drew_it(study):
    pages = [page for page in PAGES if f"images/{study.name}.png" in page.read_text("utf-8")]
    assert pages
    assert all(str(study).split() in commands(page) for page in pages)


def test_a_table_is_written_once_its_runs_are_kept(tmp_path, monkeypatch):
    cavs, humans = (runs("weave", name, 1, duration=10) for name in ("slot", "human"))
    monkeypatch.setitem(SECTIONS, "short", [Table(["Ratio"], [[ratio(cavs, humans, TRIP)]])])
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- short -->\nold\n<!-- end -->\nafter\n")

    cavs[0].measure(tmp_path)
    assert NOT_MEASURED in results.section("short", tmp_path)
    humans[0].measure(tmp_path)
    results.write(page, {"short": results.section("short", tmp_path)})

    lines = page.read_text().splitlines()
    assert lines[:3] == ["before", "<!-- short -->", "| Ratio |"]
    assert float(lines[4].strip("| ")) == pytest.approx(1, abs=0.3)
    assert lines[-2:] == ["<!-- end -->", "after"]
