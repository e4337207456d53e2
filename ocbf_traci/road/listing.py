"""A network's zones as text, for ``inspect``."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ocbf_traci.road.describe import short_approaches
from ocbf_traci.road.model import Network
from ocbf_traci.road.names import street_names
from ocbf_traci.road.zones import Zone, approaches, motor_lanes, outline_zones, usable_length

SCREEN_LINES, SCREEN_COLUMNS = 24, 100
MOST_ROWS = 12
_ID_COLUMNS = 40
_MORE = "Add --zone JUNCTION for one zone's detail, or --json for everything."


def may_fit_a_screen(zones: Sequence[Zone]) -> bool:
    """Whether the detail is worth working out: a zone takes five lines or more."""
    return len(zones) * 5 < SCREEN_LINES and sum(len(zone.junctions) for zone in zones) <= MOST_ROWS


def fits_a_screen(lines: Sequence[str]) -> bool:
    return sum(1 + len(line) // SCREEN_COLUMNS for line in lines) <= SCREEN_LINES


def detail(network: Network, zones: Sequence[Zone], v_max: float, points: bool = True) -> list[str]:
    """Each zone in full. Its geometry must have been found."""
    lines = [] if zones else ["No place in this network can be controlled."]
    for zone in zones:
        ways = (
            f"{edge.id} ({zone.reach[edge.id]:.0f} m x {len(motor_lanes(edge))})"
            for edge in approaches(network, zone)
        )
        lines += [
            f"{zone.id}: {zone.kind}",
            *[f"  Streets          {zone.name}"] * bool(street_names(network, zone.junctions)),
            f"  Junctions        {', '.join(zone.junctions)}",
            f"  Approaches       {', '.join(ways) or 'none: the road is closed'}",
            f"  Usable length    {usable_length(network, zone):.0f} m",
            f"  Conflict points  {len(zone.points)}",
        ]
        for point in zone.points if points else ():
            x, y = point.xy
            lines.append(f"    {point.name} {point.kind} at ({x:z.1f}, {y:z.1f})")
        lines += [f"  Note: {note}" for note in short_approaches(network, zone, v_max)]
    return [*lines, *_left_to_sumo(network), *([] if points else [_MORE])]


def summary(network: Network, zones: Sequence[Zone], v_max: float) -> list[str]:
    """The number of zones of each kind, and a row for some of each. It needs no geometry."""
    kinds = Counter(zone.kind for zone in zones).most_common()
    lines = [
        f"{len(zones):,} {'zone' if len(zones) == 1 else 'zones'}: "
        + ", ".join(f"{kind} {count:,}" for kind, count in kinds),
        "",
        *_table(network, _some_of_each_kind(zones)),
    ]
    if len(zones) > MOST_ROWS:
        lines.append(f"... and {len(zones) - MOST_ROWS:,} more")
    lines.append("")
    if short := [zone.id for zone in zones if short_approaches(network, zone, v_max)]:
        lines.append(_counted("Zones with an approach too short to stop in", short))
    return [*lines, *_left_to_sumo(network), _MORE]


def controlled_junctions(network: Network, signalised: Mapping[str, bool]) -> list[str]:
    """The junctions that would be in zones, if these had a signal or had none."""
    changed = {
        name: replace(network.junctions[name], signalised=has) for name, has in signalised.items()
    }
    zones = outline_zones(replace(network, junctions=network.junctions | changed), 0.0)
    return sorted({name for zone in zones for name in zone.junctions})


def signal_choices(choices: Mapping[str, list[str]]) -> list[str]:
    """What each value of `signals` would control. `choices` has the junctions of each."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for choice, junctions in choices.items():
        alike.setdefault(tuple(junctions), []).append(choice)
    lines = []
    for controlled, words in alike.items():
        count = f"{len(controlled):,} junction{'s' * (len(controlled) != 1)}"
        title = f"--signals {'|'.join(words)} controls {count}"
        added = sorted(set(controlled) - set(choices["keep"]))
        lines.append(_counted(f"{title}, adding", added) if added else title)
    return lines


def _some_of_each_kind(zones: Sequence[Zone]) -> list[Zone]:
    seen: Counter[str] = Counter()
    turns = {}
    for zone in zones:
        seen[zone.kind] += 1
        turns[zone] = seen[zone.kind]
    return sorted(sorted(zones, key=turns.__getitem__)[:MOST_ROWS], key=lambda zone: zone.kind)


def _table(network: Network, zones: Sequence[Zone]) -> list[str]:
    # An id is never cut, because it is there to be copied.
    width = min(_ID_COLUMNS, max(len("Zone"), *(len(zone.id) for zone in zones)))
    return [
        f"{'Zone':{width}}  {'Kind':18}  Junctions  Approaches  Usable length",
        *(
            f"{zone.id:{width}}  {zone.kind:18}  {len(zone.junctions):9}  "
            f"{len(approaches(network, zone)):10}  {usable_length(network, zone):11.0f} m"
            for zone in zones
        ),
    ]


def _left_to_sumo(network: Network) -> list[str]:
    groups = {
        "Signalised, and left to SUMO": [
            name for name in network.signalised if network.junctions[name].left_to_sumo
        ],
        "With pedestrian crossings, and left to SUMO": sorted(
            junction.id
            for junction in network.junctions.values()
            if junction.has_footways and not junction.signalised
        ),
        "Ending a lane that both directions share, and left to SUMO": sorted(
            junction.id for junction in network.junctions.values() if junction.ends_shared_lane
        ),
    }
    return [_counted(title, names) for title, names in groups.items() if names]


def _counted(title: str, names: Sequence[str]) -> str:
    """A title and as many names as fit on its line."""
    for shown in range(min(len(names), SCREEN_COLUMNS), 0, -1):
        rest = f" and {len(names) - shown:,} more" if shown < len(names) else ""
        if len(line := f"{title}: {', '.join(names[:shown])}{rest}") < SCREEN_COLUMNS:
            return line
    return f"{title}: {len(names):,}"
