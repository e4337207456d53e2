"""A user's coordinator is obeyed where that is safe, and can do no harm where it is not."""

import dataclasses
import math
import pickle
import random
from itertools import pairwise

import pytest
from judged import run_safely

import ocbf_traci
from ocbf_traci import Schedule
from testbed.generated_networks import generate

ON_RAMP = ("on-ramp", 3)


def full_throttle(view):
    return view.u_max


class Wild:
    def __init__(self):
        self.draw = random.Random(1)

    def __call__(self, zone):
        draw = self.draw
        names = ["ghost", *(each.id for each in zone.vehicles if draw.random() < 0.9)]
        draw.shuffle(names)
        times = [zone.time + draw.uniform(0, 30), math.nan, math.inf, -math.inf, 0]
        return Schedule(
            names,
            {name: draw.choice(times) for name in names if draw.random() < 0.3},
            {each.id: draw.choice([*each.exit_lanes, "closed"]) for each in zone.vehicles},
        )


def reverse(zone):
    return Schedule(order=zone.order[::-1])


def two_vehicles(tmp_path, **settings):
    """The one on the main road comes a second before the one on the ramp."""
    path = tmp_path / "arrivals.csv"
    lanes = [stream.lane for stream in ocbf_traci.run("single-lane", duration=0.1).settings.streams]
    path.write_text(f"time,lane,speed\n0,{lanes[0]},18\n1,{lanes[1]},18\n", encoding="utf-8")
    return ocbf_traci.run("single-lane", arrivals=path, step=0.2, **settings)


def overruled(result):
    return result.summary["control"]["overruled"]


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
@pytest.mark.parametrize("answer", [None, Schedule()])
def test_one_without_an_opinion_changes_nothing(controller, answer):
    settings = {"controller": controller, "duration": 15, "step": 0.5}
    silent = ocbf_traci.run(coordinator=lambda zone: answer, **settings)
    assert silent.vehicles == ocbf_traci.run(**settings).vehicles


def test_one_that_speaks_up_late_is_asked_each_second_and_heeded(tmp_path):
    asked = []

    def last_first_after_a_while(zone):
        asked.append(zone.time)
        if zone.time - asked[0] > 1.5:
            return Schedule(order=sorted((each.id for each in zone.cavs), reverse=True))
        return None

    result = two_vehicles(tmp_path, controller="slot", coordinator=last_first_after_a_while)
    first, second = result.vehicles
    assert second["exit_s"] < first["exit_s"]
    assert all(0 < later - earlier < 1.01 for earlier, later in pairwise(asked))


@pytest.mark.parametrize("controller", ["ocbf", "slot", full_throttle])
def test_the_order_is_kept_at_a_junction(tmp_path, controller):
    def last_first(zone):
        return Schedule(order=[each.id for each in sorted(zone.cavs, key=lambda v: v.id)][::-1])

    first, second = two_vehicles(tmp_path, controller=controller).vehicles
    assert first["exit_s"] < second["exit_s"]
    result = two_vehicles(tmp_path, controller=controller, coordinator=last_first)
    first, second = result.vehicles
    assert second["exit_s"] < first["exit_s"]
    assert overruled(result) == {}


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
@pytest.mark.parametrize("with_a_human", [False, True])
def test_the_order_is_that_of_lane_changes_at_an_on_ramp(tmp_path, controller, with_a_human):
    def keep_lanes(zone, first):
        lanes = {each.id: min(each.exit_lanes) for each in zone.cavs}
        return Schedule(sorted(zone.order, key=lambda name: name != first), lanes=lanes)

    config = generate(*ON_RAMP, tmp_path, end_s=1)
    trips = [("main", "cav", 0, "main"), ("ramp", "cav", 0, "ramp"), ("x", "human", 6, "main")]
    lines = [
        f'<trip id="{name}" type="{kind}" depart="{time}" from="{edge}-join" to="part-end" '
        'departSpeed="12"/>'
        for name, kind, time, edge in trips[: 2 + with_a_human]
    ]
    types = '<vType id="cav"/><vType id="human" maxSpeed="12" lcSpeedGain="0"/>'
    config.with_name("demand.rou.xml").write_text(f"<routes>{types}{''.join(lines)}</routes>")
    settings = {"controller": controller, "cav_types": ["cav"], "step": 0.2}
    for first in ("main", "ramp"):
        result = ocbf_traci.run(
            sumocfg=config, coordinator=keep_lanes, params={"first": first}, **settings
        )
        assert min(result.vehicles, key=lambda row: row["exit_s"])["id"] == first
        assert overruled(result) == {}


@pytest.mark.parametrize(
    ("controller", "error_s"), [("ocbf", 0.3), ("slot", 0.3), (full_throttle, 1.5)]
)
@pytest.mark.parametrize("times_s", [(26, 21), (17.5, 45)])
def test_passing_times_are_kept(tmp_path, controller, error_s, times_s):
    passed = {}

    class Timetable:
        def __init__(self):
            self.times = {}

        def __call__(self, zone):
            for each in zone.cavs:
                self.times.setdefault(each.id, times_s[len(self.times) % 2])
                if each.junction and each.distance > 0:
                    passed[each.id] = each.expected_time
            return Schedule(times={name: self.times[name] for name in zone.order})

    result = two_vehicles(tmp_path, controller=controller, coordinator=Timetable)
    assert list(passed.values()) == pytest.approx(times_s, abs=error_s)
    for row, time_s in zip(result.vehicles, times_s, strict=True):
        assert time_s - error_s < row["exit_s"] < time_s + 6
    assert controller is full_throttle or overruled(result) == {}


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_lanes_are_kept(controller):
    given = {}

    def last_lane(zone):
        for each in zone.cavs:
            given.setdefault(each.id, max(each.exit_lanes))
        return Schedule(lanes={name: given[name] for name in zone.order})

    settings = {"controller": controller, "duration": 40, "step": 0.5, "demand_scale": 0.4}
    result = ocbf_traci.run(coordinator=last_lane, **settings)
    exits = [result.settings.labels.get(lane, lane) for lane in given.values()]
    assert [row["exit"] for row in result.vehicles] == exits
    assert [row["exit"] for row in ocbf_traci.run(**settings).vehicles] != exits


@pytest.mark.parametrize(
    ("road", "coordinator", "settings"),
    [
        ("merge", Wild, {"controller": "slot", "penetration": 0.7}),
        ("merge", reverse, {"delay": 0.5, "loss": 0.2}),
        ("intersection", reverse, {"controller": full_throttle}),
        (ON_RAMP, Wild, {}),
        (("roundabout", 1), Wild, {}),
    ],
)
def test_no_answer_makes_vehicles_collide_or_lock(tmp_path, road, coordinator, settings):
    where = {"scenario": road, "duration": 15}
    if not isinstance(road, str):
        where = {"sumocfg": generate(*road, tmp_path, end_s=20)}
    result = run_safely(tmp_path, coordinator=coordinator, step=0.5, **where, **settings)
    assert (
        result.summary["safety"]["deadlocks"] == result.summary["safety"]["deadlocks_undone"] == 0
    )
    reasons = "unknown_vehicle left_out not_a_time too_early too_late lane_not_open"
    assert set(reasons.split() if coordinator is Wild else ["in_line"]) <= set(overruled(result))


def test_a_time_that_arrives_too_late_holds_nobody_after_the_zone(tmp_path):
    def last_moment(zone):
        late = [each.id for each in zone.cavs if each.distance < 7 * each.speed]
        return Schedule(times=dict.fromkeys(late, zone.time + 20))

    config = generate(*ON_RAMP, tmp_path, end_s=20)
    result = ocbf_traci.run(
        sumocfg=config, coordinator=last_moment, delay=4, step=0.5, stall_limit=130
    )
    assert result.summary["complete"], result.summary["warnings"]


def test_a_time_that_is_taken_back_no_longer_slows_the_vehicle(tmp_path):
    def at_first(zone):
        return Schedule(times=dict.fromkeys(zone.order if zone.time < 8 else (), 100))

    config = generate(*ON_RAMP, tmp_path, end_s=7)
    rows = ocbf_traci.run(sumocfg=config, coordinator=at_first, step=0.5).vehicles
    assert max(row["exit_s"] for row in rows) < 60


def test_never_means_two_minutes(tmp_path):
    def never(zone):
        return Schedule(times=dict.fromkeys(zone.order, math.inf))

    result = two_vehicles(tmp_path, coordinator=never, controller=full_throttle)
    assert [130 < row["travel_time_s"] < 150 for row in result.vehicles] == [True, True]
    assert overruled(result)["too_late"] > 0


def test_a_late_change_of_order_is_overruled(tmp_path):
    def too_late(zone):
        return reverse(zone) if not any(each.can_wait for each in zone.cavs) else None

    result = two_vehicles(tmp_path, coordinator=too_late)
    assert result.vehicles[0]["exit_s"] < result.vehicles[1]["exit_s"]
    assert set(overruled(result)) == {"too_near"}


def test_each_zone_has_an_instance_and_a_frozen_view():
    made = []

    class Keep:
        def __init__(self):
            self.views = []
            made.append(self)

        def __call__(self, zone):
            self.views.append(zone)

    ocbf_traci.run("corridor", coordinator=Keep, duration=20, step=0.5, penetration=0.7)
    zones = [{view.id for view in each.views} for each in made]
    assert len(made) == sum(map(len, zones)) == len(set().union(*zones)) > 1
    views = [view for each in made for view in each.views]
    assert {each.kind for view in views for each in view.vehicles} == {"cav", "human"}
    for view in views:
        pairs = {(each.id, other) for each in view.vehicles for other in each.conflicts}
        assert pairs == {pair[::-1] for pair in pairs}
        assert all(view.time <= v.earliest_time <= v.expected_time for v in view.vehicles)
    assert any(each.conflicts for view in views for each in view.vehicles)
    assert pickle.loads(pickle.dumps(views[-1])) == views[-1]
    with pytest.raises(dataclasses.FrozenInstanceError):
        views[-1].vehicles[0].speed = 0


@pytest.mark.parametrize(
    ("coordinator", "told"),
    [
        (lambda zone: list(zone.order), r"Return Schedule\("),
        (lambda zone: Schedule(order=zone.order[0]), "list of vehicles' ids"),
        (lambda zone: Schedule(order=zone.cavs), "the vehicle's id"),
        (lambda zone: Schedule(times=[1.0]), "Give a dict"),
        (lambda zone: Schedule(times={"a": "soon"}), "a time in seconds"),
        (lambda zone: Schedule(lanes={"a": 1}), "a lane's id"),
        (lambda zone: 1 / 0, r"ZeroDivisionError.*test_coordinator\.py"),
        (lambda zone: Schedule(order=(1 / 0 for _ in "a")), "ZeroDivisionError"),
        (type("Mute", (), {}), "Mute.*__call__"),
    ],
)
def test_a_malformed_answer_is_explained(coordinator, told):
    with pytest.raises(ocbf_traci.OcbfError, match=told):
        ocbf_traci.run("single-lane", coordinator=coordinator, duration=10, step=1)
