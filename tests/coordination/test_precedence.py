"""The order has no cycle, whatever waits for whom."""

from graphlib import CycleError, TopologicalSorter

from hypothesis import given, settings
from hypothesis import strategies as st

from ocbf_traci.coordination.precedence import Precedence, Request
from ocbf_traci.coordination.waits import Reason

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)


class Table(Precedence):
    """Requests by number. A wait is (who, for whom, why, whether it shows only at its turn)."""

    def __init__(self, keys, waits=(), refused=(), tolerance=0.0):
        super().__init__()
        self.requests = [Request() for _ in keys]
        self.keys, self.waits, self.refused, self.tolerance = keys, waits, refused, tolerance

    def _listed(self, request, late):
        own = self.requests.index(request)
        return [
            (self.requests[b], why) for a, b, why, when in self.waits if (a, when) == (own, late)
        ]

    def ahead_of(self, request):
        return self._listed(request, False)

    def rivals_of(self, request):
        return self._listed(request, True)

    def key_of(self, request):
        return self.keys[self.requests.index(request)]

    def keeps_its_place(self, earlier, request):
        return earlier.key < request.key + self.tolerance

    def place(self, request):
        return self.requests.index(request) not in self.refused

    def numbers(self):
        return [self.requests.index(each) for each in self.order(self.requests)]


@st.composite
def tables(draw):
    keys = draw(st.lists(st.integers(0, 5), min_size=2, max_size=7))
    anyone = st.integers(0, len(keys) - 1)
    waits = st.tuples(anyone, anyone, st.sampled_from(Reason), st.booleans())
    waits = waits.filter(lambda wait: wait[0] != wait[1])
    chosen = draw(st.lists(waits, max_size=14, unique_by=lambda wait: wait[:2]))
    return Table(keys, chosen, tolerance=draw(st.sampled_from([0, 1.5, 9])))


def has_cycle(waits):
    graph = TopologicalSorter()
    for who, whom, *_ in waits:
        graph.add(who, whom)
    try:
        graph.prepare()
    except CycleError:
        return True
    return False


@SEEDED
@given(tables(), st.data())
def test_everyone_gets_one_place_and_only_the_weakest_wait_of_a_cycle_is_dropped(table, data):
    for _ in range(2):  # the second order remembers the first
        table.cycles_broken = 0
        order = table.numbers()
        assert sorted(order) == list(range(len(table.keys)))
        dropped = [wait for wait in table.waits if order.index(wait[0]) < order.index(wait[1])]
        assert len(dropped) <= table.cycles_broken
        assert bool(table.cycles_broken) == has_cycle(table.waits)
        for wait in dropped:
            assert has_cycle([each for each in table.waits if each[2] >= wait[2]])
        table.keys = data.draw(st.permutations(table.keys))


def test_the_soonest_goes_first_unless_it_is_behind_a_later_one():
    assert Table([3, 1, 2]).numbers() == [1, 2, 0]
    assert Table([3, 1, 2], [(1, 0, Reason.IN_LINE, False)]).numbers() == [2, 0, 1]


def test_a_cycle_is_broken_at_its_weakest_reason():
    waits = [
        (0, 1, Reason.IN_LINE, False),
        (1, 2, Reason.LANE_CHANGE, False),
        (2, 0, Reason.GIVES_WAY, True),
    ]
    table = Table([0, 0, 0], waits)
    assert (table.numbers(), table.cycles_broken) == ([1, 0, 2], 1)


def test_an_order_is_kept_until_the_other_is_clearly_better():
    table = Table([1.0, 1.1], tolerance=0.3)
    assert table.numbers() == [0, 1]
    table.keys = [1.0, 0.8]
    assert table.numbers() == [0, 1]
    table.keys = [1.0, 0.6]
    assert table.numbers() == [1, 0]


def test_one_that_is_refused_holds_up_only_those_who_wait_for_it():
    assert Table([0, 1, 2], [(1, 0, Reason.IN_LINE, False)], refused=[0]).numbers() == [2]
