"""A user's code in the forms in which people write it."""

import functools

import numpy as np
import pytest

import ocbf_traci


class Cruise:
    def __init__(self, speed=30.0):
        self.speed = speed

    def __call__(self, view):
        return self.speed - view.speed


def time_s(controller, **settings):
    result = ocbf_traci.run("single-lane", controller=controller, duration=15, step=0.5, **settings)
    return result.summary["mean"]["travel_time_s"]


def test_a_class_takes_its_parameters_from_a_partial_or_from_params():
    slow = time_s(functools.partial(Cruise, speed=12))
    assert slow > 1.5 * time_s(Cruise)
    assert time_s(Cruise, params={"speed": 12}) == slow == time_s(Cruise, **{"params.speed": "12"})


def test_a_parameter_that_nothing_takes_is_named():
    with pytest.raises(ocbf_traci.InputError, match=r"params\.sped"):
        time_s(Cruise, params={"sped": 12})


def test_an_array_of_one_number_is_an_answer():
    assert time_s(lambda view: np.array([0.5])) == time_s(lambda view: 0.5)
