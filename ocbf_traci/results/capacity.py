"""Whether more vehicles want a road than it can carry at the headway."""

from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from ocbf_traci.records import Overload
from ocbf_traci.road.model import Lane, Network
from ocbf_traci.road.zones import RING, Zone, motor_lanes
from ocbf_traci.settings import Settings

PEAK_PERIODS_S = (900.0, 300.0)  # tried in turn, if the demand fits over the whole of its time
# A handful of vehicles that come together is a platoon, and says nothing of a rate.
SHORTEST_PERIOD_S = 30.0
LEAST_EXCESS_VEHICLES = 5


class Loading:
    """When vehicles wished to set out for each edge in a zone, or straight after one."""

    def __init__(self, network: Network, zones: Sequence[Zone], settings: Settings) -> None:
        self._settings = settings
        # On a closed road, no more vehicles can come than have passed.
        zones = [zone for zone in zones if zone.kind != RING and not settings.circuit]
        owned = [network.edges[name] for zone in zones for name in zone.starts]
        self._lanes: dict[str, set[Lane]] = defaultdict(set)
        for edge in owned:
            for lane in motor_lanes(edge):
                for link in lane.links:
                    self._lanes[link.target.edge].add(link.target)
        self._lanes |= {edge.id: set(motor_lanes(edge)) for edge in owned}
        self._edges = network.edges
        self._wishes: dict[int, list[tuple[str, float]]] = {}  # by vehicle, until it is settled
        self._settled_s: dict[str, array[float]] = defaultdict(lambda: array("d"))  # by edge

    def add(self, vehicle: int, wish_s: float, route: Iterable[str]) -> None:
        """A later call for the same vehicle replaces an earlier one.

        A vehicle that comes round again wants the edge a lap later, at the speed limit.
        """
        self._wishes[vehicle] = wishes = []
        first_s: dict[str, float] = {}
        driven_s = 0.0
        for name in route:
            if name in self._lanes:
                wishes.append((name, wish_s + driven_s - first_s.setdefault(name, driven_s)))
            if edge := self._edges.get(name):
                driven_s += edge.length / self._speed_mps(edge.lanes[-1])

    def settle(self, vehicle: int) -> None:
        """Its route is final, so only the times are kept."""
        for edge, wish_s in self._wishes.pop(vehicle, ()):
            self._settled_s[edge].append(wish_s)

    def worst_overload(self) -> Overload | None:
        open_s = defaultdict(list)
        for each in self._wishes.values():
            for edge, wish_s in each:
                open_s[edge].append(wish_s)
        found = (
            self._overload(edge, sorted([*self._settled_s[edge], *open_s[edge]]))
            for edge in sorted({*self._settled_s, *open_s})
        )
        return max(
            filter(None, found),
            key=lambda each: (each.demand_vph - each.capacity_vph) * (each.to_s - each.from_s),
            default=None,
        )

    def _overload(self, edge: str, times_s: list[float]) -> Overload | None:
        lanes = self._lanes[edge]
        capacity_vph = sum(map(self._capacity_vph, lanes))
        for from_s, period_s, vehicles in _busiest_periods(times_s):
            if vehicles - capacity_vph * period_s / 3600 >= LEAST_EXCESS_VEHICLES:
                demand_vph = 3600 * vehicles / period_s
                return Overload(
                    edge, len(lanes), demand_vph, capacity_vph, from_s, from_s + period_s
                )
        return None

    def _capacity_vph(self, lane: Lane) -> float:
        """At the speed limit and with no gap unused, so no driving can carry more."""
        settings = self._settings
        speed_mps = self._speed_mps(lane)
        spacing_m = settings.least_headway * speed_mps + settings.standstill_gap
        return 3600 * speed_mps / max(spacing_m, settings.clearance)

    def _speed_mps(self, lane: Lane) -> float:
        return max(min(lane.speed, self._settings.v_max), 0.1)


def _busiest_periods(times_s: list[float]) -> Iterator[tuple[float, float, int]]:
    """The start, length and vehicles of the whole demand, and then of each of its peaks."""
    span_s = times_s[-1] - times_s[0]
    yield times_s[0], max(span_s, SHORTEST_PERIOD_S), len(times_s) - 1
    for period_s in PEAK_PERIODS_S:
        if period_s < span_s:
            counts = [
                bisect_left(times_s, time_s + period_s) - index
                for index, time_s in enumerate(times_s)
            ]
            yield times_s[counts.index(max(counts))], period_s, max(counts)
