"""The paper's coordination: shortest queue, the point L_i,1, and partners from the tables."""

from collections.abc import Hashable
from math import inf

from ocbf_traci.control.optimal import Optimum, optimum
from ocbf_traci.coordination.tables import QueueTables, Row
from ocbf_traci.coordination.trip import Merge, Trip
from ocbf_traci.coordination.yields import LANE_CHANGE
from ocbf_traci.road.model import Lane, Link, Network, Point
from ocbf_traci.road.zones import Zone

SEARCH_STEP_S = 0.25
JOIN_MARGIN_M = 1.0  # a barrier only approaches zero, and a lane change needs it above
SHORTEST_RAMP_M = 5.0


def rear_end_point(trip: Trip, leader: Trip, time_weight: float) -> float:
    """The paper's L_i,1: where the two optimal trajectories first come within the headway."""

    def plan(of: Trip) -> Optimum:
        return optimum(of.end - of.start, of.entry_speed, time_weight)

    own, ahead, guard = plan(trip), plan(leader), trip.guard
    shift = leader.start - leader.vehicle.base - (trip.start - trip.vehicle.base)

    def margin(t: float) -> float:
        position, speed, _ = own.state(t)
        gap = ahead.state(t + trip.entry_time - leader.entry_time)[0] + shift - position
        return gap - guard.headway * speed - guard.standstill_gap

    t, before = 0.0, margin(0.0)
    while before > 0 and t < own.duration:
        after = margin(t + SEARCH_STEP_S)
        t += SEARCH_STEP_S * (1.0 if after > 0 else before / (before - after))
        before = after
    return trip.start + own.state(t)[0] if before <= 0 else inf


class TablePartners:
    """Keeps a zone's queue tables, and turns their lookups into the QP's merge constraints.

    A merging point is a point of a junction or a lane; the lane stands for the places where
    vehicles change into it, the paper's M_i,1.
    """

    def __init__(self, network: Network, zone: Zone) -> None:
        self.tables: QueueTables[Trip] = QueueTables(_queues_at(network, zone))
        self._rows: dict[Trip, Row[Trip]] = {}
        self._places: dict[Row[Trip], dict[Hashable, float]] = {}
        self._named: dict[Trip, list[Trip]] = {}  # those in each trip's last lookup

    def arrive(self, trip: Trip) -> None:
        assert trip.vehicle.queue is not None
        places: dict[Hashable, float] = {}
        for leg in trip.path.legs:
            places.update(dict.fromkeys(leg.lanes, trip.origin + leg.start))
            for conflict in leg.link.conflicts if leg.link else ():
                places.setdefault(conflict.point, trip.origin + leg.line + conflict.at)
        row = Row(
            trip, trip.path.exit, trip.vehicle.queue.lane, trip.path.legs[0].lanes[0], tuple(places)
        )
        self._rows[trip], self._places[row] = row, places
        row.passed = self._passed(row)
        self.tables.arrive(row)
        self._look_up(trip)

    def reorder(self, trips: list[Trip]) -> None:
        """These trips are now the end of the order, in this sequence."""
        for trip in trips:
            self.forget(trip)
        for trip in trips:
            self.arrive(trip)

    def moved(self, trip: Trip, sideways: bool) -> None:
        assert trip.vehicle.queue is not None
        row = self._rows[trip]
        self.tables.change_lane(row, trip.vehicle.queue.lane)
        self.tables.pass_points(row, self._passed(row))
        if sideways:
            self._look_up(trip)
            self._look_up_again(trip)

    def leave(self, trip: Trip) -> None:
        row = self._rows.pop(trip)
        del self._named[trip]
        if row.exit in self.tables.retained:
            del self._places[self.tables.retained[row.exit]]
        self.tables.leave(row)

    def withdraw(self, trip: Trip) -> None:
        """A vehicle is gone from the middle of the zone."""
        self.forget(trip)
        self._look_up_again(trip)

    def forget(self, trip: Trip) -> None:
        row = self._rows.pop(trip, None)
        if row is not None:
            self.tables.remove(row)
            del self._places[row], self._named[trip]

    def _passed(self, row: Row[Trip]) -> int:
        trip = row.who
        for count, (point, place) in enumerate(self._places[row].items()):
            if isinstance(point, Lane):
                if trip.distance_to(point, 0.0) is not None:
                    return count
            elif place > trip.vehicle.x:
                return count
        return len(row.points)

    def _look_up_again(self, changed: Trip) -> None:
        for trip in [trip for trip, named in self._named.items() if changed in named]:
            self._look_up(trip)

    def _look_up(self, trip: Trip) -> None:
        row = self._rows[trip]
        found = self.tables.look_up(row)
        self._named[trip] = [each.who for each in (found.leader, *found.partners.values()) if each]
        known = {(merge.vehicle, merge.name): merge for merge in trip.merges}
        merges = []
        for point, other in found.partners.items():
            # The rear-end constraint already covers the leader.
            merge = None if other is found.leader else self._merge(row, other, point)
            if merge is not None:
                merges.append(known.get((merge.vehicle, merge.name), merge))
        trip.merges = merges

    def _merge(self, row: Row[Trip], other: Row[Trip], point: Hashable) -> Merge | None:
        trip, vehicle, x = row.who, other.who.vehicle, row.who.vehicle.x
        place = self._places[row][point]
        shift = place - self._places[other][point]
        if isinstance(point, Point):
            name, until = point.name, place
            if place - x < SHORTEST_RAMP_M:
                return None
        else:
            joins = [change.point for change in trip.changes if change.target is point]
            joins += [each.point + shift for each in other.who.changes if each.target is point]
            if not joins:
                return None
            name, place, until = LANE_CHANGE, joins[0], inf
            shift -= JOIN_MARGIN_M + 2 * trip.guard.drift * trip.guard.step
        handicap = max(0.0, x - vehicle.x - shift)
        return Merge(vehicle, shift, name, place, until, max(0.0, place - x), handicap)


def _queues_at(network: Network, zone: Zone) -> dict[Hashable, set[Hashable]]:
    """For each lane and point of a zone, the exit lanes that its vehicles can be heading for."""

    def exits(first: Link) -> set[Hashable]:
        found: set[Hashable] = set()
        reached, seen = [first], set()
        while reached:
            target = reached.pop().target
            if zone.starts.get(target.edge) != 0:
                found.add(target)
            elif target.edge not in seen:
                seen.add(target.edge)
                reached += network.edges[target.edge].links
        return found

    queues: dict[Hashable, set[Hashable]] = {}
    for name in zone.starts:
        for lane in network.edges[name].lanes:
            queues[lane] = set()
            for link in lane.links:
                reachable = exits(link)
                for point in (lane, *(conflict.point for conflict in link.conflicts)):
                    queues.setdefault(point, set()).update(reachable)
    return queues
