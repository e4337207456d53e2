"""What `signals` makes of a program's phases. Links 0 and 1 cross, 2 is a turn, and 3 a walk."""

import xml.etree.ElementTree as ET

import pytest

from ocbf_traci import Settings
from ocbf_traci.scenario.signals import SignalChange

NET = """<net><junction id="x" type="traffic_light"/>
    <edge id="a" to="x"><lane id="a_0"/><lane id="a_1"/><lane id="a_2"/></edge>
    <edge id=":x_w0" function="walkingarea"><lane id=":x_w0_0"/></edge>
    <edge id=":x_c0" function="crossing"><lane id=":x_c0_0" length="12"/></edge>
    <connection from="a" to="a" fromLane="0" tl="x" linkIndex="0"/>
    <connection from="a" to="a" fromLane="1" tl="x" linkIndex="1"/>
    <connection from="a" to="a" fromLane="2" tl="x" linkIndex="2"/>
    <connection from=":x_w0" to=":x_c0" fromLane="0" tl="x" linkIndex="3"/></net>"""


def changed(signals, kind, states, **more):
    """Each state may be followed by its `next`, as in "Grrr:0,1"."""
    program = ET.Element("tlLogic", id="x", type=kind)
    for word in states.split():
        state, _, onward = word.partition(":")
        phase = ET.SubElement(program, "phase", more, state=state, duration="12")
        if onward:
            phase.set("next", onward.replace(",", " "))
    SignalChange(ET.fromstring(NET), Settings(signals=signals)).edit(program)
    return list(program)


def shown(phases, steps):
    """As by a static program of SUMO's, which takes the first `next`."""
    index, states = 0, []
    for _ in range(steps):
        states.append(phases[index].get("state"))
        index = int(phases[index].get("next", str(index + 1)).split()[0]) % len(phases)
    return " ".join(states)


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("Grrr:0,1 yrrr rGrr ryrr", "Grrr yrrr rGrr ryrr Grrr"),
        # Each pair of greens has a yellow of its own.
        ("GrGr:1,2 yrGr:3 yryr:5 rrGr:4 rryr:0 rGrr ryrr:0", "GrGr yrGr rrGr rryr GrGr yryr rGrr"),
        # The main road comes between any two others.
        ("Grrr yrrr:2,4 rGrr ryrr:0 rrGr rryr:0", "Grrr yrrr rGrr ryrr Grrr yrrr rrGr rryr Grrr"),
        # The first phase comes once, and the last one never ends.
        ("rrrr Grrr yrrr:5,3 rGrr ryrr:1 rrGr:5", "rrrr Grrr yrrr rGrr ryrr Grrr yrrr rGrr"),
    ],
)
def test_a_fixed_signal_serves_every_green_by_allowed_changes(program, expected):
    assert shown(changed("fixed", "actuated", program), len(expected.split())) == expected


def test_a_static_programs_own_order_stays():
    program = "Grrr yrrr:4,2 rrGr rryr rGrr ryrr"
    assert shown(changed("fixed", "static", program), 5) == "Grrr yrrr rGrr ryrr Grrr"
    assert changed("actuated", "static", program)[1].get("next") == "4"


@pytest.mark.parametrize(
    ("program", "stretched"),
    [
        ("GrGr yrGr rrGr rGGr ryGr rrGr", "GrGr rGGr"),  # red for both roads
        ("Grgr yrgr rrGr rGgr rygr rrGr", "Grgr rGgr"),  # in which the bypass has priority
        ("Grrr yrrr rrGr rGGr ryyr", "Grrr rGGr"),  # in which the turn starts
        ("GrrG Grrr yrrr rGrr ryrr", "GrrG rGrr"),  # the walkers get clear
        ("GrgG GrGr yryr rGrr ryrr", "GrgG rGrr"),  # and the turn no longer gives way
        ("Grgr yrgr rrGr rryr rGrr ryrr", "Grgr rrGr rGrr"),  # a protected turn is a green
    ],
)
def test_actuation_leaves_every_clearance_its_time(program, stretched):
    phases = changed("actuated", "static", program)
    assert " ".join(each.get("state") for each in phases if each.get("minDur")) == stretched


def test_bounds_that_a_static_program_ignored_do_not_cut_its_clearances():
    phases = changed("actuated", "static", "Grrr yrrr rrrr rGrr", minDur="2", maxDur="20")
    assert [each.get("minDur") for each in phases] == ["2", None, None, "2"]
