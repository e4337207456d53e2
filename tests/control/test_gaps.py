"""The gentle way to open a gap, and the gentle form of the barriers."""

import random

import pytest

from ocbf_traci import Neighbour, Ocbf, Settings, View
from ocbf_traci.control.paper.ocbf import Cbf, opening_for


def view_at(speed, *merges):
    limits = (0.1, 1.8, 0.0, -5.886, 3.924)
    return View("i", *limits, 0.0, speed, 407.0, 0.0, 0.0, speed, 30.0, merges=list(merges))


def test_the_headway_is_nearly_whole_when_the_vehicle_can_no_longer_stop():
    draw = random.Random(0)
    for _ in range(100):
        partner = Neighbour("j", draw.uniform(-15, 30), draw.uniform(15, 28), 5.0, "M2", 400.0)
        view = view_at(partner.speed + draw.uniform(-3, 3), partner)
        while partner.distance > 12 + view.speed**2 / (2 * 5.886):
            u = min(opening_for(view, partner), 1.0)
            assert u > -1.5
            view.speed += 0.1 * u
            partner.gap += 0.1 * (partner.speed - view.speed)
            partner.distance -= 0.1 * view.speed
        assert partner.gap > 0.9 * 1.8 * view.speed  # the last seconds are not hurried


@pytest.mark.parametrize(
    ("settings", "braking"),
    [
        ({}, 5.886),
        ({"penetration": 0.5}, 2.0),
        ({"class_k": "gentle"}, 2.0),
        ({"penetration": 0.5, "class_k": "cubic"}, 5.886),
    ],
)
def test_a_late_partner_is_braked_for_gently_among_humans(settings, braking):
    view = view_at(25.0, Neighbour("j", 2.0, 20.0, 5.0, "M2", 150.0, 400.0))
    view.settings = Settings(**settings)
    assert Ocbf()(view) == pytest.approx(-braking)


def test_a_lag_does_not_turn_a_wide_gap_into_a_reason_to_brake():
    view = view_at(0.0, Neighbour("j", 128.0, 5.0, 5.0, "M2", 200.0))
    view.settings, view.lag = Settings(class_k="gentle", lag=0.5), 0.5
    assert Cbf()(view) > 0
