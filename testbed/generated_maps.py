"""Seeded street maps in OpenStreetMap's format, as messy as real ones, and their import.

They have skew and staggered junctions, dual carriageways whose junctions netconvert joins,
one-way streets, turn lanes that begin a few metres before a junction, and slip roads.
"""

import cmath
import math
import random
import subprocess
import xml.etree.ElementTree as ET
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from ocbf_traci.scenario.programs import environment, program
from testbed.judge_road import Road

METRES_PER_DEGREE = 111_320  # in both directions, since the map lies near the equator
DRAWS = 30
Tags = dict[str, object]


class Map:
    """Places are complex numbers, in metres east and north."""

    def __init__(self) -> None:
        self.nodes: dict[complex, Tags] = {}
        self.ways: list[tuple[list[complex], Tags]] = []

    def way(self, places: list[complex], tags: Tags) -> None:
        for place in places:
            self.nodes.setdefault(place, {})
        self.ways.append((places, tags))

    def write(self, path: Path, mirrored: bool) -> None:
        root = ET.Element("osm", version="0.6")
        ids = {place: str(number) for number, place in enumerate(self.nodes, 1)}
        for place, tags in self.nodes.items():
            degrees = (place.conjugate() if mirrored else place) / METRES_PER_DEGREE + (9 + 1j)
            at = {"lat": f"{degrees.imag:.7f}", "lon": f"{degrees.real:.7f}"}
            _tag(ET.SubElement(root, "node", at, id=ids[place]), tags)
        for number, (places, tags) in enumerate(self.ways, 1):
            way = ET.SubElement(root, "way", id=str(number))
            for place in places:
                ET.SubElement(way, "nd", ref=ids[place])
            _tag(way, tags)
        ET.indent(root)
        ET.ElementTree(root).write(path, encoding="utf-8")


def _tag(element: ET.Element, tags: Tags) -> None:
    for key, value in tags.items():
        ET.SubElement(element, "tag", k=key, v=str(value))


def _street_tags(rng: random.Random) -> Tags:
    kind = rng.choice(("secondary", "tertiary", "tertiary", "residential", "residential"))
    tags: Tags = {"highway": kind, "maxspeed": 30 if kind == "residential" else 50}
    if rng.random() < 0.25:
        return tags | {"oneway": "yes", "lanes": rng.choice((1, 2, 2, 3))}
    return tags | {"lanes": 4 if kind == "secondary" else 2}


def _with_turn_lane(tags: Tags, rng: random.Random) -> Tags:
    """One more lane in the way's own direction."""
    lanes, is_one_way = int(str(tags["lanes"])), "oneway" in tags
    own = lanes if is_one_way else lanes // 2
    through = ["through"] * (own - 1)
    turns = rng.choice((["left", *through, "through;right"], ["left;through", *through, "right"]))
    if is_one_way:
        return tags | {"lanes": lanes + 1, "turn:lanes": "|".join(turns)}
    sides = {"lanes:forward": own + 1, "lanes:backward": own}
    return tags | sides | {"lanes": lanes + 1, "turn:lanes:forward": "|".join(turns)}


def _block(town: Map, start: complex, end: complex, tags: Tags, rng: random.Random) -> complex:
    """A street from one junction to the next. Gives a place near its middle."""
    length_m = abs(end - start)
    along = (end - start) / length_m
    if length_m < 50:
        town.way([start, end], tags)
        return start
    bend_m = 0 if tags["highway"] == "primary" else rng.choice((0, 1, 1)) * rng.uniform(-5, 5)
    middle = (start + end) / 2 + 1j * along * bend_m
    if rng.random() < 0.55:
        town.way([start, middle, end], tags)
        return middle
    # The turn lane begins a little before the junction, and a second may begin just after it.
    widens = end - along * rng.uniform(12, min(45, length_m / 2 - 5))
    town.way([start, middle, widens], tags)
    tags = _with_turn_lane(tags, rng)
    if "oneway" in tags and abs(end - widens) > 22 and rng.random() < 0.6:
        again = widens + along * rng.uniform(3, 10)
        town.way([widens, again], {key: tags[key] for key in tags if key != "turn:lanes"})
        widens, tags = again, _with_turn_lane(tags, rng)
    town.way([widens, end], tags)
    return middle


def draw_map(rng: random.Random) -> Map:
    town, skew = Map(), cmath.rect(1, math.radians(90 + rng.uniform(-30, 30)))
    columns, rows = rng.choice(((2, 1), (2, 2), (3, 1), (3, 2)))
    xs, ys = [0.0], [0.0]
    for steps, count in ((xs, columns), (ys, rows)):
        for _ in range(count + 1):
            steps.append(steps[-1] + rng.uniform(70, 170))
    # The outermost places are the ends of the streets.
    at = {
        (i, j): x + y * skew + complex(rng.uniform(-10, 10), rng.uniform(-10, 10))
        for (i, x), (j, y) in product(enumerate(xs), enumerate(ys))
    }
    dual = rng.randint(1, rows) if rng.random() < 0.5 else 0
    apart = skew * rng.uniform(9, 16)
    crossings = {key: [place, place + apart][: 1 + (key[1] == dual)] for key, place in at.items()}
    staggered = {
        key: at[key] + (at[key[0] + 1, key[1]] - at[key]) * rng.uniform(0.06, 0.2)
        for key in product(range(1, columns + 1), range(1, rows + 1))
        if key[1] != dual and rng.random() < 0.25
    }
    middles = {}
    for j in range(1, rows + 1):
        keys, tags = [(i, j) for i in range(columns + 2)], _street_tags(rng)
        if j == dual:
            tags = {"highway": "primary", "oneway": "yes", "lanes": 2, "maxspeed": 60}
            for start, end in pairwise(reversed(keys)):
                _block(town, at[start] + apart, at[end] + apart, tags, rng)
        for start, end in pairwise(keys):
            if start in staggered:
                town.way([at[start], staggered[start]], tags)
            middles[end] = _block(town, staggered.get(start, at[start]), at[end], tags, rng)
    for i in range(1, columns + 1):
        tags = _street_tags(rng)
        for j in range(rows + 1):
            start, end = staggered.get((i, j), crossings[i, j][-1] if j else at[i, j]), at[i, j + 1]
            if j == dual > 0:
                town.way(crossings[i, j], tags)
            middle = _block(town, start, end, tags, rng)
            if j < rows and rng.random() < 0.15:
                slip = [middles[i, j + 1], (middles[i, j + 1] + middle + end) / 3, middle]
                town.way(slip, {"highway": "tertiary_link", "oneway": "yes", "lanes": 1})
    # The first junction never has a signal, so that there is something to control.
    for key in list(product(range(1, columns + 1), range(1, rows + 1)))[1:]:
        if rng.random() < 0.25:
            for place in crossings[key]:
                town.nodes[place]["highway"] = "traffic_signals"
    return town


def write_map(rng: random.Random, path: Path) -> None:
    """Import a new map as a network, drawing again while netconvert lays roads over each other."""
    for _ in range(DRAWS):
        _import(draw_map(rng), rng, path)
        if not roads_overlap(Road(path)):
            return
    raise RuntimeError(f"could not draw a sound map for {path}")


def roads_overlap(road: Road) -> bool:
    """Outside its junctions SUMO lets such vehicles drive through each other, whoever drives."""
    places, lanes, from_end_m = [], [], []
    for lane, shape in enumerate(road.shapes):
        along_m = np.append(0, np.cumsum(np.abs(np.diff(shape))))
        at_m = np.linspace(0, along_m[-1], int(along_m[-1] / 1.5) + 2)
        places.append(np.interp(at_m, along_m, shape))
        lanes.append(np.full(len(at_m), lane))
        from_end_m.append(np.minimum(at_m, at_m[::-1]))
    place, lane, inside_m = map(np.concatenate, (places, lanes, from_end_m))
    between_junctions = ~road.is_internal[lane] & (inside_m > 2.6)
    for edge in set(road.edges[lane[between_junctions]]):
        own = road.edges[lane] == edge
        if np.abs(place[own & between_junctions, None] - place[~own]).min() < 2.2:
            return True
    return False


def _import(town: Map, rng: random.Random, path: Path) -> None:
    """With the options that SUMO's own wizard uses."""
    is_left_hand = rng.random() < 0.2
    town.write(path.with_name("map.osm"), mirrored=is_left_hand)
    options = ["--geometry.remove", "--ramps.guess", "--tls.discard-simple", "--tls.join"]
    options += ["--lefthand"] * is_left_hand
    for chance, option in ((0.8, "--junctions.join"), (0.7, "--osm.turn-lanes")):
        options += [option] * (rng.random() < chance)
    options.append(rng.choice(("--no-turnarounds", "--no-turnarounds.except-deadend")))
    command = [program("netconvert"), "--osm-files=map.osm", "--xml-validation=never", *options]
    done = subprocess.run(
        [*command, "-o", path.name],
        cwd=path.parent,
        env=environment(),
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"could not build {path}: {done.stderr}")
