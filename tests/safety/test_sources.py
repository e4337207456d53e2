"""A source of constraints is one function in a list, and its partners are only advice."""

import pytest
from small_roads import MAIN, car, drive, merge
from staged import Stage

from ocbf_traci.fleet.cav import Cav, Shared
from ocbf_traci.safety import sources
from ocbf_traci.safety.traversal import NOTHING, Finding, Partner
from ocbf_traci.step.constraints import Follow


def toll_booth(traversal, scene):
    return Finding([traversal.stop_at("toll booth", 200.0)]) if scene.now < 30 else NOTHING


def test_a_new_kind_of_constraint_is_one_function(monkeypatch):
    shown = set()

    def law(view):
        shown.update(each.name for each in view.constraints)
        return view.u_max

    monkeypatch.setattr(sources, "SOURCES", (*sources.SOURCES, toll_booth))
    run = drive(merge(), car("v"), controller=law)
    assert "toll booth" in shown
    waiting = next(each for each in run.seen["v"] if each.time == 29)
    assert waiting.speed < 0.01
    assert waiting.position == pytest.approx(205, abs=1)  # its odometer started 5 m in
    assert run.arrival_s() > 30


def test_the_guard_keeps_a_constraint_and_leaves_a_partner_to_the_controller(monkeypatch):
    stage = Stage(merge())
    follow = Follow(stage.vehicle("a-j_0", 370, 20.0), 0.0, 6.0, 0.0, "test")

    def speed_with(finding):
        monkeypatch.setattr(sources, "SOURCES", (lambda traversal, scene: finding,))
        shared = Shared(stage.settings, stage.scene, stage.totals, scripted=False)
        cav = Cav(stage.put(MAIN, 380, 20.0), shared)
        cav.set_speed_limits([(0.0, 25.0)])
        cav.follow_the_road(stage.scene.now)
        assert cav.wanted > 20
        return cav.guarded_speed() - cav.wanted

    assert speed_with(Finding(constraints=[follow])) < 0
    assert speed_with(Finding(partners=[Partner(follow, 100.0)])) == 0
