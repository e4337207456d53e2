"""The human run of a user's scenario is plain sumo's, up to the cut, and ends when it should."""

import pytest
from own_traffic import RAMP, ROAD, plain, read_trips, run, wish_s, write

from ocbf_traci.scenario.programs import call

TYPES = """<vTypeDistribution id="mix"><vType id="car"/><vType id="van" vClass="delivery"/>
    </vTypeDistribution>"""
ROUTE = '<route id="r" edges="road exit"/>'
CUT_S = 120


def trips_every(period_s, until_s, begin_s=1):
    return "".join(
        f'<trip id="t{time_s}" type="mix" depart="{time_s}" {RAMP}/>'
        for time_s in range(begin_s, until_s, period_s)
    )


def calibrator(*flows):
    return f'{ROUTE}<calibrator id="c" edge="road" pos="10">{"".join(flows)}</calibrator>'


def calibrated(begin_s, end_s, vph):
    return f'<flow begin="{begin_s}" end="{end_s}" route="r" vehsPerHour="{vph}" speed="20"/>'


STEADY = f'<flow id="f" type="mix" end="400" period="7.7" {ROAD}/>'
DEMANDS = {
    "trips after a flow": (STEADY + trips_every(15, 500, 0), ""),
    "flows that begin later": (
        "".join(
            f'<flow id="f{begin}" type="mix" begin="{begin}" end="{begin + 200}" {rate} {way}/>'
            for begin, rate, way in (
                (0, 'period="exp(0.15)"', ROAD),
                (10, 'probability="0.08"', RAMP),
                (CUT_S, 'period="5"', ROAD),
                (150, 'period="exp(0.2)"', RAMP),
            )
        ),
        "",
    ),
    "flows by number": (
        f'<flow id="f" end="400" number="61" {ROAD}/>'
        f'<flow id="g" period="exp(0.1)" number="14" {RAMP}/>'
        f'<interval begin="30" end="300"><flow id="h" number="7" {ROAD}/></interval>',
        "",
    ),
    "persons": (
        STEADY + '<personFlow id="p" end="300" period="20"><stop edge="exit" duration="5"/>'
        '</personFlow><vehicle id="own" depart="triggered"><route edges="road exit"/></vehicle>'
        f'<person id="q" depart="130"><ride {ROAD} lines="own"/></person>',
        "",
    ),
    "a calibrator": (
        trips_every(20, 100),
        calibrator(calibrated(0, 30, 300), calibrated(30, 200, 900), calibrated(200, 400, 900)),
    ),
}


def facts(trips, until_s=float("inf")):
    return {name: t.attrib for name, t in trips.items() if float(t.get("arrival")) < until_s}


@pytest.mark.parametrize("options", [{}, {"seed": 5, "step_length": 0.5}])
def test_the_human_run_equals_plain_sumo_with_or_without_a_seed(tmp_path, options):
    config = write(tmp_path, TYPES + STEADY.replace("400", "60") + trips_every(9, 60), **options)
    assert facts(run(config)[1]) == facts(plain(config))


@pytest.mark.parametrize(
    ("demand", "backend"), [*((name, "libsumo") for name in DEMANDS), ("a calibrator", "traci")]
)
def test_duration_changes_nothing_before_the_cut(tmp_path, demand, backend):
    routes, additional = DEMANDS[demand]
    config = write(tmp_path, TYPES + routes, additional)
    whole = plain(config, "--end", 300)
    result, trips = run(config, duration=CUT_S, backend=backend)
    assert len(facts(trips, CUT_S)) > 5
    assert facts(trips, CUT_S) == facts(whole, CUT_S)
    assert set(trips) == {name for name, trip in whole.items() if wish_s(trip) < CUT_S}
    assert result.summary["complete"]
    assert result.summary["vehicles"]["demanded"] == len(trips)
    assert result.summary["end_s"] < max(float(t.get("arrival")) for t in trips.values()) + 10


@pytest.mark.parametrize("demand", ["trips after a flow", "flows that begin later"])
def test_the_replay_meets_the_same_arrivals(tmp_path, demand):
    result, trips = run(write(tmp_path, TYPES + DEMANDS[demand][0]), duration=CUT_S)
    folder = result.out / "sumo"
    assert call("sumo", ["-c", "run.sumocfg", "--tripinfo-output", "again.xml"], folder) is None
    again = read_trips(folder / "replay-again.xml")
    assert {n: wish_s(t) for n, t in again.items()} == {n: wish_s(t) for n, t in trips.items()}


@pytest.mark.parametrize("in_its_own_file", [False, True])
def test_a_calibrator_starts_on_an_empty_road_and_stops_at_the_end(tmp_path, in_its_own_file):
    flow = calibrated(60, 600, 1800)
    additional = calibrator(flow)
    if in_its_own_file:
        (tmp_path / "flows.xml").write_text(f"<additional>{flow}</additional>", encoding="utf-8")
        additional = f'{ROUTE}<calibrator id="c" edge="road" pos="10" file="flows.xml"/>'
    result, trips = run(write(tmp_path, TYPES + trips_every(9, 5), additional, end=100))
    assert len(trips) == 1 + 20
    assert result.summary["complete"]


def test_a_loaded_state_sets_the_begin_and_its_vehicles_are_not_in_the_means(tmp_path):
    routes = TYPES + STEADY
    plain(write(tmp_path, routes), "--save-state.times", 50, "--save-state.files", "s.xml")
    result, trips = run(write(tmp_path, routes, load_state="s.xml", begin=0), duration=30)
    later = [row for row in result.vehicles if row["arrival_s"] >= 50]
    assert 0 < len(later) < len(trips)
    assert max(row["arrival_s"] for row in later) == pytest.approx(77)
    assert result.summary["vehicles"]["measured"] == len(later)
    assert result.summary["mean"]["travel_time_s"] >= min(row["travel_time_s"] for row in later)


@pytest.mark.parametrize("duration", [None, 40])
@pytest.mark.parametrize("idling", ["stop", "randomCircling"])
def test_a_taxi_serves_its_fare_and_then_keeps_no_run_going(tmp_path, duration, idling):
    routes = f"""<vType id="taxi" vClass="taxi"><param key="has.taxi.device" value="true"/></vType>
        <trip id="cab" type="taxi" depart="0" from="road" to="road"/>
        <trip id="car" depart="1" {RAMP}/>"""
    if idling == "stop":
        routes += f'<person id="p" depart="30" departPos="350"><ride {ROAD} lines="taxi"/></person>'
    config = write(tmp_path, routes, device__taxi__idle_algorithm=idling)
    result, _ = run(config, duration=duration)
    assert result.summary["complete"]
    assert result.summary["end_s"] < 200
    assert not any("did not finish" in warning for warning in result.summary["warnings"])
    if idling == "stop":
        assert result.summary["vehicles"]["idle"] == 1
        assert result.vehicles[0]["exit"] == "exit_0"


def test_a_long_stop_is_no_stall(tmp_path):
    routes = f'<trip id="a" depart="0" {ROAD}><stop edge="road" duration="50"/></trip>'
    assert run(write(tmp_path, routes), stall_limit=10)[0].summary["complete"]
