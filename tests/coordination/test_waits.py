"""The wait-for graph tells a cycle from a queue, and finds a cycle's weakest wait."""

import pytest

from ocbf_traci.coordination.waits import Reason, WaitGraph


def graph_of(**waits):
    graph = WaitGraph()
    graph.waits.update(waits)
    return graph


RING = {"a": ("b", Reason.IN_LINE), "b": ("c", Reason.NO_ROOM), "c": ("a", Reason.GIVES_WAY)}


@pytest.mark.parametrize("waiter", RING)
def test_a_cycle_is_given_with_its_weakest_wait_first_wherever_it_is_entered(waiter):
    assert graph_of(**RING).cycle_through(waiter) == ["b", "c", "a"]


def test_one_that_waits_for_a_cycle_is_not_in_it():
    graph = graph_of(**RING, d=("a", Reason.CONTROLLER))
    assert graph.chain_from("d") == ["d", "a", "b", "c"]
    assert graph.cycle_through("d") == []
    assert "d" not in graph.cycle_through("a")


def test_a_queue_ends_at_one_that_waits_for_nobody():
    graph = graph_of(c=("b", Reason.IN_LINE), b=("a", Reason.IN_LINE))
    assert graph.chain_from("c") == ["c", "b", "a"]
    assert [graph.cycle_through(each) for each in "abc"] == [[], [], []]
