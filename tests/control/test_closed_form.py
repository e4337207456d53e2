"""The built-in controllers take a shorter way to their QP. It must give the same answer."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocbf_traci import Neighbour, Ocbf, Settings, View
from ocbf_traci.control.view import LANE_CHANGE

speeds, gaps = st.floats(0, 30), st.floats(-20, 120)
leaders = st.builds(Neighbour, st.just("a"), gaps, speeds, st.just(5.0), is_too_near=st.booleans())
partners = st.builds(
    Neighbour,
    st.just("b"),
    gaps,
    speeds,
    st.just(5.0),
    point=st.sampled_from(["M2", LANE_CHANGE]),
    distance=st.floats(1, 300),
    ramp=st.sampled_from([0.0, 300.0]),
)


class TheLongWay(Ocbf):
    def barriers(self, view):
        return super().barriers(view)


@pytest.mark.parametrize("class_k", ["cubic", "linear", "gentle"])
@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(speeds, st.floats(0, 300), st.none() | leaders, st.lists(partners, max_size=2))
def test_both_ways_give_the_same_control_and_binding_row(class_k, speed, x, leader, merges):
    view = View(
        "v", 0.1, 1.8, 0.0, -5.0, 3.0, 0.0, 15.0, 400.0, 9.0, x, speed, 30.0, leader, merges
    )
    view.settings = Settings(class_k=class_k, v_min=2.0)
    short, long = Ocbf(), TheLongWay()
    assert short(view) == pytest.approx(long(view), abs=1e-9)
    assert short.binding == long.binding
    assert short._is_usual and not long._is_usual
