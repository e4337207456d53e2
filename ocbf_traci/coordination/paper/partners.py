"""The partners of the paper's merging constraints: from the queue tables, and at M_i,1."""

from collections.abc import Hashable, Sequence
from math import inf

from ocbf_traci.control.orders import LANE_CHANGE, Merge
from ocbf_traci.coordination.paper.tables import QueueTables, Row
from ocbf_traci.coordination.party import Party
from ocbf_traci.road.model import Link, Network, Point
from ocbf_traci.road.zones import Zone
from ocbf_traci.traffic.vehicle import Vehicle

JOIN_MARGIN_M = 1.0  # a barrier only approaches zero, and a lane change needs it above
SHORTEST_RAMP_M = 5.0
STALLED_S = 10.0


class Partners:
    """Keeps a zone's queue tables, and turns their lookups into the QP's merge constraints."""

    def __init__(self, network: Network, zone: Zone) -> None:
        self.tables: QueueTables[Party] = QueueTables(_queues_at(network, zone))
        self._rows: dict[Party, Row[Party]] = {}
        self._places: dict[Row[Party], dict[Hashable, float]] = {}

    def look_up(self, parties: Sequence[Party], now: float) -> None:
        """These vehicles are now the end of the queues, in this sequence."""
        for party in parties:
            self.leave(party, completed=False)
        for party in parties:
            row = self._arrive(party)
            if not party.human:
                known = {(merge.vehicle, merge.name): merge for merge in party.orders.merges}
                merges = [*self._at_points(row), *_at_lane_changes(party)]
                party.orders.merges = [known.get((m.vehicle, m.name), m) for m in merges]
        self.drop_stalled(parties, now)

    def moved(self, party: Party) -> None:
        row = self._rows.get(party)
        if row is not None and party.vehicle.queue is not None:
            self.tables.change_lane(row, party.vehicle.queue.lane)
            places = list(self._places[row].values())
            self.tables.pass_points(row, sum(place < party.vehicle.base for place in places))

    def leave(self, party: Party, completed: bool) -> None:
        row = self._rows.pop(party, None)
        if row is None:
            return
        if not completed:
            self.tables.remove(row)
            del self._places[row]
            return
        if row.exit in self.tables.retained:
            del self._places[self.tables.retained[row.exit]]
        self.tables.leave(row)

    def drop_stalled(self, parties: Sequence[Party], now: float) -> None:
        """The merging barrier makes a vehicle stand, wherever it is, for a partner that is further
        back. That one may be waiting for it to clear a junction. The guard still keeps their order.
        """
        for party in parties:
            merges = party.orders.merges
            kept = [
                merge
                for merge in merges
                if now - merge.vehicle.moved_at < STALLED_S
                or merge.vehicle.x + merge.shift >= party.vehicle.x
            ]
            if len(kept) < len(merges):
                party.orders.merges = kept

    def _arrive(self, party: Party) -> Row[Party]:
        assert party.vehicle.queue is not None
        places: dict[Hashable, float] = {}
        for link, line in party.planned_links:
            places[link.source] = line
            for conflict in link.conflicts:
                places.setdefault(conflict.point, line + conflict.at)
        lane = party.vehicle.queue.lane
        row = Row(party, party.exit, lane, party.trip.path.legs[0].lane, tuple(places))
        self._rows[party], self._places[row] = row, places
        self.tables.arrive(row)
        return row

    def _at_points(self, row: Row[Party]) -> list[Merge]:
        if not row.who.foes:
            return []
        found, x, merges = self.tables.look_up(row), row.who.vehicle.x, []
        for point, other in found.partners.items():
            place = self._places[row][point]
            # The rear-end constraint already covers the leader.
            if (
                isinstance(point, Point)
                and other is not found.leader
                and place - x >= SHORTEST_RAMP_M
            ):
                shift = place - self._places[other][point]
                merges.append(_merge(x, other.who.vehicle, shift, point.name, place, place))
        return merges


def _at_lane_changes(party: Party) -> list[Merge]:
    safe_set, merges = party.agent.ability.safe_set, []
    for wait in party.waits:
        if wait.name == LANE_CHANGE and wait.vehicle is not party.trip.leader:
            shift = wait.shift - JOIN_MARGIN_M - 2 * safe_set.drift * safe_set.step
            merges.append(
                _merge(party.vehicle.x, wait.vehicle, shift, LANE_CHANGE, wait.place, inf)
            )
    return merges


def _merge(x: float, other: Vehicle, shift: float, name: str, place: float, until: float) -> Merge:
    handicap = max(0.0, x - other.x - shift)
    return Merge(other, shift, name, place, until, max(0.0, place - x), handicap)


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
