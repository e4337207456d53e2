"""Seeds vary a user's own demand."""

import pytest
from own_traffic import ROAD, run, write

import ocbf_traci

DEMAND = f"""<route id="r" edges="road exit"/>
    <vehicle id="listed" depart="0" route="r"/>
    <flow id="routed" begin="2" end="22" period="5" route="r" departSpeed="max"/>
    <flow id="counted" begin="3" end="21" number="3" {ROAD}/>
    <vehicle id="bus" depart="10" route="r" line="7"/>"""


def wishes_s(config, **settings):
    return {row["id"]: row["arrival_s"] for row in run(config, **settings)[0].vehicles}


def test_each_departure_moves_by_no_more_than_the_jitter_and_a_timetable_stays(tmp_path):
    config = write(tmp_path, DEMAND, end=24)
    listed = wishes_s(config)
    one, again, other = (wishes_s(config, departure_jitter=4, seed=seed) for seed in (1, 1, 2))
    assert one == again
    assert one.keys() == other.keys() == listed.keys()
    assert [name for name in listed if one[name] == other[name]] == ["bus"]
    for shifted in (one, other):
        assert all(abs(shifted[name] - time_s) <= 4 for name, time_s in listed.items())
        assert all(0 <= time_s < 24 for time_s in shifted.values())


def test_measured_arrivals_move_too(tmp_path):
    path = tmp_path / "arrivals.csv"
    path.write_text("time,lane,speed\n5,road_0,15\n15,road_0,15\n", encoding="utf-8")
    given = {"arrivals": path, "controller": "human", "step": 0.5, "departure_jitter": 2}
    times_s = [row["arrival_s"] for row in ocbf_traci.run("single-lane", **given).vehicles]
    assert times_s == pytest.approx([5, 15], abs=2)
    assert not {5, 15} & set(times_s)


def test_an_even_stream_moves_too():
    def wishes(**given):
        result = ocbf_traci.run("ramp", controller="human", duration=20, **given)
        return {row["id"]: row["arrival_s"] for row in result.vehicles}

    even, shifted = wishes(), wishes(departure_jitter=5)
    assert shifted == pytest.approx(even, abs=5)
    assert all(shifted[name] != time_s for name, time_s in even.items())


def test_it_is_refused_where_arrivals_are_drawn_anew_anyway():
    with pytest.raises(ocbf_traci.InputError, match="drawn anew for each seed"):
        ocbf_traci.run(departure_jitter=2)
