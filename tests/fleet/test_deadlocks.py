"""Vehicles that stand and wait for each other are found, and the weakest wait is given up."""

from types import SimpleNamespace

from small_roads import EAST, MAIN, NORTH, WEST, crossroads, merge, weave
from staged import Stage, lines

from ocbf_traci.coordination.junction_order import NO_ROOM, NO_TURN
from ocbf_traci.coordination.waits import Reason
from ocbf_traci.fleet.cav import Shared
from ocbf_traci.fleet.deadlocks import LASTING_S, STARVING_S, TRY_S, WAITING_S, Deadlocks
from ocbf_traci.fleet.zone_control import ZoneControl
from ocbf_traci.safety.drivers import STUCK_S
from ocbf_traci.safety.traversal import Duties, Partner
from ocbf_traci.step.constraints import Follow, GiveWay, StopAt

LONG_S = round(WAITING_S + TRY_S) + 1


class Standstill:
    """CAVs that stand on a stage. It stands in for their control authority, and for SUMO."""

    def __init__(self, stage):
        self.stage, self.waved, self.follows = stage, {}, {}
        self.in_zones, self.cavs = {}, []
        coordinators = {stage.zone: stage.coordinator}
        self.deadlocks = Deadlocks(stage.scene, self, coordinators, self, self, stage.totals)

    def cav_of(self, vehicle):
        return self.in_zones[vehicle].cav if vehicle in self.in_zones else None

    def driver_follows(self, vehicle):
        return self.follows.get(vehicle)

    def wave_on(self, human, cavs):
        self.waved[human] = cavs

    @property
    def given_up(self):
        """Those whose waits have been given up."""
        return [cav.vehicle for cav in self.deadlocks.closing_up]

    def cav(self, edges, to_go):
        stage, traversal = self.stage, self.stage.put(edges, to_go, 0.0)
        shared = Shared(stage.settings, stage.scene, stage.totals, scripted=False)
        self.in_zones[traversal.vehicle] = control = ZoneControl(traversal, shared)
        self.cavs.append(control.cav)
        control.cav.set_speed_limits(traversal.speed_limits())
        return traversal

    def wait(self, seconds, coordinated=False, in_the_way=(), moving=()):
        """Unless it is `coordinated`, each keeps the duties that it has."""
        scene = self.stage.scene
        for _ in range(seconds):
            if coordinated:
                self.stage.review(later_s=1)
            else:
                scene.now += 1
            for vehicle in moving:
                vehicle.moved_at = scene.now
            for control in self.in_zones.values():
                control.traversal.trip.leader = control.traversal.trip.find_leader()
                control.control(scene.now)
            self.deadlocks.review(dict(in_the_way))

    def waits(self):
        return self.deadlocks.graph({}).waits


def behind(traversal, other, gap):
    shift = traversal.vehicle.x + gap - other.vehicle.x
    return Follow(other.vehicle, shift, 6.0, 1.8, "crossing:x")


def give_way(traversal, other):
    stop = StopAt(traversal.vehicle.x, "crossing:x")
    traversal.assignment.duties = Duties((GiveWay(behind(traversal, other, 0.0), stop),))


def hold(traversal, cause, awaited):
    traversal.assignment.duties = Duties((traversal.stop_at(cause, traversal.vehicle.x),))
    traversal.assignment.order_awaits = awaited.vehicle


def test_a_cycle_through_one_with_no_place_in_the_order_is_broken_at_its_weakest_wait():
    road = Standstill(Stage(crossroads()))
    unplaced, giving, full = road.cav(EAST, 1), road.cav(NORTH, 1), road.cav("n-x x-s", 1)
    hold(unplaced, NO_TURN, full)
    hold(full, NO_ROOM, giving)
    give_way(giving, unplaced)
    road.wait(LONG_S - 1)
    assert road.waits() == {
        unplaced.vehicle: (full.vehicle, Reason.GIVES_WAY),
        full.vehicle: (giving.vehicle, Reason.NO_ROOM),
        giving.vehicle: (unplaced.vehicle, Reason.GIVES_WAY),
    }
    assert road.given_up == []
    road.wait(1)
    assert road.given_up == [full.vehicle]
    assert [each.vehicle for each in road.stage.coordinator.queue.cavs if each.is_favoured] == [
        full.vehicle
    ]


def test_a_cycle_through_a_controllers_barrier_is_broken_there():
    road = Standstill(Stage(crossroads()))
    giving, advised = road.cav(EAST, 1), road.cav(NORTH, 30)
    partner = Partner(behind(advised, giving, 25.0), advised.vehicle.x + 35, "x", seen_from=0.0)
    advised.assignment.duties = Duties(partners=(partner,))
    road.wait(1)
    advised.vehicle.x += 25  # it has closed up as far as the barrier allows
    give_way(giving, advised)
    road.wait(LONG_S - 1)
    assert road.waits()[advised.vehicle] == (giving.vehicle, Reason.CONTROLLER)
    assert road.given_up == [advised.vehicle]


def test_a_human_in_a_cycle_is_waved_on_and_minds_the_cav_again_if_that_does_not_help():
    road = Standstill(Stage(crossroads()))
    cav, human = road.cav(EAST, 1), road.stage.put(NORTH, 1, 0.0, human=True)
    give_way(cav, human)
    road.wait(LONG_S)
    assert road.waved == {human.vehicle: [cav.vehicle]}
    road.wait(round(STUCK_S) + 1)
    assert road.waved == {human.vehicle: []}
    assert cav.stuck == {human.vehicle}


def test_a_cav_that_stands_in_a_humans_way_does_not_wave_it_on():
    road = Standstill(Stage(crossroads()))
    cav, human = road.cav(EAST, 1), road.stage.put(NORTH, 1, 0.0, human=True)
    link, line = cav.trip.links[0]
    size = cav.vehicle.vtype.size
    cav.vehicle.x = line + road.stage.sweeps.overlap(link, size, human.trip.links[0][0], size).enter
    cav.vehicle.x += 1
    give_way(cav, human)
    road.wait(LONG_S)
    assert road.given_up == [cav.vehicle]
    assert road.waved == {}


def test_a_cycle_that_lasts_counts_once_as_a_deadlock_and_not_as_undone():
    road = Standstill(Stage(crossroads()))
    one, other = road.cav(EAST, 1), road.cav(NORTH, 1)
    give_way(one, other)
    give_way(other, one)
    totals = road.stage.totals
    road.wait(LONG_S)
    assert (totals.deadlocks, totals.deadlocks_undone) == (0, 1)
    road.wait(2 * round(LASTING_S))
    assert (totals.deadlocks, totals.deadlocks_undone) == (1, 0)


def test_a_cycle_in_which_one_has_just_moved_is_left_alone():
    road = Standstill(Stage(crossroads()))
    one, other = road.cav(EAST, 1), road.cav(NORTH, 1)
    give_way(one, other)
    give_way(other, one)
    road.wait(LONG_S - 1)
    other.vehicle.moved_at = road.stage.scene.now
    road.wait(LONG_S - 1)
    assert road.given_up == []
    road.wait(1)
    assert len(road.given_up) == 1


def test_a_cav_that_a_stream_has_passed_for_two_minutes_goes_next():
    road = Standstill(Stage(crossroads()))
    starved, passing = road.cav(EAST, 1), road.cav(NORTH, 60)
    give_way(starved, passing)
    entry = road.stage.coordinator.queue.entries[starved.vehicle]
    road.wait(round(STARVING_S), moving=[passing.vehicle])
    assert not entry.is_favoured
    road.wait(1, moving=[passing.vehicle])
    assert entry.is_favoured


def test_a_cav_that_a_barrier_has_held_for_two_minutes_closes_up():
    road = Standstill(Stage(crossroads()))
    passing, advised = road.cav(EAST, 1), road.cav(NORTH, 30)
    partner = Partner(behind(advised, passing, 25.0), advised.vehicle.x + 35, "x", seen_from=0.0)
    advised.assignment.duties = Duties(partners=(partner,))
    road.wait(1)
    advised.vehicle.x += 25
    road.wait(round(STARVING_S) - 1, moving=[passing.vehicle])
    assert road.given_up == []
    road.wait(1, moving=[passing.vehicle])
    assert road.given_up == [advised.vehicle]


def test_a_cav_pulls_ahead_of_a_driver_who_stands_beside_it_and_does_not():
    road = Standstill(Stage(weave(), penetration=0.5))
    cav, human = road.cav("j-k k-c", 18), road.stage.put("j-k k-d", 20, 0.0, lane=1, human=True)
    change = cav.assignment.change
    assert change.last == cav.vehicle.x
    road.wait(LONG_S, in_the_way={cav.vehicle: human.vehicle})
    assert cav.vehicle.x + 2 * cav.vehicle.vtype.length < change.last < cav.vehicle.x + 18


def test_a_plain_queue_is_no_deadlock():
    road = Standstill(Stage(crossroads()))
    first, second, third = (road.cav(EAST, 1 + 5.5 * k) for k in range(3))
    first.assignment.duties = Duties((first.stop_at("signal", first.vehicle.x),))
    road.wait(3 * LONG_S)
    assert road.waits() == {
        second.vehicle: (first.vehicle, Reason.IN_LINE),
        third.vehicle: (second.vehicle, Reason.IN_LINE),
    }
    assert road.given_up == []


def test_a_cav_that_crawls_has_no_plan_and_so_leaves_no_hole_in_its_queue():
    stage = Stage(crossroads(), controller="slot")
    crawling, driving = stage.put(EAST, 40, 1.0), stage.put(NORTH, 42, 5.0)
    stage.review()
    assert crawling.assignment.plan is None
    assert driving.assignment.plan is not None


def test_at_a_merge_among_humans_a_cav_keeps_its_plan_until_it_has_stood_for_long():
    stage = Stage(merge(), controller="slot", penetration=0.5)
    cav = stage.put(MAIN, 40, 0.0)
    stage.review(1)
    assert cav.assignment.plan is not None
    stage.review(WAITING_S)
    assert cav.assignment.plan is None


def test_a_ring_of_full_roads_is_seen_through_sumos_drivers():
    road = Standstill(Stage(crossroads()))
    full, queued = road.cav(EAST, 1), road.cav(NORTH, 30)
    last, first = (road.stage.put(edges, 1, 0.0, human=True) for edges in (WEST, "n-x x-s"))
    hold(full, NO_ROOM, last)
    road.follows = {last.vehicle: first.vehicle, first.vehicle: queued.vehicle}
    hold(queued, NO_TURN, full)
    road.wait(LONG_S)
    assert road.given_up == [full.vehicle]


def test_a_driver_who_is_waved_on_does_not_wait_for_the_queue_behind_the_cav_either():
    road = Standstill(Stage(crossroads()))
    first, second = road.cav(EAST, 1), road.cav(EAST, 6.5)
    human = road.stage.put(NORTH, 1, 0.0, human=True)
    give_way(first, human)
    road.wait(LONG_S)
    assert road.waved == {human.vehicle: [first.vehicle, second.vehicle]}


def test_a_cav_does_not_wait_for_a_driver_who_waits_behind_it():
    road = Standstill(Stage(crossroads()))
    cav, human = road.cav(EAST, 1), road.stage.put(NORTH, 1, 0.0, human=True)
    road.follows = {human.vehicle: cav.vehicle}
    give_way(cav, human)
    road.wait(LONG_S)
    assert (cav.stuck, road.waved) == ({human.vehicle}, {})


def test_a_growing_queue_does_not_put_off_the_end_of_a_wave():
    road = Standstill(Stage(crossroads()))
    cav, human = road.cav(EAST, 1), road.stage.put(NORTH, 1, 0.0, human=True)
    give_way(cav, human)
    road.wait(LONG_S)
    road.cav(EAST, 6.5)
    road.wait(round(STUCK_S) + 1)
    assert cav.stuck == {human.vehicle}


def test_of_two_drivers_in_line_in_the_junction_the_first_is_waved_on():
    road = Standstill(Stage(crossroads()))
    cav, inside = road.cav(EAST, 1), road.stage.link("s-x_0", "x-n").via[0]
    first, second = (road.stage.vehicle(inside.id, inside.length - at, 0.0) for at in (7, 1))
    give_way(cav, SimpleNamespace(vehicle=second))
    road.wait(LONG_S)
    assert road.waved == {first: [cav.vehicle]}


def test_the_coordinator_says_whom_one_with_no_place_waits_for():
    stage = Stage(crossroads())
    length = stage.network.lanes["x-e_0"].length
    beyond = [stage.vehicle("x-e_0", length - 8 - 7.5 * k, 0.0) for k in range(4)]
    first, second = stage.put(EAST, 5, 0), stage.put(EAST, 13, 0)
    stage.review()
    assert NO_ROOM in lines(first)
    assert NO_TURN in lines(second)
    assert [each.assignment.order_awaits for each in (first, second)] == [beyond[0], first.vehicle]
