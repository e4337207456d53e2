"""Seeded arrivals. They depend on the demand and the seed, never on who drives."""

import hashlib
import heapq
import random
from collections.abc import Iterable, Iterator
from itertools import count, pairwise
from math import inf
from pathlib import Path

from ocbf_traci.errors import InputError
from ocbf_traci.records import Arrival
from ocbf_traci.road.model import Network
from ocbf_traci.scenario import circuit
from ocbf_traci.scenario.jitter import shifted
from ocbf_traci.scenario.measured import read_measured
from ocbf_traci.settings import Settings, Stream


def is_cav(settings: Settings, vehicle_id: str) -> bool:
    """A seeded draw for each id. A CAV at one penetration is a CAV at every higher one."""
    if settings.controller == "human":
        return False
    if settings.circuit and vehicle_id.startswith(circuit.PREFIX):
        return circuit.is_automated(settings, vehicle_id)
    for number, stream in enumerate(settings.streams):
        if stream.humans_only and vehicle_id.startswith(_prefix(number)):
            return False
    if settings.penetration == 1:
        return True
    digest = hashlib.blake2b(f"{settings.seed}:{vehicle_id}".encode(), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48 < settings.penetration


def _time_of(arrival: Arrival) -> float:
    return arrival.time_s


def _prefix(stream: int) -> str:
    return f"s{stream + 1}."


class Demand:
    """The routes and arrivals of a generated scenario. Each iteration gives the same arrivals."""

    def __init__(self, settings: Settings, network: Network) -> None:
        for stream in settings.streams:
            _check_stream(stream, settings, network)
        self._settings = settings
        starts = circuit.starts_of(settings, network) if settings.circuit else []
        routes = [route for stream in settings.streams for route in stream.routes]
        edges = dict.fromkeys([*routes, *(start.route for start in starts)])
        self.route_ids = {route: f"route{number}" for number, route in enumerate(edges)}
        self._placed = [
            Arrival(name, 0.0, lane, 0.0, self.route_ids[route], position_m)
            for name, lane, position_m, route in starts
        ]
        self._measured = self._replay(Path(settings.arrivals)) if settings.arrivals else None
        self.end_s = settings.duration or (self._measured[-1].time_s if self._measured else 0.0)

    def __iter__(self) -> Iterator[Arrival]:
        if self._measured is not None:
            return iter(self._measured)
        streams: list[Iterable[Arrival]] = list(
            map(self._drawn, range(len(self._settings.streams)))
        )
        if self._settings.departure_jitter:
            streams = [sorted(stream, key=_time_of) for stream in streams]
        return heapq.merge(self._placed, *streams, key=_time_of)

    def _drawn(self, number: int) -> Iterator[Arrival]:
        settings = self._settings
        stream = settings.streams[number]
        rate_per_s = stream.rate_vph * settings.demand_scale / 3600
        if rate_per_s == 0:
            return
        generator = random.Random(f"arrivals {settings.seed} {number}")
        speeds = stream.entry_speed or settings.entry_speed
        time_s = 0.0
        for index in count():
            if stream.timing == "even":
                time_s = index / rate_per_s
            else:
                time_s += generator.expovariate(rate_per_s)
            if time_s >= self.end_s:
                return
            speed = min(round(generator.uniform(*speeds), 3), speeds[1])
            route = self._route(stream, generator)
            name = f"{_prefix(number)}{index}"
            if stream.timing == "even":
                time_s = shifted(settings, name, time_s, 0, self.end_s)
            yield Arrival(name, round(time_s, 3), stream.lane, speed, route)

    def _replay(self, path: Path) -> list[Arrival]:
        settings = self._settings
        streams = {stream.lane: stream for stream in settings.streams}
        lanes = {label: lane for lane, label in settings.labels.items() if lane in streams}
        rows = read_measured(path, lanes | {lane: lane for lane in streams}, settings.v_max)
        if settings.duration is not None and rows[0].time_s >= settings.duration:
            raise InputError(
                f"{path}: the first arrival is at {rows[0].time_s:g} s, and duration is "
                f"{settings.duration:g} s. Count the times from 0, or raise duration."
            )
        generator = random.Random(f"routes {settings.seed}")
        end_s = settings.duration or inf
        arrivals = (
            Arrival(name, shifted(settings, name, time_s, 0, end_s), lane, speed, route)
            for name, time_s, lane, speed in rows
            if time_s < end_s
            for route in [self._route(streams[lane], generator)]
        )
        return sorted(arrivals, key=_time_of)

    def _route(self, stream: Stream, generator: random.Random) -> str:
        [route] = generator.choices(list(stream.routes), list(stream.routes.values()))
        return self.route_ids[route]


def _check_stream(stream: Stream, settings: Settings, network: Network) -> None:
    lane = network.lanes.get(stream.lane)
    if lane is None or lane.internal:
        real = [other.id for other in network.lanes.values() if not other.internal]
        raise InputError(
            f"streams: the network has no lane {stream.lane!r}. Use one of {', '.join(real[:30])}."
        )
    fastest = (stream.entry_speed or settings.entry_speed)[1]
    if not settings.arrivals and fastest > lane.speed + 1e-3:
        raise InputError(
            f"entry_speed: {fastest:g} m/s is above the limit of lane {lane.id}, "
            f"{lane.speed:g} m/s. Lower entry_speed."
        )
    for route in stream.routes:
        edges = route.split()
        if edges[:1] != [lane.edge]:
            raise InputError(
                f"streams: the route {route!r} of lane {lane.id} must start with {lane.edge}."
            )
        for before, after in pairwise(edges):
            edge = network.edges.get(after)
            if edge is None or edge.start != network.edges[before].end:
                raise InputError(
                    f"streams: in the route {route!r}, no edge {after!r} follows {before!r}. "
                    "List the route's edges in order, separated by spaces."
                )
