"""The tables of swept areas, against bodies drawn point by point."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from small_roads import crossroads
from staged import CAR, LORRY, Stage
from sumolib.geomhelper import polyLength, positionAtShapeOffset

LONG = replace(LORRY, length=36.0, size=(36.0, 2.6))


@pytest.fixture(scope="module")
def stage():
    return Stage(crossroads())


def point(link, past_line):
    along = link.source.length + past_line
    for lane in (link.source, *link.via, link.target):
        if along <= lane.length:
            drawn = along * polyLength(lane.shape) / lane.length
            return complex(*positionAtShapeOffset(lane.shape, drawn))
        along -= lane.length
    raise AssertionError("beyond the road")


def bodies(link, build, reach_m):
    """The places of the front, and at each the front's point and the direction of the body."""
    places = np.arange(-reach_m, link.length + build.length + reach_m - 10, 0.7)
    fronts, rears = (
        np.array([point(link, at - back) for at in places]) for back in (0, build.length)
    )
    return places, fronts, (fronts - rears) / abs(fronts - rears)


def touching(link, build, other, its_build):
    """The pairs of places at which a point on one body's sides is inside the other body."""
    (places, fronts, ways), (its_places, its_fronts, its_ways) = (
        bodies(link, build, max(10, its_build.length)),
        bodies(other, its_build, max(10, build.length)),
    )
    side = np.linspace(-build.length, 0, 14) + 0.5j * build.width
    outline = fronts[:, None] + ways[:, None] * np.concatenate([side, side.conj()])
    local = (outline[:, None, :] - its_fronts[None, :, None]) / its_ways[None, :, None]
    inside = (abs(local.imag) < its_build.width / 2) & (-its_build.length < local.real)
    i, j = np.nonzero((inside & (local.real < 0)).any(axis=2))
    return places[i], its_places[j]


@pytest.mark.parametrize("builds", [(CAR, CAR), (LORRY, CAR), (LORRY, LORRY), (CAR, LONG)])
def test_bodies_touch_only_inside_their_overlap(stage, builds):
    links, met = stage.network.junctions["x"].links, 0
    for link, other in permutations(links, 2):
        if link.source.edge != "w-x" or link.source is other.source:
            continue
        at, its_at = touching(link, builds[0], other, builds[1])
        overlap = stage.sweeps.overlap(link, builds[0].size, other, builds[1].size)
        if len(at):
            met += 1
            assert overlap.enter <= at.min()
            assert overlap.other_enter <= its_at.min()
            assert (its_at - at).max() <= overlap.lead
            if link.target is not other.target:  # or else one follows the other from there
                assert at.max() <= overlap.leave
                assert its_at.max() <= overlap.other_leave
    assert met > 10


def test_a_long_rear_reaches_back_towards_its_follower(stage):
    turn = stage.link("w-x_0", "x-s")
    at, its_at = touching(turn, CAR, turn, LONG)
    assert LONG.length + 2 < (its_at - at).max()
    assert (its_at - at).max() <= stage.sweeps.overlap(turn, CAR.size, turn, LONG.size).lead


def test_a_square_crossing_is_held_for_little_more_than_a_length_and_a_width(stage):
    east, north = stage.link("w-x_0", "x-e"), stage.link("s-x_0", "x-n")
    overlap = stage.sweeps.overlap(east, CAR.size, north, CAR.size)
    assert 0 < overlap.leave - overlap.enter - (CAR.length + CAR.width) < 1.5
    assert overlap.enter < overlap.conflict.at < overlap.leave


def test_oncoming_lorries_pass_each_other(stage):
    east, west = stage.link("w-x_0", "x-e"), stage.link("e-x_0", "x-w")
    assert stage.sweeps.overlap(east, LORRY.size, west, LORRY.size) is None


def test_a_lorry_in_a_bend_has_foes_and_needs_room_that_a_car_does_not():
    stage = Stage(crossroads())
    links = stage.network.junctions["x"].links

    def reach(size):
        stage.sweeps.allow_for(size)
        foes = sum(len(stage.sweeps.foes(link, size)) for link in links)
        return foes, max(stage.sweeps.setback(link.source, CAR.size) for link in links)

    among_cars, among_lorries = reach(CAR.size), reach((18.0, 2.6))
    assert among_lorries[0] > among_cars[0]
    assert among_lorries[1] > among_cars[1] == 0
