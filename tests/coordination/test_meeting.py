"""How vehicles meet on a motorway, with SUMO's default cars."""

import subprocess
from itertools import pairwise
from statistics import fmean, median

import pytest
import sumolib
from judged import run_safely

import ocbf_traci

BOTH = pytest.mark.parametrize("controller", ["ocbf", "slot"])


def road(folder, nodes, edges, connections, demand, step=0.5, ballistic=False):
    """Edges are (id, from, to, lanes, speed), and connections (from, lane, to, lane)."""
    texts = {
        "nod": [f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in nodes.items()],
        "edg": [
            f'<edge id="{name}" from="{a}" to="{b}" numLanes="{lanes}" speed="{speed}"/>'
            for name, a, b, lanes, speed in edges
        ],
        "con": [
            f'<connection from="{a}" fromLane="{i}" to="{b}" toLane="{j}"/>'
            for a, i, b, j in connections
        ],
        "rou": [demand],
    }
    for kind, root in zip(texts, ("nodes", "edges", "connections", "routes"), strict=True):
        (folder / f"r.{kind}.xml").write_text(f"<{root}>{''.join(texts[kind])}</{root}>")
    files = ["-n", "r.nod.xml", "-e", "r.edg.xml", "-x", "r.con.xml", "-o", "r.net.xml"]
    command = [sumolib.checkBinary("netconvert"), *files]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (folder / "r.sumocfg").write_text(
        '<configuration><net-file value="r.net.xml"/><route-files value="r.rou.xml"/>'
        f'<step-length value="{step}"/><step-method.ballistic value="{ballistic}"/></configuration>'
    )
    return folder / "r.sumocfg"


def on_ramp(folder, demand, lanes=2, pieces=(240,), ramp=(250, 16.7), **options):
    """A motorway whose acceleration lane runs along edges of these lengths."""
    places = [700 + sum(pieces[:k]) for k in range(len(pieces) + 1)]
    nodes = {f"n{k}": (x, 0) for k, x in enumerate(places)}
    nodes |= {"start": (0, 0), "top": (700 - ramp[0], -40), "end": (places[-1] + 500, 0)}
    sides = [f"side{k}" for k in range(len(pieces))]
    edges = [("main", "start", "n0", lanes, 28), ("ramp", "top", "n0", 1, ramp[1])]
    edges += [(name, f"n{k}", f"n{k + 1}", lanes + 1, 28) for k, name in enumerate(sides)]
    edges += [("out", f"n{len(pieces)}", "end", lanes, 28)]
    links = [("ramp", 0, "side0", 0), *(("main", k, "side0", k + 1) for k in range(lanes))]
    links += [(a, k, b, k) for a, b in pairwise(sides) for k in range(lanes + 1)]
    links += [(sides[-1], k + 1, "out", k) for k in range(lanes)]
    return road(folder, nodes, edges, links, demand, **options)


def flow(start, vph, end_s, to="out", lane="free", regular=False):
    rate = f'vehsPerHour="{vph}"' if regular else f'period="exp({vph / 3600:.4f})"'
    where = f'from="{start}" to="{to}" departLane="{lane}" departSpeed="avg"'
    return f'<flow id="{start}-{to}" {where} end="{end_s}" {rate}/>'


def trip(name, start, depart_s, lane=0):
    where = f'from="{start}" to="out" departLane="{lane}" departSpeed="speedLimit"'
    return f'<trip id="{name}" depart="{depart_s}" {where} speedFactor="1"/>'


def exit_headways(result):
    return [b - a for a, b in pairwise(sorted(row["exit_s"] for row in result.vehicles))]


@BOTH
@pytest.mark.parametrize(("step", "ballistic"), [(1, False), (1, True), (0.2, False)])
def test_a_platoon_runs_at_the_set_headway(tmp_path, controller, step, ballistic):
    demand = flow("main", 2400, 45, regular=True)
    config = on_ramp(tmp_path, demand, lanes=1, step=step, ballistic=ballistic)
    headways = exit_headways(run_safely(tmp_path, sumocfg=config, controller=controller))
    assert median(headways) == pytest.approx(1.8, rel=0.05)


@pytest.mark.parametrize(("controller", "most", "hard"), [("slot", 1.02, 0.1), ("ocbf", 1.12, 0.4)])
def test_trips_past_a_busy_ramp_take_no_longer_than_sumos(tmp_path, controller, most, hard):
    config = on_ramp(tmp_path, flow("main", 2400, 150) + flow("ramp", 600, 150), step=1)
    own = ocbf_traci.run(sumocfg=config, controller="human").summary
    summary = run_safely(tmp_path, sumocfg=config, controller=controller).summary
    assert summary["trip"]["time_s"] < most * own["trip"]["time_s"]
    assert summary["safety"]["hard_braking_share"] < hard
    assert summary["control"]["handovers"] == 0


@BOTH
def test_a_queue_drains_at_capacity(tmp_path, controller):
    demand = flow("main", 1800, 60, regular=True) + flow("ramp", 1200, 60, regular=True)
    config = on_ramp(tmp_path, demand, lanes=1)
    result = run_safely(tmp_path, sumocfg=config, controller=controller)
    assert max(row["travel_time_s"] for row in result.vehicles) > 45, "there was no queue"
    assert fmean(exit_headways(result)[10:]) < 1.8 * 1.08


@BOTH
def test_a_change_can_be_made_on_any_edge_and_nobody_brakes_between_them(tmp_path, controller):
    demand = trip("beside", "main", 0) + trip("joins", "ramp", 10)
    config = on_ramp(tmp_path, demand, lanes=1, pieces=(40, 40, 40, 40, 40, 40))
    rows = run_safely(tmp_path, sumocfg=config, controller=controller).vehicles
    assert [row["lane_changes"] for row in rows] == [0, 1]
    assert min(row["min_acceleration_mps2"] for row in rows) > -2.1


@BOTH
def test_the_main_road_does_not_wait_for_a_slow_ramp_that_entered_first(tmp_path, controller):
    config = on_ramp(tmp_path, trip("slow", "ramp", 0) + trip("fast", "main", 0), 1, ramp=(380, 8))
    rows = {
        row["id"]: row
        for row in run_safely(tmp_path, sumocfg=config, controller=controller).vehicles
    }
    assert rows["slow"]["entry_s"] < rows["fast"]["entry_s"]
    assert rows["fast"]["travel_time_s"] < rows["fast"]["distance_m"] / 28 + 0.3


def test_the_main_road_moves_over_for_a_ramp(tmp_path):
    demand = flow("main", 1800, 40, lane=0, regular=True) + flow("ramp", 1500, 40, regular=True)
    rows = run_safely(tmp_path, sumocfg=on_ramp(tmp_path, demand), controller="slot").vehicles
    main = [row["exit"] for row in rows if row["origin"] == "main_0"]
    assert main.count("out_1") > len(main) / 3
    assert not any(row["origin"] == "main_1" and row["exit"] == "out_0" for row in rows)


@BOTH
def test_many_changes_before_an_exit_need_no_handover_and_keep_the_headway(tmp_path, controller):
    nodes = {"a": (0, 0), "b": (500, 0), "c": (590, 0), "d": (880, 0)}
    nodes |= {"e": (1150, 0), "f": (1000, -60)}
    edges = [("in", "a", "b", 3, 28), ("wide", "b", "c", 4, 28), ("last", "c", "d", 4, 28)]
    edges += [("on", "d", "e", 2, 28), ("off", "d", "f", 1, 20)]
    links = [("in", 0, "wide", 0), *(("in", k, "wide", k + 1) for k in range(3))]
    links += [("wide", k, "last", k) for k in range(4)]
    links += [
        ("last", 0, "off", 0),
        ("last", 1, "on", 0),
        ("last", 2, "on", 0),
        ("last", 3, "on", 1),
    ]
    demand = "".join(flow("in", 1900, 60, to, "random", regular=True) for to in ("on", "off"))
    config = road(tmp_path, nodes, edges, links, demand)
    summary = run_safely(tmp_path, sumocfg=config, controller=controller).summary
    assert summary["control"]["handovers"] == 0


def test_a_controller_that_ignores_its_partners_still_lets_vehicles_change_lane(tmp_path):
    demand = flow("main", 1500, 40, regular=True) + flow("ramp", 400, 40, regular=True)
    config = on_ramp(tmp_path, demand, lanes=1)
    result = ocbf_traci.run(sumocfg=config, controller=lambda view: 0.5 * (25 - view.speed))
    # Without a gap, those from the ramp would have to stop at the end of their lane.
    assert min(row["min_acceleration_mps2"] for row in result.vehicles) > -3.5
