"""Whether a run's demand will overload a road, as far as that is known before it starts."""

import contextlib
import math
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Sequence

from ocbf_traci.records import Overload
from ocbf_traci.results.capacity import Loading
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone
from ocbf_traci.scenario.departures import Departures
from ocbf_traci.scenario.own import with_includes
from ocbf_traci.scenario.prepare import Plan
from ocbf_traci.settings import Settings

Wish = tuple[float, Sequence[str]]  # a vehicle's time of departure, and edges that it will use


def foreseen_overload(plan: Plan, zones: Sequence[Zone], settings: Settings) -> Overload | None:
    """A random flow counts at its mean rate. Edges that SUMO has yet to choose do not count."""
    if not (settings.is_controlled and settings.penetration and zones):
        return None
    loading = Loading(plan.network, zones, settings)
    with contextlib.suppress(ValueError, OverflowError):  # SUMO says what is wrong with a file
        for number, (wish_s, edges) in enumerate(_wishes(plan)):
            loading.add(number, wish_s, edges)
            loading.settle(number)
    return loading.worst_overload()


def _wishes(plan: Plan) -> Iterator[Wish]:
    if plan.demand is not None:
        routes = {name: edges.split() for edges, name in plan.demand.route_ids.items()}
        yield from ((arrival.time_s, routes[arrival.route]) for arrival in plan.demand)
        return
    assert plan.timetable is not None
    names = (*plan.inputs.get("additional-files", ()), *plan.inputs["route-files"])
    roots = [root for _, root in with_includes([plan.folder / name for name in names])]
    named = {
        (each.tag, each.get("id", "")): each
        for root in roots
        for tag in ("route", "vType")
        for each in root.iter(tag)
        if "id" in each.attrib  # a vehicle's own route has none
    }
    departures = Departures(plan.begin_s, plan.timetable.cut_s, None)
    owed = 0.5  # scaling adds or drops whole vehicles
    for element, first_s, last_s, count in (e for root in roots for e in departures.spans(root)):
        vtype = named.get(("vType", element.get("type", "DEFAULT_VEHTYPE")))
        own_scale = 1.0 if vtype is None else float(vtype.get("scale", 1))
        owed += count * float(plan.option("scale")) * own_scale
        vehicles, owed = math.floor(owed), owed % 1
        route = named.get(("route", element.get("route", "")), element.find("route"))
        edges = _sure_edges(element, route, plan.network)
        for index in range(vehicles if edges else 0):
            if (wish_s := first_s + (last_s - first_s) * index / vehicles) >= plan.begin_s:
                yield wish_s, edges


def _sure_edges(element: ET.Element, route: ET.Element | None, network: Network) -> list[str]:
    first, last = element.get("departEdge", "0"), element.get("arrivalEdge")
    if route is not None:
        if "random" in (first, last):
            return []
        return route.get("edges", "").split()[int(first) : int(last) + 1 if last else None]
    origin, goal = element.get("from", ""), element.get("to", "")
    if first != "0" or last or not {origin, goal} <= network.edges.keys():
        return []
    opening = _without_a_choice(origin, goal, network, forward=True)
    closing = _without_a_choice(goal, origin, network, forward=False)
    return list(dict.fromkeys([*opening, *element.get("via", "").split(), *reversed(closing)]))


def _without_a_choice(start: str, end: str, network: Network, *, forward: bool) -> list[str]:
    """The edges from one towards another, for as long as there is only one way."""
    edges = [start]
    while edges[-1] != end:
        edge = network.edges[edges[-1]]
        lanes = (e.target for e in edge.links) if forward else (e.source for e in edge.feeders)
        choices = {lane.edge for lane in lanes}
        if len(choices) != 1 or choices.issubset(edges):
            break
        edges += choices
    return edges
