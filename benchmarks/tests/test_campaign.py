"""The campaign's draw, its comparison with plain SUMO, its shrinking and its summary."""

import hashlib
import re
from collections import Counter
from itertools import count, islice

import pytest

from benchmarks import campaign
from benchmarks.campaign_cases import Case, case_numbers, draw_case, write_case
from benchmarks.campaign_shrink import shrink
from benchmarks.campaign_summary import print_summary
from benchmarks.campaign_trial import run_case


def test_a_number_keeps_its_meaning():
    numbers = [first + k for first in (0, 1_000_000, 2_000_000, 3_000_000) for k in range(200)]
    text = "".join(f"{case} {case.duration_s}" for case in map(draw_case, numbers))
    assert hashlib.sha256(text.encode()).hexdigest()[:12] == "4c0050bab39e"


def test_a_sweep_mixes_all_four_ranges():
    ranges = Counter(number // 1_000_000 for number in islice(case_numbers(5), 36))
    assert ranges == {0: 2, 1: 1, 2: 21, 3: 12}


@pytest.mark.parametrize(
    ("settings", "variation", "is_ordinary"),
    [
        ({"controller": "slot", "u_min": -3.0}, {"length": 18.75}, True),
        ({}, {"decel": 3.0}, True),
        ({}, {"length": 25.25}, False),
        ({}, {"decel": 2.0}, False),
        ({"u_min": -2.0}, {}, False),
        ({"controller": "mine:drive"}, {}, False),
        ({"coordinator": "mine:Order"}, {}, False),
    ],
)
def test_what_is_ordinary(settings, variation, is_ordinary):
    assert Case(0, "merge", 60, settings, variation).is_ordinary == is_ordinary


def test_shrinking_keeps_only_what_the_fault_needs():
    def fails(case):
        begin_s, end_s = case.departures_s
        return "noise" in case.settings and "length" in case.variation and begin_s <= 100 <= end_s

    settings, variation = {"seed": 1, "noise": True, "lag": 1}, {"step": 1, "length": 9, "decel": 2}
    case = Case(1, "weave", 600, settings, variation)
    small = shrink(case, fails, 130, 60)
    assert [*small.settings, *small.variation] == ["seed", "noise", "step", "length"]
    assert fails(small)
    assert small.departures_s[1] - small.departures_s[0] < 8
    assert shrink(case, pytest.fail, 130, 0) == case


def test_a_failing_case_gets_a_cause_plain_sumos_counts_and_a_smaller_self(tmp_path, monkeypatch):
    settings = {"seed": 1, "guard": False, "step": 0.5, "demand_scale": 1.5}
    monkeypatch.setattr(campaign, "draw_case", lambda number: Case(number, "merge", 30, settings))
    bare = campaign.try_case(0, tmp_path / "bare", plain=False, shrink_s=0)
    assert bare["violations"]
    assert {"cause", "plain", "shrunk"} & bare.keys() == {"cause"}
    monkeypatch.setattr(
        campaign,
        "shrink",
        lambda case, fails, *_: next(filter(fails, [case.departing(0, 1), case.departing(0, 25)])),
    )
    found = campaign.try_case(0, tmp_path)
    assert found["violations"] == bare["violations"]
    assert found["plain"]["unfinished"] == found["plain"]["never_entered"] == 0
    assert 0 < int(re.search(r"0 to 25 s \((\d+) vehicles", found["shrunk"])[1]) < bare["vehicles"]
    assert (tmp_path / "shrunk" / "run" / "config.toml").is_file()


def test_plain_sumo_is_stopped_and_faulted_when_nobody_moves(tmp_path, monkeypatch):
    def with_a_long_stop(case, folder):
        source, routes = write_case(case, folder), folder / "demand.rou.xml"
        stop = r'\1><stop edge="main-drop" endPos="100" duration="9000"/></vehicle>'
        routes.write_text(re.sub(r'(<vehicle id="v0"[^>]*)/>', stop, routes.read_text()))
        return source

    monkeypatch.setattr("benchmarks.campaign_trial.write_case", with_a_long_stop)
    monkeypatch.setattr("benchmarks.campaign_trial.LIMITS", {"stall_limit": 20, "drain_limit": 60})
    case = Case(2_000_000, "lane-drop", 6, {"seed": 1}, {"step": 1.0})
    found = run_case(case, tmp_path, True)
    assert len(found["unfinished"]) == len(found["plain"]["unfinished"]) == 1
    assert len(found["plain"]["deadlocks"]) == 1
    assert found["cause"]["name"].startswith("standstill")


def test_the_summary_counts_what_plain_sumo_does_not_have(capsys):
    ordinary = (n for n in count() if draw_case(n).is_ordinary)
    unusual = next(n for n in count() if not draw_case(n).is_ordinary)

    def found(number, plain=None, **counts):
        more = {"plain": plain or {}, "cause": {"name": "a: b"}} if counts else {}
        return {"case": number, "code": "", "counts": counts, "examples": [*counts], **more}

    print_summary(
        [
            found(next(ordinary)),
            found(next(ordinary), {"teleports": 2}, teleports=5, deadlocks=1, violations=3),
            found(next(ordinary), {"cav_overlaps": 2}, cav_overlaps=2),
            found(unusual, collisions=7, teleports=9),
        ]
    )
    printed = re.sub(" +", " ", capsys.readouterr().out)
    for line in (
        "a: b 3 2",
        "collisions that are a CAV's fault 0",
        "overlaps that are a CAV's fault 2",
        "deadlocks that plain SUMO does not have 0 of 1",
        "teleports that plain SUMO does not have 3 of 5",
        "cases with excess braking or a broken headway 1 (33.3%)",
        "cases that fail 3 (75.0%)",
        "by a collision or an overlap 2",
        "with no more faults than plain SUMO 1",
    ):
        assert f" {line}\n" in printed
