"""What a CAV expects of a human at the paper's zipper, and in the next lane."""

import pytest

import ocbf_traci
from ocbf_traci.road.conflicts import PointIndex, find_conflicts
from ocbf_traci.road.network import read_network
from ocbf_traci.safety.drivers import Encounter, goes_first
from ocbf_traci.safety.passing import Passing
from ocbf_traci.traffic.vehicle import Build, Vehicle, queues_on

CAR = Build(5.0, 5.0, "passenger", 30.0, 2.6, 4.5, 2.5, 9.0)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    out = tmp_path_factory.mktemp("merge")
    ocbf_traci.run(controller="human", duration=1, out=out)
    network = read_network(next(out.glob("sumo/*.net.xml")))
    find_conflicts(network.junctions["merge"], PointIndex())
    return network


@pytest.fixture
def zipper(network):
    [link] = network.lanes["road_0"].links
    return link, next(c for c in link.conflicts if c.merges and c.other.source.id == "ramp_2")


@pytest.mark.parametrize(
    ("lead_m", "speed", "its_speed", "first"),
    [
        (1.0, 19.0, 19.0, False),  # some drivers stay alongside, up to the point
        (7.0, 19.0, 19.0, True),
        (1.0, 22.0, 19.0, True),  # it pulls clear by itself
        (1.0, 5.0, 5.0, True),  # the driver can stop inside the junction
        (-1.0, 19.0, 19.0, False),
        (7.0, 10.0, 25.0, False),  # the driver cannot brake so hard
    ],
)
def test_a_cav_goes_first_only_if_it_will_be_clear(zipper, lead_m, speed, its_speed, first):
    link, conflict = zipper
    cav = Vehicle("cav", 0, CAR, True, v=speed)
    human = Vehicle("human", 1, CAR, False, v=its_speed)
    its_past_line = -50.0 - lead_m + conflict.other_at - conflict.at
    meeting = Encounter(cav, link, -50.0, conflict, human, its_past_line, 0.1)
    assert goes_first(meeting, now=0.0) == first


def test_a_cav_can_brake_for_a_driver_who_slows_down_and_then_pulls_out(network):
    queues = queues_on(network, network.lanes.values())
    cav = Vehicle("cav", 0, CAR, True, x=0.0, v=27.0)
    human = Vehicle("human", 1, CAR, False, x=78.0, v=17.0)
    queues[network.lanes["road_1"]].add(cav)
    queues[network.lanes["road_0"]].add(human)
    passing, steps = Passing(cav), 0
    while human.x - cav.x > 16:  # the shortest gap that an assertive driver takes here
        cav.v = passing.limit(cav.v, 0.1 * steps, 0.1)
        human.v = max(3.0, human.v - 0.3)
        cav.x, human.x, steps = cav.x + 0.1 * cav.v, human.x + 0.1 * human.v, steps + 1
    assert (cav.v - human.v) ** 2 / (2 * 5.886) < 16 - CAR.length
