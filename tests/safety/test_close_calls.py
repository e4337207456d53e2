"""Situations in which CAVs once touched, locked or lost their headway, each built from a few
vehicles. Where timing matters, the situation is played several times, a little later each time."""

import libsumo
import pytest
from judged import controller_named, run_safely
from small_roads import (
    CALM,
    EAST,
    MAIN,
    NORTH,
    SIDE,
    WEST,
    built,
    car,
    crossroads,
    drive,
    merge,
    merge_plan,
    parked,
    weave,
)

from testbed.faults import judge_run
from testbed.generated_networks import Plan, write_xml

LORRY = 'vClass="truck" length="12" width="2.5" accel="1.1" decel="3.5"'
TYPES = "".join(
    f'<vType id="{driver}{kind}" {CALM} {more}/>'
    for driver in ("cav", "human")
    for kind, more in (("", ""), ("-lorry", LORRY))
)
TYPES += f'<vType id="human-long" {CALM} {LORRY.replace("12", "25")}/>'
TYPES += f'<vType id="human-slow" {CALM} maxSpeed="5"/>'
TYPES += f'<vType id="cav-slow" {CALM} maxSpeed="22"/>'
CAVS = ["cav", "cav-lorry", "cav-slow"]


def judged(folder, net, vehicles, step=0.25, options=None, **settings):
    """`vehicles` are (departure, edges, type), and may end with more attributes."""
    cars = (
        car(f"v{k}", edges, depart, type=kind, **(more[0] if more else {}))
        for k, (depart, edges, kind, *more) in enumerate(sorted(vehicles, key=lambda v: v[0]))
    )
    (folder / "r.rou.xml").write_text(f"<routes>{TYPES}{''.join(cars)}</routes>", encoding="utf-8")
    values = {"net-file": net, "route-files": "r.rou.xml", "step-length": step} | (options or {})
    elements = [(key, {"value": value}) for key, value in values.items()]
    write_xml(folder / "c.sumocfg", "configuration", elements)
    settings["controller"] = controller_named(settings.get("controller", "ocbf"), folder)
    return run_safely(folder, sumocfg=folder / "c.sumocfg", cav_types=CAVS, **settings)


def replayed(first, second, delays_s=(0, 1.5, 3, 4.5), apart_s=40):
    return [
        vehicle
        for k, delay_s in enumerate(delays_s)
        for vehicle in ((k * apart_s, *first), (k * apart_s + delay_s, *second))
    ]


@pytest.mark.parametrize(
    ("lorry", "other"), [("cav-lorry", "cav"), ("cav-lorry", "human"), ("human-lorry", "cav")]
)
@pytest.mark.parametrize(
    ("turn", "meets"),
    [("w-x x-s", "s-x x-w"), ("w-x x-n", "n-x x-s"), ("s-x x-e", "e-x x-w")],
    ids=["right, past one who waits", "left, past one who waits", "right, into oncoming traffic"],
)
def test_a_turning_lorry_sweeps_nobody(tmp_path, lorry, other, turn, meets):
    vehicles = replayed((turn, lorry), (meets, other))
    result = judged(tmp_path, crossroads(), vehicles, controller="full_throttle")
    assert (
        result.summary["safety"]["deadlocks"] == result.summary["safety"]["deadlocks_undone"] == 0
    )


@pytest.mark.parametrize("lorry", ["cav-lorry", "human-lorry"])
@pytest.mark.parametrize("turn", ["s-x x-e", NORTH])
def test_a_lorry_jumps_a_junction_that_has_no_lanes(tmp_path, lorry, turn):
    net = crossroads("priority", 1, "--no-internal-links")
    vehicles = replayed((turn, lorry), (EAST, "cav"), range(6))
    judged(tmp_path, net, vehicles, step=1, controller="full_throttle")


@pytest.mark.parametrize("turner", ["human", "human-lorry"])
@pytest.mark.parametrize("way", [EAST, "w-x x-s", NORTH])
def test_a_human_who_waited_inside_the_junction_sets_off(tmp_path, turner, way):
    vehicles = replayed(("e-x x-s", turner), (way, "cav"), (2, 4, 5, 6, 8))
    vehicles += [(40 * k + later_s, EAST, "human") for k in range(5) for later_s in (0, 2)]
    result = judged(tmp_path, crossroads(), vehicles, controller="cbf")
    assert result.summary["handover_reasons"] == {}


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
@pytest.mark.parametrize("kind", CAVS)
def test_two_that_stand_side_by_side_at_the_end_of_a_weave_swap_lanes(controller, kind):
    net = weave()
    ways = enumerate(("j-k k-c", "j-k k-d"))

    def put_at_the_end(time):
        for lane in (0, 1) if time == 0.25 else ():
            end = libsumo.lane.getLength(f"j-k_{lane}")
            libsumo.vehicle.moveTo(f"v{lane}", f"j-k_{lane}", end - 3)

    cars = (car(f"v{k}", edges, type=kind, departLane=k, departSpeed=0) for k, edges in ways)
    run = drive(net, TYPES + "".join(cars), controller=controller, each_step=put_at_the_end)
    changed = [run.on(f"j-k_{1 - lane}", f"v{lane}")[0] for lane in (0, 1)]
    assert changed[0].time == changed[1].time < 10  # sooner than a lock is noticed
    assert all(each.commanded for each in changed)


@pytest.mark.parametrize(
    "kinds", [("cav", "cav-lorry"), ("cav", "human-lorry"), ("cav-lorry",) * 2]
)
def test_a_lorry_passes_one_that_waits_where_a_lane_ends_in_a_bend(tmp_path, kinds):
    plan = Plan()
    plan.node("a", -150, 0)
    plan.node("j", 0, 0)
    plan.polar("k", 150, -50)
    plan.connect(plan.edge("a", "j", 2, 14), plan.edge("j", "k", 1, 14), [(1, 0)])
    waits = ("a-j j-k", kinds[0], {"departLane": 0, "departPos": 135, "departSpeed": 0})
    passes = ("a-j j-k", kinds[1], {"departLane": 1, "departPos": 120, "departSpeed": 6})
    judged(tmp_path, built(plan), replayed(waits, passes, (0, 0.5, 1)), controller="cbf")


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_a_mere_bend_is_no_reason_to_hand_over_or_to_stand(tmp_path, controller):
    plan = merge_plan(17)
    plan.nodes[0] |= {"x": -200, "y": 0}
    plan.node("z", -230, 40)
    plan.edge("z", "a", 1, 17, 2)
    kinds = ("cav-lorry", "cav", "cav", "cav-lorry")
    vehicles = [(3 * k, f"z-a {MAIN}", kind) for k, kind in enumerate(kinds)]
    vehicles += [(3 * k, SIDE, "cav", {"departPos": 150}) for k in range(3)]
    result = judged(tmp_path, built(plan), vehicles, controller=controller, delay=0.5)
    assert result.summary["handover_reasons"] == {}
    assert max(row["travel_time_s"] for row in result.vehicles) < 50


@pytest.mark.parametrize(
    "faults", [{}, {"noise": True, "trigger": "event"}], ids=["exact", "noise"]
)
def test_a_headway_that_has_just_been_regained_is_kept(tmp_path, faults):
    given = {"departSpeed": 10, "insertionChecks": "none"}
    close = [(0, MAIN, "cav", {"departPos": 90 - 15 * k, **given}) for k in range(5)]
    vehicles = [*close, (0, SIDE, "cav-lorry", {"departPos": 100, "departSpeed": 5})]
    result = judged(tmp_path, merge(14), vehicles, controller="full_throttle", **faults)
    assert result.summary["safety"]["headway_inside"] > 0


def test_position_noise_does_not_hide_a_cavs_rear_from_the_human_behind(tmp_path):
    vehicles = [(1.5 * k, NORTH, ("cav", "human")[k % 2]) for k in range(6)]
    vehicles += [(2 * k, EAST, "human") for k in range(10)]
    judged(tmp_path, crossroads(), vehicles, step=0.1, noise=True, alpha=0)


def test_a_standing_cav_sets_off_though_it_gets_a_new_plan_at_each_long_step(tmp_path):
    vehicles = [(0, edges, "cav", {"departPos": 300, "departSpeed": 0}) for edges in (MAIN, SIDE)]
    vehicles += [(k, "b-j j-k k-d", "cav") for k in (2, 4)]
    settings = {"controller": "slot", "alpha": 0.8, "headway": 0.6, "trigger": "event"}
    result = judged(tmp_path, weave(), vehicles, step=1, **settings)
    assert max(row["travel_time_s"] for row in result.vehicles) < 45


def test_a_lorry_crosses_the_lane_line_in_one_long_step_and_its_rear_lags(tmp_path):
    joins, behind = (SIDE, "cav-lorry", {"departSpeed": 8}), ("b-j j-k k-d", "cav")
    vehicles = [*replayed(joins, behind, (3, 5), 60), (7, MAIN, "cav"), (64, MAIN, "cav")]
    options = {"lanechange.duration": 2}
    judged(tmp_path, weave(), vehicles, 1, options, controller="full_throttle", headway=2.5)


def test_a_cav_that_stands_for_a_person_just_past_a_crossing_is_not_run_into():
    walk = (
        '<person id="p" depart="9" departPos="0.5"><walk edges="x-e" arrivalPos="8" speed="0.4"/>'
    )
    routes = car("v", EAST) + car("across", NORTH, 3) + walk + "</person>"
    run = drive(crossroads(), routes, "--pedestrian.striping.stripe-width=1.5", delay=0.5)
    assert min(each.speed for each in run.seen["v"]) < 1
    assert run.summary["safety"]["headway_violations"] == 0


def test_a_lane_reopens_while_a_cav_waits_to_depart():
    def close_and_open(time):
        if time in (1, 8):
            libsumo.lane.setDisallowed("j-k_0", ["passenger"] if time == 1 else [])

    routes = TYPES + parked("h", MAIN, 6, 10, type="human")
    routes += car("v", depart=2, type="cav", departLane=0, departSpeed=0)
    run = drive(merge(lanes=2), routes, each_step=close_and_open, cav_types=CAVS)
    assert run.seen["v"][0].time > 8
    assert run.summary["handover_reasons"] == {}


def test_a_cav_that_has_left_the_zone_does_not_cut_in_on_one_with_a_long_headway(tmp_path):
    """Its own driver keeps right as soon as it may."""
    left, right = (MAIN, "cav", {"departLane": 1}), (MAIN, "cav", {"departLane": 0})
    settings = {"headway": 2.5, "standstill_gap": 7.5, "lane_choice": lambda _, each: each[0]}
    result = judged(tmp_path, merge(33, lanes=2), replayed(left, right, (1, 2, 2.5)), **settings)
    assert result.summary["safety"]["headway_inside"] == 0


def test_the_rear_of_the_last_human_is_heeded_after_its_front_has_left_the_zone(tmp_path):
    vehicles = replayed(("n-x x-s", "human-long"), ("s-x x-w", "cav"), (0, 3, 5, 7), apart_s=60)
    vehicles += [
        (when + 240, *rest)
        for when, *rest in replayed(("w-x x-n", "human-long"), (NORTH, "cav"), (1, 4), apart_s=60)
    ]
    judged(tmp_path, crossroads(), vehicles, step=0.5, controller="full_throttle")


def test_a_lagging_vehicle_has_its_whole_headway_at_a_merge(tmp_path):
    vehicles = replayed((MAIN, "cav"), (SIDE, "cav"), (0, 1, 2))
    judged(tmp_path, merge(), [(t, *w, {"departPos": 280}) for t, *w in vehicles], 1, lag=0.3)


def test_a_noisy_lagging_lorry_leaves_room_for_one_that_must_cross_its_lane(tmp_path):
    ways = ("b-j j-k k-c", "cav"), ("a-j j-k k-d", "cav-lorry")
    vehicles = [(2 * k, *way) for k in range(8) for way in ways]
    real = {"noise": True, "lag": 0.3, "trigger": "event", "controller": "full_throttle"}
    result = judged(tmp_path, weave(120), vehicles, step=1, **real)
    assert (
        result.summary["safety"]["deadlocks"] == result.summary["safety"]["deadlocks_undone"] == 0
    )


@pytest.mark.parametrize("lanes", [1, 2])
def test_a_cav_that_is_automated_everywhere_keeps_its_headway_after_the_zone(tmp_path, lanes):
    slow = [(0, "k-c", "human-slow", {"departLane": 0})]
    vehicles = [
        *slow,
        *((1 + 2 * k, "j-k k-c", "cav", {"departLane": k % lanes}) for k in range(8)),
    ]
    judged(tmp_path, merge(lanes=lanes), vehicles, 0.5, automated="everywhere", headway=2.5)


def test_a_platoon_is_handed_back_at_a_long_step_with_ordinary_braking(tmp_path):
    vehicles = [(0, MAIN, "cav-slow"), *((2 * k, MAIN, "cav") for k in range(1, 5))]
    ballistic = {"step-method.ballistic": "true"}
    result = judged(
        tmp_path, merge(28), vehicles, 1, ballistic, headway=0.6, controller="full_throttle"
    )
    assert judge_run(result).emergency_braking == []


def test_a_cav_departs_slowly_behind_a_body_that_lies_across_its_lane(tmp_path):
    lorry = (0, "j-k k-c", "cav-lorry", {"departLane": 0, "departPos": 20, "departSpeed": 0})
    vehicles = [lorry, (5, "j-k k-d", "cav", {"departLane": 0})]
    result = judged(tmp_path, weave(45), vehicles, 1, {"lanechange.duration": 3})
    assert result.summary["control"]["entry_speed_cuts"] == 1


@pytest.mark.parametrize("kind", ["cav", "cav-lorry"])
def test_a_cav_leaves_room_for_one_that_turns_round_on_the_open_road(tmp_path, kind):
    plan = Plan()
    for name, x in (("a", 0), ("b", 150)):
        plan.node(name, x, 0)
    plan.edge("a", "b", 1, 8)
    plan.edge("b", "a", 1, 8)
    plan.connect("a-b", "b-a", [(0, 0)])
    vehicles = [(0, "a-b b-a", kind), *((k, "a-b b-a", "cav") for k in (1, 2, 3))]
    judged(tmp_path, built(plan), vehicles, automated="everywhere", headway=0.6, ends_anywhere=True)


def test_a_cav_waits_for_a_body_that_reaches_back_from_the_next_junction():
    """A street crosses two carriageways, with no room between them."""
    plan = Plan()
    for name, x, y in (("n", 0, 100), ("x", 0, 0), ("y", 0, -5), ("s", 0, -100)):
        plan.node(name, x, y)
    for name, x, y in (("e", 150, 0), ("w", -150, 0), ("p", -150, -5), ("q", 150, -5)):
        plan.node(name, x, y)
    for start, end in ("nx", "xy", "ys", "ex", "xw", "py", "yq"):
        plan.edge(start, end, 1, 14, 1 + (start in "ep" or end in "wq"))
    routes = '<vType id="human"/>' + parked("h", "x-y y-s", 0.1, 30, type="human")
    run = drive(built(plan), routes + car("v", WEST), cav_types=["DEFAULT_VEHTYPE"])
    assert 30 < run.on("x-w")[0].time < 40
