"""Under first in, first out on the paper's road, a CAV's partners are those of the paper's
Fig. 1, for which it works through its four cases."""

import pytest

import ocbf_traci

ARRIVALS = {  # the paper's index, with the lanes on which it enters and leaves
    "1": ("l4", "l2"),
    "n+1": ("l3", "l1"),
    "2": ("l2", "l2"),
    "n+2": ("l2", "l1"),
    "3": ("l3", "l2"),
    "n+3": ("l2", "l1"),
    "n+4": ("l1", "l1"),
    "4": ("l4", "l2"),
    "5": ("l2", "l2"),
}
EXITS = {"l1": "exit_1", "l2": "exit_0"}


@pytest.fixture(scope="module")
def first_views(tmp_path_factory):
    """Each CAV's leader and its partner at each point, as it enters."""
    path = tmp_path_factory.mktemp("paper") / "arrivals.csv"
    rows = [f"{1 + 1.1 * k:.1f},{lane},15\n" for k, (lane, _) in enumerate(ARRIVALS.values())]
    path.write_text("time,lane,speed\n" + "".join(rows), encoding="utf-8")
    waiting, names, seen = list(ARRIVALS), {}, {}

    def name_it(entrant):
        names[entrant.id] = waiting.pop(0)
        return entrant.time

    def lane_choice(entrant, options):
        return next(each for each in options if each.lane == EXITS[ARRIVALS[names[entrant.id]][1]])

    def law(view):
        partners = {each.point: names[each.id] for each in view.merges}
        seen.setdefault(names[view.id], (view.leader and names[view.leader.id], partners))
        return 0.0

    ocbf_traci.run(arrivals=str(path), controller=law, order=name_it, lane_choice=lane_choice)
    return seen


@pytest.mark.parametrize(
    ("name", "leader", "partners"),
    [
        ("1", None, {}),
        ("n+3", "n+2", {}),
        ("n+4", None, {"lane change": "n+3"}),
        ("2", None, {"M2": "n+1", "M3": "1"}),
        ("5", "n+3", {"M2": "3", "M3": "4"}),
    ],
    ids=["the first", "case 1", "case 2", "case 3", "case 4"],
)
def test_the_partners_are_the_papers(first_views, name, leader, partners):
    assert first_views[name] == (leader, partners)
