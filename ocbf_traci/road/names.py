"""Names that a reader knows a zone by: those of its streets."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean

from ocbf_traci.road.model import XY, Network

_MOST_STREETS, _NEAR_EDGES = 2, 2
_LONGEST_ID = 24  # netconvert names a joined junction after all of its parts


def street_names(network: Network, junctions: Sequence[str]) -> list[str]:
    """Of the roads that meet at some junctions, the largest first."""
    edges = [edge for name in junctions for edge in network.junctions[name].incoming]
    edges += [network.edges[link.target.edge] for edge in edges for link in edge.links]
    edges.sort(key=lambda edge: (-len(edge.lanes) * edge.lanes[-1].speed, edge.name))
    return list(dict.fromkeys(edge.name for edge in edges if edge.name))[:_MOST_STREETS]


def zone_name(network: Network, name: str, kind: str, junctions: Sequence[str]) -> str:
    if streets := street_names(network, junctions):
        return " / ".join(streets) if streets[1:] else f"{streets[0]}, {kind}"
    for _ in range(_NEAR_EDGES):  # slip roads seldom have names
        edges = [edge for each in junctions for edge in network.junctions[each].incoming]
        onward = (network.edges[link.target.edge].end for edge in edges for link in edge.links)
        junctions = list(dict.fromkeys([*onward, *(edge.start for edge in edges)]))
        if streets := street_names(network, junctions):
            return f"{kind} near {streets[0]}"
    if name == kind:
        return f"the {kind}"
    return f"{kind} {name if len(name) <= _LONGEST_ID else name[: _LONGEST_ID - 1] + '…'}"


def told_apart(names: Sequence[str]) -> list[str]:
    """Two streets can meet more than once."""
    counts, seen, numbered = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name} ({seen[name]})" if counts[name] > 1 else name)
    return numbered


def centre_of(network: Network, junctions: Sequence[str]) -> XY:
    ends = [
        edge.lanes[0].shape[-1] for name in junctions for edge in network.junctions[name].incoming
    ]
    return round(fmean(x for x, _ in ends), 1), round(fmean(y for _, y in ends), 1)
