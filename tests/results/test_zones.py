"""Results by zone, with the names of the streets."""

import re
import xml.etree.ElementTree as ET
from statistics import fmean

import pytest
from browser import chromium, opened
from in_process import leave_pdfs_empty, share_this_process
from own_traffic import RAMP, ROAD, run, write

import ocbf_traci
from ocbf_traci.results.files import read_csv
from ocbf_traci.scenario.programs import call

HOSTILE = "<b>Rue $\\x{$ & Fils"


def two_merges(folder, quiet=(200, 100), busy=(1700, 1500), end_s=70):
    """The first zone by id is the quiet one. Rates are for the main road and the side road."""
    nodes, edges, flows = "", "", ""
    streets = {1: ("Quiet Lane", "Mews"), 2: ("High Street", HOSTILE)}
    for n, rates in ((1, quiet), (2, busy)):
        places = {"A": (-300, 0), "B": (-290, -80), "J": (0, 0), "C": (150, 0)}
        nodes += "".join(
            f'<node id="{k}{n}" x="{x}" y="{y + 300 * n}"/>' for k, (x, y) in places.items()
        )
        main, side = (name.replace("&", "&amp;").replace("<", "&lt;") for name in streets[n])
        for name, ends, rank, street in (
            ("a", "AJ", 2, main),
            ("b", "BJ", 1, side),
            ("c", "JC", 2, main),
        ):
            edges += (
                f'<edge id="{name}{n}" from="{ends[0]}{n}" to="{ends[1]}{n}" speed="{15 + rank}"'
            )
            edges += f' priority="{rank}" name="{street}"/>'
        for name, rate in zip("ab", rates, strict=True):
            flows += f'<flow id="{name}{n}" from="{name}{n}" to="c{n}" end="{end_s}"'
            flows += f' vehsPerHour="{rate}" departSpeed="max"/>'
    config = write(folder, flows, net_file="two.net.xml", step_length=0.5, queue_output="q.xml")
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>", encoding="utf-8")
    (folder / "e.xml").write_text(f"<edges>{edges}</edges>", encoding="utf-8")
    options = "-n n.xml -e e.xml -o two.net.xml --output.street-names"
    assert call("netconvert", options.split(), folder) is None
    return config


def test_each_zone_has_its_streets_delay_queue_and_fuel(tmp_path):
    result, _ = run(two_merges(tmp_path))
    quiet, busy = result.zones
    assert read_csv(result.out / "zones.csv") == result.zones
    assert (quiet["name"], busy["name"]) == ("Quiet Lane / Mews", f"High Street / {HOSTILE}")
    for zone in result.zones:
        own = [row for row in result.vehicles if row["id"][1] == zone["zone"][1]]
        assert zone["vehicles"] == len(own)
        for key in ("delay_s", "fuel_ml", "co2_g"):
            assert zone[key] == pytest.approx(fmean(row[key] for row in own))
    lanes = ET.parse(result.out / "sumo" / "q.xml").iter("lane")
    longest_m = max(float(each.get("queueing_length")) for each in lanes if "2" in each.get("id"))
    assert busy["max_queue_m"] == pytest.approx(longest_m, rel=0.2)
    assert quiet["max_queue_m"] < 10 < 100 < longest_m
    assert (quiet["discharge_vph"], busy["discharge_vph"]) == (
        None,
        result.summary["discharge_vph"],
    )
    with chromium() as browser, opened(browser, result.out) as page:
        page.wait_for_selector("#traced", state="visible")
        assert page.input_value("#zone") == busy["name"]


def test_a_users_own_zones_csv_is_never_replaced(tmp_path):
    (tmp_path / "zones.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(ocbf_traci.InputError, match="No run wrote"):
        ocbf_traci.run(out=tmp_path, overwrite=True, duration=5)
    assert (tmp_path / "zones.csv").read_text(encoding="utf-8") == "mine"


def test_a_queue_at_the_networks_entry_is_no_capacity(tmp_path):
    flow = f'<flow id="a" end="100" vehsPerHour="3600" departSpeed="0" {ROAD}/>'
    summary = run(write(tmp_path, flow, step_length=0.5))[0].summary
    assert summary["mean"]["entry_wait_s"] > 30
    assert summary["discharge_vph"] is None
    assert any("the entry limits the flow" in text for text in summary["warnings"])


def test_the_bottleneck_can_be_named(tmp_path):
    config = two_merges(tmp_path, quiet=(1500, 1000))
    for name in ("J1", "J2"):
        assert run(config, bottleneck=name)[0].summary["discharge"]["zone"] == name
    with pytest.raises(ocbf_traci.InputError, match="such as J1, J2"):
        run(config, bottleneck="J3")


def test_cavs_that_follow_closely_at_a_merge_had_no_near_miss(tmp_path):
    stream = 'number="10" period="3" departSpeed="max"'
    config = write(tmp_path, f'<flow id="a" {stream} {ROAD}/><flow id="b" {stream} {RAMP}/>')
    safety = run(config, "slot", step=0.2)[0].summary["safety"]
    assert safety["min_pet_s"] < 2
    assert safety["critical_pet"] == 0


def test_a_study_says_where_control_loses_and_why_and_draws_a_map(tmp_path, monkeypatch):
    share_this_process(monkeypatch)
    leave_pdfs_empty(monkeypatch)
    config = two_merges(tmp_path, quiet=(2400, 10), busy=(1100, 700), end_s=50)
    methods = {"slot": {"controller": "slot", "headway": 2.5}, "today": {"controller": "human"}}
    study = ocbf_traci.compare(sumocfg=config, methods=methods, seeds=4, out=tmp_path / "s")
    assert [(row["method"], row["seed"] - 23423, row["zone"]) for row in study.zones] == [
        (method, seed, zone) for method in methods for seed in range(4) for zone in ("J1", "J2")
    ]
    assert re.search(
        r"loses most at Quiet Lane / Mews .* dropping back to their headway", str(study)
    )
    words = [text.get_text() for axes in study.figure("zones").axes for text in axes.texts]
    assert {"Quiet Lane", "High Street"} <= set(words)
    assert any(text.startswith("Quiet Lane / Mews\n+") for text in words)
    assert "<b>" not in (tmp_path / "s" / "report.html").read_text(encoding="utf-8")


def test_approaches_that_are_too_short_get_one_warning(tmp_path):
    summary = run(two_merges(tmp_path, end_s=5), zone_length=20)[0].summary
    [warning] = [text for text in summary["warnings"] if "too short" in text]
    assert "in all: 4" in warning
