"""What the judge reads of a run: SUMO's trajectories in CSV, and its warnings."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress, count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.judge_demand import BY_CLASS, Body
from testbed.judge_road import Road

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
_INCIDENT = re.compile(
    r"[Vv]ehicle '(?P<name>[^']+)'[;,]? "
    r"(?:[\w ]*collision with (?:vehicle|person) '(?P<other>[^']+)'|waited too long|beyond)"
    r".*time=(?P<time>\d+(?:\.\d+)?)"
)


class Incident(NamedTuple):
    """A collision that SUMO reports, or a teleport if there is no other."""

    time_s: float
    name: str
    other: str


class Persons(NamedTuple):
    """A row for each person on foot and step, in order of person and then of time."""

    names: list[str]
    person: Ints
    step: Ints
    x: Floats
    y: Floats
    angle: Floats
    length: Floats
    width: Floats


@dataclass(frozen=True)
class Trajectories:
    """A row for each vehicle and step, in order of vehicle and then of time."""

    names: list[str]
    lanes: list[str]
    step_s: float
    vehicle: Ints
    step: Ints
    first: NDArray[np.bool_]  # the row where a vehicle first shows
    lane: Ints
    position: Floats  # of the front bumper, along the lane
    x: Floats
    y: Floats
    angle: Floats  # compass degrees
    speed: Floats
    length: Floats
    width: Floats
    braking: Floats  # its type's decel
    emergency_braking: Floats  # its emergencyDecel
    excess_braking: Floats  # beyond that, over the step that led to this row, m/s²
    odometer: Floats  # m; only differences within a vehicle mean anything
    changed_lane: NDArray[np.bool_]
    persons: Persons

    @cached_property
    def starts(self) -> Ints:
        """Each vehicle's first row, and then the number of rows."""
        return np.append(np.flatnonzero(self.first), len(self.step))

    def rows_of(self, vehicle: int) -> Ints:
        return np.arange(self.starts[vehicle], self.starts[vehicle + 1])

    def row_at(self, vehicle: int, step: int) -> int:
        """Its last row up to that step, or its first."""
        own = self.rows_of(vehicle)
        return int(own[max(np.searchsorted(self.step[own], step, "right") - 1, 0)])

    def around(self, row: int, before_s: float, after_s: float = 0.0) -> Ints:
        """The same vehicle's rows."""
        start, end = self.starts[self.vehicle[row] : self.vehicle[row] + 2]
        back, on = (int(np.ceil(span_s / self.step_s)) for span_s in (before_s, after_s))
        return np.arange(max(start, row - back), min(end, row + on + 1))

    def find(self, name: str, time_s: float) -> int:
        """The row of a vehicle or a person, or -1. Persons' rows come after the vehicles'."""
        step, persons = round(time_s / self.step_s), self.persons
        if name in self.names:
            return self.row_at(self.names.index(name), step)
        if name not in persons.names:
            return -1
        own = np.flatnonzero(persons.person == persons.names.index(name))
        return len(self.step) + int(own[np.argmin(np.abs(persons.step[own] - step))])

    def who(self, row: int) -> str:
        if row >= len(self.step):
            return f"the person {self.persons.names[self.persons.person[row - len(self.step)]]}"
        return f"{self.names[self.vehicle[row]]} on {self.lanes[self.lane[row]]}"

    def where(self, row: int) -> str:
        time_s = self.step[row] * self.step_s
        return f"at {time_s:.2f} s {self.who(row)} at {self.position[row]:.1f} m"


def read_trajectories(
    fcd_csv: Path, road: Road, bodies: Mapping[str, Body], step_s: float
) -> Trajectories:
    vehicles: dict[str, int] = defaultdict(count().__next__)
    types: dict[str, int] = defaultdict(count().__next__)
    numbering = {"id": vehicles, "type": types, "lane": road.numbers}
    wanted = ("time", "id", "type", "lane", "pos", "x", "y", "angle", "speed")
    with fcd_csv.open(encoding="utf-8") as file:
        header = [name.partition("_")[2] for name in file.readline().strip().split(";")]
        lines = file.readlines()
    # The first row names the columns, be it a person's or a vehicle's. Only vehicles have a lane.
    laneless = []
    if lines:
        column = header.index("lane")
        has_lane = [";;" not in line and line[-2] != ";" for line in lines]
        for k in np.flatnonzero(np.logical_not(has_lane)):
            cells = lines[k].rstrip("\n").split(";")
            has_lane[k] = bool(cells[column])
            if cells[1] and not has_lane[k]:
                laneless.append(dict(zip(header, cells, strict=False)))
        lines = list(compress(lines, has_lane))
    table = np.empty((0, len(wanted)))
    if lines:
        table = np.loadtxt(
            lines,
            delimiter=";",
            comments=None,
            ndmin=2,
            usecols=[header.index(name) for name in wanted],
            converters={header.index(key): known.__getitem__ for key, known in numbering.items()},
        )
    table = table[np.argsort(table[:, 1], kind="stable")]
    time_s, vehicle, kind, lane, position, x, y, angle, speed = table.T.copy()
    # SUMO renames a type to TYPE@VEHICLE when one vehicle's copy of it is changed.
    sizes = np.array([bodies[name.partition("@")[0]] for name in types]).reshape(-1, 5)
    length, width, braking, emergency_braking, is_articulated = sizes[kind.astype(int)].T
    first, lane = np.diff(vehicle, prepend=-1) != 0, lane.astype(int)
    same_edge = ~first & (road.edges[lane] == np.roll(road.edges[lane], 1))
    along_m = position - np.roll(position, 1)
    changed_lane = same_edge & (lane != np.roll(lane, 1))
    needs_change = cache(road.needs_change)
    for row in np.flatnonzero(~first & ~same_edge):
        changed_lane[row] = needs_change(lane[row - 1], lane[row])
    rows = Trajectories(
        names=list(vehicles),
        lanes=road.lanes,
        step_s=step_s,
        vehicle=vehicle.astype(int),
        step=np.rint(time_s / step_s).astype(int),
        first=first,
        lane=lane,
        position=position,
        x=x,
        y=y,
        angle=angle,
        speed=speed,
        length=length,
        width=width,
        braking=braking,
        emergency_braking=emergency_braking,
        excess_braking=np.where(first, 0.0, np.roll(speed, 1) - speed) / step_s - braking,
        odometer=np.cumsum(np.where(same_edge, along_m, speed * step_s)),
        changed_lane=changed_lane,
        persons=_persons(laneless, table, bodies, step_s),
    )
    for row in np.flatnonzero(is_articulated):
        if (rear := _rear_on_an_earlier_edge(rows, road, row)) is not None:
            angle[row] = np.degrees(np.arctan2(x[row] - rear.real, y[row] - rear.imag))
    return rows


def _rear_on_an_earlier_edge(rows: Trajectories, road: Road, row: int) -> complex | None:
    """SUMO gives an articulated vehicle the heading of its cab. In a turn, the whole body would
    then stick out across the road behind. So it is laid towards its rear, like any other."""
    rear_m, before = rows.odometer[row] - rows.length[row], row
    if rows.position[row] >= rows.length[row]:
        return None
    while rows.odometer[before] > rear_m:
        if rows.first[before] or rows.changed_lane[before]:
            return None
        before -= 1
    pair = [before, before + 1]
    fronts = rows.x[pair] + 1j * rows.y[pair]
    for near, front in zip(pair, fronts, strict=True):
        lane, at_m = rows.lane[near], rows.position[near]
        if 0 <= (position_m := at_m + rear_m - rows.odometer[near]) <= road.lengths[lane]:
            return complex(front) + road.place_on(lane, position_m) - road.place_on(lane, at_m)
    return complex(np.interp(rear_m, rows.odometer[pair], fronts))


def _persons(
    cells: list[dict[str, str]], vehicles: Floats, bodies: Mapping[str, Body], step_s: float
) -> Persons:
    places = [tuple(float(row[key]) for key in ("time", "x", "y")) for row in cells]
    # A passenger is listed at its vehicle's own place.
    aboard = set(map(tuple, vehicles[:, [0, 5, 6]].tolist())) if cells else set()
    names: dict[str, int] = defaultdict(count().__next__)
    table = [
        (names[row["id"]], *place, float(row["angle"]), body.length, body.width)
        for row, place in zip(cells, places, strict=True)
        if place not in aboard
        for body in [bodies.get(row["type"].partition("@")[0], BY_CLASS["pedestrian"])]
    ]
    person, time_s, *more = np.array(sorted(table)).reshape(-1, 7).T
    return Persons(list(names), person.astype(int), np.rint(time_s / step_s).astype(int), *more)


def read_incidents(log: Path) -> list[Incident]:
    """The collisions and teleports among SUMO's warnings."""
    text = log.read_text(encoding="utf-8", errors="replace") if log.exists() else ""
    return [
        Incident(float(found["time"]), found["name"], found["other"] or "")
        for found in _INCIDENT.finditer(text)
    ]
