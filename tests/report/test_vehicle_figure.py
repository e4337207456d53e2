"""The figure of one vehicle shows the rows that it is given."""

import io
import math

import numpy as np
import pytest

from ocbf_traci import InputError
from ocbf_traci.report.vehicle import vehicle_figure


def step(time_s, asked, applied, binding=None):
    return {
        "time_s": time_s,
        "id": r"$\nope{",
        "position_m": 10 * time_s,
        "speed_mps": 10 + time_s,
        "asked_mps2": asked,
        "applied_mps2": applied,
        "binding": binding,
    }


def margins(name, values):
    return [{"time_s": at, "id": "a", "name": name, "margin_m": m} for at, m in values.items()]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_it_shows_speed_both_controls_what_bound_them_and_each_margin():
    steps = [step(0, 1, 1), step(1, 2, -1, "_mine"), step(2, 2, 0, "_mine"), step(3, None, 0.5)]
    rows = margins("far", {0: 400, 1: math.inf, 2: 380}) + margins("_mine", {0: 4, 1: -0.5, 3: 2})
    figure = vehicle_figure(reversed(steps), rows)
    speed, control, margin = figure.axes
    assert speed.lines[0].get_xydata().tolist() == [[0, 10], [1, 11], [2, 12], [3, 13]]
    assert legend(control) == ["applied", "asked", "bound by _mine"]
    np.testing.assert_equal(control.lines[0].get_ydata(), [1, -1, 0, 0.5])
    np.testing.assert_equal(control.lines[1].get_ydata(), [1, 2, 2, np.nan])
    [shaded] = control.collections[0].get_paths()
    assert shaded.get_extents().intervalx.tolist() == [1, 3]
    assert legend(margin) == ["_mine", "far"]
    np.testing.assert_equal(margin.lines[1].get_ydata(), [4, -0.5, np.nan, 2])
    assert margin.get_ylim()[0] < -0.5 < 4 < margin.get_ylim()[1] < 100
    figure.savefig(io.BytesIO(), format="png", dpi=30)


def test_many_constraints_or_none_still_give_a_figure():
    many = [row for n in range(30) for row in margins(f"c{n}", {0: n})]
    assert legend(vehicle_figure([step(0, 1, 1)], many).axes[2])[-2:] == ["c7", "others"]
    assert vehicle_figure([step(0, 1, 1)], []).axes[2].texts[0].get_text() == "No constraint"
    with pytest.raises(InputError, match="no step"):
        vehicle_figure([], [])
