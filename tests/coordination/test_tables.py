"""The queue tables, on the vehicles of the paper's worked examples."""

import pytest

from ocbf_traci.coordination.paper.tables import QueueTables, Row

QUEUES_AT = {"M1": {"l1", "l2"}, "M2": {"l1", "l2"}, "M3": {"l2"}, "M4": {"l1"}}
ARRIVALS = [  # index, original lane, exit lane, merging points
    ("1", "l4", "l2", ("M3",)),
    ("n+1", "l3", "l1", ("M2", "M4")),
    ("2", "l2", "l2", ("M2", "M3")),
    ("n+2", "l2", "l1", ("M1", "M4")),
    ("3", "l3", "l2", ("M2", "M3")),
    ("n+3", "l2", "l1", ("M1", "M4")),
    ("n+4", "l1", "l1", ("M1", "M4")),
    ("4", "l4", "l2", ("M3",)),
    ("5", "l2", "l2", ("M2", "M3")),
]


@pytest.fixture
def paper():
    tables, rows = QueueTables(QUEUES_AT), {}
    for name, origin, exit_lane, points in ARRIVALS:
        rows[name] = Row(name, exit_lane, origin, origin, points)
        tables.arrive(rows[name])
    return tables, rows


def look_up(tables, row):
    found = tables.look_up(row)
    return found.leader and found.leader.who, {p: other.who for p, other in found.partners.items()}


def listed(tables, queue):
    return [row.who for row in tables.queues[queue]]


@pytest.mark.parametrize(
    ("name", "leader", "partners"),
    [
        ("1", None, {}),
        ("n+3", "n+2", {"M1": "n+2"}),  # case 1: its only partner is the leader
        ("n+4", None, {"M1": "n+3"}),  # case 2
        ("2", None, {"M2": "n+1", "M3": "1"}),  # case 3
        ("5", "n+3", {"M2": "3", "M3": "4"}),  # case 4
    ],
)
def test_the_four_cases(paper, name, leader, partners):
    tables, rows = paper
    assert look_up(tables, rows[name]) == (leader, partners)


def test_l2_and_l3_arrivals_are_in_both_queues_until_their_first_point(paper):
    tables, rows = paper
    assert {"n+1", "2", "n+2", "3"} <= set(listed(tables, "l1")) & set(listed(tables, "l2"))
    assert "1" not in listed(tables, "l1")
    tables.pass_points(rows["n+1"], 1)
    tables.pass_points(rows["2"], 1)
    assert ("n+1" in listed(tables, "l1"), "n+1" in listed(tables, "l2")) == (True, False)
    assert ("2" in listed(tables, "l1"), "2" in listed(tables, "l2")) == (False, True)


def test_a_lane_change_gives_a_new_leader(paper):
    tables, rows = paper
    for name in ("n+2", "n+3"):
        tables.change_lane(rows[name], "l1")
        tables.pass_points(rows[name], 1)
    assert look_up(tables, rows["5"])[0] == "2"
    assert look_up(tables, rows["n+4"])[0] == "n+3"


def test_the_last_to_leave_is_retained_until_the_next_one_does(paper):
    tables, rows = paper
    tables.leave(rows["1"])
    assert look_up(tables, rows["2"])[1]["M3"] == "1"
    tables.leave(rows["2"])
    assert listed(tables, "l2")[0] == "2"
    assert "1" not in listed(tables, "l2")


def test_a_vehicle_that_overtook_is_not_mistaken_for_the_leader(paper):
    tables, rows = paper
    for name in ("1", "2", "3", "4"):
        tables.leave(rows[name])
    assert look_up(tables, rows["5"])[0] == "n+3"


def test_points_match_in_any_column_of_any_number():
    tables = QueueTables({point: {"N", "E", "S", "W"} for point in "abcdefg"})
    for who, exit_lane, points in (("x", "N", "eaf"), ("y", "S", "gb"), ("z", "E", "gde")):
        tables.arrive(Row(who, exit_lane, who, who, tuple(points)))
    row = Row("i", "E", "own", "own", tuple("abcde"))
    tables.arrive(row)
    assert look_up(tables, row) == (None, {"a": "x", "b": "y", "d": "z"})
