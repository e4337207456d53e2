"""The trips on a map: drawn by SUMO's randomTrips, or fitted to counts by its routeSampler."""

import math
import shutil
import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ocbf_traci.errors import InputError
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import motor_lanes
from ocbf_traci.scenario.counts import Count, read_counts
from ocbf_traci.scenario.programs import call_tool
from ocbf_traci.scenario.validation import MAX_VEHICLES
from ocbf_traci.scenario.xmlfile import read_xml, write_xml
from ocbf_traci.settings import Settings

TRIPS = "trips.rou.xml"
USUAL_VPH_FOR_A_LANE_KM = 6.0  # the wizard's
LEAST_VPH = 300.0
CANDIDATES_FOR_AN_EDGE, FEWEST_CANDIDATES, MOST_CANDIDATES = 4, 500, 5000
SHORTEST_TRIP_M = 300.0
GOOD_GEH = 5.0  # the usual bound of this statistic, for a count that is met
_NET, _CANDIDATES = "map.net.xml", "candidates.rou.xml"
_DEPARTING = 'departLane="best" departSpeed="avg"'


@contextmanager
def trips_on(net: Path, network: Network, settings: Settings) -> Iterator[tuple[Path, list[str]]]:
    """A route file that lasts for the block, and warnings about it."""
    assert settings.duration is not None
    with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as name:
        folder, warnings = Path(name), []
        shutil.copyfile(net, folder / _NET)
        if settings.counts:
            counts = read_counts(Path(settings.counts), network)
            _fit(folder, network, counts, settings)
            warnings = _misfits(counts, folder / TRIPS, settings.duration)
        else:
            vph = settings.trips_vph or usual_vph(network)
            _draw(folder, TRIPS, network, vph * settings.duration / 3600, settings)
        yield folder / TRIPS, warnings


def usual_vph(network: Network) -> float:
    lanes_m = sum(lane.length for edge in network.edges.values() for lane in motor_lanes(edge))
    return max(LEAST_VPH, USUAL_VPH_FOR_A_LANE_KM * lanes_m / 1000)


def _draw(folder: Path, name: str, network: Network, trips: float, settings: Settings) -> None:
    if trips > MAX_VEHICLES:
        raise InputError(
            f"This demand brings about {trips:,.0f} trips, and the limit for one run is "
            f"{MAX_VEHICLES:,}. Lower trips_vph or duration."
        )
    assert settings.duration is not None
    xs, ys = zip(*(lane.shape[0] for lane in network.lanes.values()), strict=True)
    shortest_m = min(SHORTEST_TRIP_M, math.hypot(max(xs) - min(xs), max(ys) - min(ys)) / 4)
    options = {
        "net-file": _NET,
        "output-trip-file": "drawn.xml",
        "route-file": name,
        "end": settings.duration,
        "period": settings.duration / max(1, round(trips)),
        "seed": settings.seed % 2**31,
        "fringe-factor": 5,
        "min-distance": shortest_m,
        "trip-attributes": _DEPARTING,
    }
    switches = ["--lanes", "--validate", "--remove-loops", "--random-depart"]
    error = call_tool("randomTrips.py", [*_words(options), *switches], folder)
    if error or not (folder / name).is_file() or read_xml(folder / name).find("vehicle") is None:
        raise InputError(
            f"No trip can be made on {settings.osm}: {error or 'its roads do not connect'}. "
            "Export a larger area."
        )


def _fit(folder: Path, network: Network, counts: list[Count], settings: Settings) -> None:
    assert settings.duration is not None
    candidates = CANDIDATES_FOR_AN_EDGE * len(network.edges)
    candidates = min(MOST_CANDIDATES, max(FEWEST_CANDIDATES, candidates))
    _draw(folder, _CANDIDATES, network, candidates, settings)
    options = {"route-files": _CANDIDATES, "output-file": TRIPS, "attributes": _DEPARTING}
    for option, tag in (("edgedata-files", "edge"), ("turn-files", "edgeRelation")):
        root = ET.Element("data")
        interval = ET.SubElement(root, "interval", id="all", begin="0", end=str(settings.duration))
        for edge, to, vph in counts:
            vehicles = str(round(vph * settings.duration / 3600))
            if to and tag == "edgeRelation":
                ET.SubElement(interval, tag, {"from": edge, "to": to, "count": vehicles})
            elif not to and tag == "edge":
                ET.SubElement(interval, tag, id=edge, entered=vehicles)
        if len(interval):
            write_xml(folder / f"{tag}.xml", root)
            options[option] = f"{tag}.xml"
    error = call_tool("routeSampler.py", _words(options | {"seed": settings.seed % 2**31}), folder)
    if error or read_xml(folder / TRIPS).find("vehicle") is None:
        raise InputError(
            f"No trips fit the counts in {settings.counts}: {error or 'no route passes them'}. "
            "Count roads that lead through the map, or raise duration."
        )


def _misfits(counts: list[Count], routes: Path, duration_s: float) -> list[str]:
    trips = [f" {each.attrib['edges']} " for each in read_xml(routes).iter("route")]
    missed = []
    for edge, to, vph in counts:
        way = f" {edge} {to} " if to else f" {edge} "
        fitted_vph = sum(way in each for each in trips) * 3600 / duration_s
        if 2 * (fitted_vph - vph) ** 2 > GOOD_GEH**2 * (fitted_vph + vph):
            missed.append(f"{' to '.join(way.split())} has {fitted_vph:.0f} for {vph:.0f}")
    if not missed:
        return []
    return [
        f"The trips miss {len(missed)} of {len(counts)} counts by a GEH of over {GOOD_GEH:g}, in "
        f"vehicles/h: {'; '.join(missed[:3])}. Check that the counts agree with each other."
    ]


def _words(options: dict[str, object]) -> list[str]:
    return [f"--{name}={value}" for name, value in options.items()]
