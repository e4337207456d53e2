"""The hindsight yardstick: what it equals, what it lies between, and what it declines."""

import numpy as np
import pytest

import ocbf_traci
from ocbf_traci.cli.main import main
from ocbf_traci.control.paper.optimal import empty_road
from ocbf_traci.report.hindsight import yardstick
from ocbf_traci.report.hindsight.joint_optimum import Problem, solve_jointly, times_and_energies
from ocbf_traci.report.hindsight.passages import find_successions
from ocbf_traci.report.stored import read_road
from ocbf_traci.results.files import read_csv, read_run
from ocbf_traci.settings import Settings

LENGTH_M = 400.0
NODES = yardstick.SEGMENTS + 1


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    return ocbf_traci.run(out=tmp_path_factory.mktemp("busy") / "run", duration=45, seed=1).out


def merging(settings, entries_s, speeds_mps):
    """Vehicles on roads of their own, which pass one point at the end in their order."""
    count = len(entries_s)
    return Problem(
        settings,
        segment_m=np.full(count, LENGTH_M / (NODES - 1)),
        entry_s=np.array(entries_s, float),
        entry_speed_mps=np.array(speeds_mps, float),
        top_speed_mps=np.full((count, NODES), settings.v_max),
        follower=np.arange(1, count),
        follower_m=np.full(count - 1, LENGTH_M),
        leader=np.arange(count - 1),
        leader_m=np.full(count - 1, LENGTH_M),
        body_m=np.full(count - 1, 6.0),
        allowance_m=np.zeros(count - 1),
    )


@pytest.mark.parametrize("alpha", [0.01, 0.25, 0.4])
@pytest.mark.parametrize("speed_mps", [8, 19])
def test_a_lone_vehicle_gets_the_empty_road_optimum(alpha, speed_mps):
    settings = Settings(alpha=alpha)
    problem = merging(settings, [0], [speed_mps])
    (time_s,), (energy,) = times_and_energies(problem, solve_jointly(problem))
    best = settings.objective(*empty_road(LENGTH_M, speed_mps, 30, settings.time_weight))
    assert best <= settings.objective(time_s, energy) <= 1.002 * best


def test_two_that_arrive_together_share_the_cost_of_the_headway():
    settings = Settings()
    problem = merging(settings, [0, 0], [17, 17])
    speeds = solve_jointly(problem)
    (first_s, second_s), _ = times_and_energies(problem, speeds)
    alone_s, _ = empty_road(LENGTH_M, 17, settings.v_max, settings.time_weight)
    assert first_s < alone_s - 0.2 and second_s > alone_s + 0.2
    gap_m = (second_s - first_s) * speeds[0, -1]
    assert gap_m == pytest.approx(settings.headway * speeds[1, -1], abs=0.1)


def test_a_run_of_one_vehicle_gets_its_empty_road_optimum(tmp_path):
    arrivals = tmp_path / "arrivals.csv"
    arrivals.write_text("time,lane,speed\n1,l4,17\n", encoding="utf-8")
    run = ocbf_traci.run(out=tmp_path / "run", arrivals=arrivals)
    found = yardstick.hindsight(run.out)
    assert found["vehicles"] == 1
    assert found["objective"] == pytest.approx(run.vehicles[0]["empty_road_objective"], rel=1e-3)


@pytest.mark.parametrize("entry_mps", [0, 15, 22])
def test_a_vehicle_keeps_to_the_top_speed_of_its_own_type(own_scenario, tmp_path, entry_mps):
    own_scenario.with_name("mine.rou.xml").write_text(
        '<routes><vType id="van" maxSpeed="22"/><trip id="a" type="van" depart="0" from="road" '
        f'to="exit" departSpeed="{entry_mps}"/></routes>',
        encoding="utf-8",
    )
    found = yardstick.hindsight(ocbf_traci.run(sumocfg=own_scenario, out=tmp_path / "run").out)
    assert 1 - 1e-6 <= found["objective"] / found["empty_road_objective"] < 1.02


def test_it_lies_between_the_empty_road_and_the_run(busy, monkeypatch):
    # Figures are slow, and show nothing of hindsight.
    monkeypatch.setattr("ocbf_traci.report.figures.save_chart", lambda *_: None)
    monkeypatch.setattr(
        "ocbf_traci.report.run.trajectories.save_trajectory_figures", lambda *_: None
    )
    assert main(["report", str(busy), "--hindsight"]) == 0
    empty, hindsight, own = (
        r["Objective (m²/s³)"] for r in read_csv(busy / "tables/yardsticks.csv")
    )
    assert own == read_run(busy).summary["mean"]["objective"]
    assert empty + 0.1 < hindsight < own
    page = (busy / "report.html").read_text(encoding="utf-8")
    assert f"{hindsight:.2f} of the best plan found in hindsight" in page
    assert "not a lower bound" in page


def test_the_plan_keeps_the_order_and_headway_at_each_exit(busy):
    """Judged from vehicles.csv's exit lanes, which the planner does not read."""
    run, road = read_run(busy), read_road(busy)
    passages = yardstick.read_passages(run, road)
    problem = yardstick.build_problem(passages, road, run.settings)
    speeds = solve_jointly(problem)
    controls = np.diff(speeds**2) / (2 * problem.segment_m[:, None])
    assert speeds.max() <= run.settings.v_max + 1e-4
    assert run.settings.u_min - 0.01 <= controls.min() < controls.max() <= run.settings.u_max + 0.01
    exits_s = problem.entry_s + times_and_energies(problem, speeds)[0]
    records = [passage.record for passage in passages]
    for lane in ("l1", "l2"):
        order = sorted((r["exit_s"], i) for i, r in enumerate(records) if r["exit"] == lane)
        ahead, behind = [i for _, i in order[:-1]], [i for _, i in order[1:]]
        gaps_m = (exits_s[behind] - exits_s[ahead]) * speeds[ahead, -1]
        assert len(gaps_m) > 5
        assert min(gaps_m - run.settings.headway * speeds[behind, -1]) > -0.5


def test_crossing_vehicles_are_ordered_though_they_share_no_lane(busy):
    run, road = read_run(busy), read_road(busy)
    passages = yardstick.read_passages(run, road)
    nodes_m = np.array([[0, passage.record["distance_m"]] for passage in passages])
    ways = [(passage.record["origin"], passage.record["exit"]) for passage in passages]
    pairs = {
        frozenset((ways[each.leader], ways[each.follower]))
        for each in find_successions(passages, nodes_m, road["zones"][0]["points"])
    }
    assert {("l3", "l1"), ("l2", "l2")} in pairs


def test_it_declines_humans_who_break_the_headway(tmp_path, capsys):
    run = ocbf_traci.run(out=tmp_path / "run", controller="human", driver="krauss", duration=40)
    assert yardstick.hindsight(run.out) is None
    assert main(["report", str(run.out), "--hindsight"]) == 2
    violations = run.summary["safety"]["headway_violations"]
    assert f"{violations} headway violations" in capsys.readouterr().err


def test_it_declines_a_long_run(busy, monkeypatch):
    monkeypatch.setattr(yardstick, "MOST_VEHICLES", 10)
    with pytest.raises(yardstick.NoHindsightError, match="shorter --duration"):
        yardstick.solve_hindsight(read_run(busy))
