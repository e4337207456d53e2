"""The shipped roads, their drivers and their arrivals."""

import math
import statistics
from collections import Counter
from itertools import pairwise

import pytest

import ocbf_traci
from ocbf_traci import InputError
from ocbf_traci.scenario.drivers import vehicle_types
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.scenario.measured import read_measured
from ocbf_traci.scenario.prepare import prepare
from ocbf_traci.scenario.shipped import DRIVERS

LANES = {"l1": "road_1", "l4": "ramp_1"}
CLEAN = "time,lane,speed\n0.5,l1,18\n2.25,l4,15.5\n"


def test_the_merge_has_the_papers_distances(tmp_path):
    settings = load_settings("merge", v_max=27)
    lanes = prepare(settings, tmp_path).network.lanes
    distances = [
        ("road_1", "M4", 406.06),
        ("road_0", "M2", 400),
        ("road_0", "M3", 407),
        ("ramp_2", "M2", 400),
        ("ramp_2", "M4", 407),
        ("ramp_1", "M3", 407),
    ]
    for lane, point, metres in distances:
        start, end = lanes[lane].shape[0], lanes[lane].shape[-1]
        assert math.dist(start, settings.points[point]) == pytest.approx(metres, abs=0.01)
        beyond = math.dist(end, settings.points[point])
        assert lanes[lane].length + beyond == pytest.approx(metres, abs=0.01)
    assert {lane.speed for lane in lanes.values()} == {27}


def test_arrivals_are_poisson_at_the_papers_rates_whoever_drives(tmp_path):
    def arrivals(**changes):
        return list(prepare(load_settings(duration=36000, **changes), tmp_path).demand)

    plain = arrivals()
    assert plain == arrivals(controller="human", driver="idm", junction="priority")
    assert plain[:5] != arrivals(seed=1)[:5]
    expected = {"road_1": 10000, "road_0": 10000, "ramp_2": 6000, "ramp_1": 6000}
    assert Counter(arrival.lane for arrival in plain) == pytest.approx(expected, rel=0.04)
    times = [arrival.time_s for arrival in plain]
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert min(gaps) >= 0
    assert statistics.stdev(gaps) == pytest.approx(statistics.fmean(gaps), rel=0.03)
    speeds = [arrival.speed_mps for arrival in plain]
    assert (min(speeds), max(speeds)) == pytest.approx((15, 20), abs=0.01)


@pytest.mark.parametrize("driver", DRIVERS)
def test_every_driver_gets_through_the_merge_unharmed(driver):
    result = ocbf_traci.run(controller="human", driver=driver, duration=25)
    counts, safety = result.summary["vehicles"], result.summary["safety"]
    assert counts["finished"] == counts["demanded"] > 10
    assert counts["controlled"] == safety["collisions"] == safety["teleports"] == 0
    assert min(row["travel_time_s"] for row in result.vehicles) > 407 / 30


def test_the_ramp_waits_longer_at_a_priority_junction_than_at_a_zipper():
    def ramp_time(junction):
        result = ocbf_traci.run(controller="human", junction=junction, duration=40)
        return result.summary["by_origin"]["l4"]["mean"]["travel_time_s"]

    assert ramp_time("priority") > ramp_time("zipper")


def test_a_zipper_is_refused_where_there_is_nothing_to_zip():
    with pytest.raises(InputError, match="Use --junction priority"):
        ocbf_traci.run("intersection", junction="zipper")


def test_driver_headway_makes_humans_keep_more_room():
    def median_least_headway(**changes):
        result = ocbf_traci.run(
            "single-lane", controller="human", driver="krauss", duration=60, **changes
        )
        return statistics.median(row["min_headway_s"] or 10 for row in result.vehicles)

    assert median_least_headway(driver_headway=3) > median_least_headway() + 0.5


def test_a_users_driver_keeps_its_parameters_but_not_a_higher_speed(tmp_path):
    path = tmp_path / "fast.xml"
    text = '<?xml version="1.0" encoding="UTF-8"?>\r\n<vType id="ß" tau="1.4" maxSpeed="50"/>'
    path.write_bytes(text.encode("utf-16"))
    human, cav = vehicle_types(load_settings(driver=path))
    assert (human.get("tau"), human.get("maxSpeed")) == ("1.4", "30.0")
    assert human.get("emissionClass") == cav.get("emissionClass")


def test_a_driver_file_may_spell_its_model_in_any_case_but_not_with_decimal_commas(tmp_path):
    path = tmp_path / "mine.xml"
    path.write_text('<vType id="a" carFollowModel="idm"/>', encoding="utf-8")
    own, shipped = (
        ocbf_traci.run(controller="human", driver=driver, duration=5).vehicles
        for driver in (path, "idm")
    )
    assert own == shipped != []
    path.write_text('<vType id="a" color="1,0,0" tau="1,4"/>', encoding="utf-8")
    with pytest.raises(InputError, match=r'mine\.xml: tau="1,4" has a decimal comma'):
        ocbf_traci.run(driver=path)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffTime (s);Lane;Speed (km/h)\r\n2,25;L4;55,8\r\n0,5;l1;64,8\r\n;;\r\n",
        'Counts of 3 May\n\nlane\tspeed\tnote\ttime\n l1 \t18.0\t"a\tb"\t0.5\nl4\t15.5\t\t2.25',
        'sep=,\ntime,lane,speed\n"0,5",l1,18\n"2,25",l4,"15,5"\n',
    ],
)
def test_measured_arrivals_read_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "a.csv").write_bytes(text.encode())
    rows = read_measured(tmp_path / "a.csv", LANES, 30)
    assert [row[1:] for row in rows] == [(0.5, "road_1", 18), (2.25, "ramp_1", 15.5)]


@pytest.mark.parametrize(
    ("row", "told"),
    [
        ("3,l9,15", "Use one of l1, l4"),
        ("3,l1,65", "km/h"),
        ("3,l1,nan", "not a number"),
        ("-3,l1,15", "0 or more"),
        ("3,5,l1,15", "semicolons"),
        ('"1,234",l1,15', "could be 1234 or 1.234"),
        ('1.234,l1,"15,5"', "could be 1234 or 1.234"),
    ],
)
def test_a_wrong_measured_row_is_named(tmp_path, row, told):
    (tmp_path / "a.csv").write_text(CLEAN + row, encoding="utf-8")
    with pytest.raises(InputError, match=rf"a\.csv, line 4: .*{told}"):
        read_measured(tmp_path / "a.csv", LANES, 30)


@pytest.mark.parametrize("time", ["1,234.5", "1.234,5", "1\u00a0234,5"])
def test_thousands_separators_are_read_where_they_are_certain(tmp_path, time):
    (tmp_path / "a.csv").write_text(f"time;lane;speed\n{time};l1;15", encoding="utf-8")
    assert read_measured(tmp_path / "a.csv", LANES, 30)[0].time_s == 1234.5


def test_measured_arrivals_are_replayed(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    rows = ocbf_traci.run(arrivals=tmp_path / "a.csv").vehicles
    replayed = [(row["arrival_s"], row["origin"], row["entry_speed_mps"]) for row in rows]
    assert replayed == [(0.5, "l1", 18), (2.25, "l4", 15.5)]
    assert {row["status"] for row in rows} == {"finished"}


def test_measured_arrivals_that_all_come_after_the_duration_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("time,lane,speed\n28800,l1,18\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"a\.csv: the first arrival is at 28800 s.*from 0"):
        ocbf_traci.run(arrivals=tmp_path / "a.csv", duration=600)
