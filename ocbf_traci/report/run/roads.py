"""Join a zone's lanes into roads, so that a time-space diagram does not end with SUMO's edge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ocbf_traci.records import AFTER_ZONE_M

_SHARPEST_TURN = math.radians(150)  # more is a turn round

Lane = Mapping[str, Any]  # as in road.json


@dataclass
class Road:
    """One lane and the straightest way on from it. Positions are from where it enters the zone."""

    zone: str
    title: str = ""
    starts_m: dict[int, float] = field(default_factory=dict)  # by the lanes' numbers
    own: list[int] = field(default_factory=list)  # those of the zone that no earlier road has
    zone_end_m: float = 0.0


def zone_roads(road: Mapping[str, Any]) -> list[Road]:
    """Every lane of a zone is on a road. Roads that merge share the lanes after the merge."""
    lanes = {lane["number"]: lane for lane in road["lanes"]}
    fed = {
        number
        for lane in lanes.values()
        for number in lane["next"]
        if number in lanes and lanes[number]["zone"] == lane["zone"]
    }
    places = {zone["id"]: place for place, zone in enumerate(road["zones"])}
    firsts = [lane for lane in lanes.values() if lane["zone"] in places and not lane["internal"]]
    firsts.sort(key=lambda lane: (places[lane["zone"]], lane["number"] in fed, str(lane["label"])))
    roads, covered = [], set[int]()
    for first in firsts:
        if first["number"] not in covered:
            roads.append(_follow(first, lanes, covered))
    return roads


def _follow(first: Lane, lanes: Mapping[int, Lane], covered: set[int]) -> Road:
    road = Road(first["zone"])
    lane: Lane | None = first
    last, start_m = first, -first["zone_from_m"]
    while lane and lane["number"] not in road.starts_m and start_m < road.zone_end_m + AFTER_ZONE_M:
        road.starts_m[lane["number"]] = start_m
        start_m += lane["length_m"]
        if lane["zone"] == road.zone:
            road.zone_end_m = start_m
            if lane["number"] not in covered:
                covered.add(lane["number"])
                road.own.append(lane["number"])
        last = last if lane["internal"] else lane
        lane = _straight_on(lane, lanes)
    road.title = f"Lane {_name(first)}" + ("" if last is first else f" to {last['id']}")
    if street := first.get("street"):
        onward = f" to {last['street']}" if last["street"] not in ("", street) else ""
        road.title = f"{street}, lane {first['index'] + 1}{onward}"
    return road


def _straight_on(lane: Lane, lanes: Mapping[int, Lane]) -> Lane | None:
    onward = [lanes[number] for number in lane["next"] if number in lanes]
    if lane["internal"] or not onward:
        return next(iter(onward), None)

    def turn(way: Lane) -> float:
        while way["internal"] and (after := _straight_on(way, lanes)):
            way = after
        angle = _heading(*way["shape"][:2]) - _heading(*lane["shape"][-2:])
        return abs(math.remainder(angle, math.tau))

    best = min(onward, key=turn)
    return best if turn(best) < _SHARPEST_TURN else None


def _heading(start: list[float], end: list[float]) -> float:
    return math.atan2(end[1] - start[1], end[0] - start[0])


def _name(lane: Lane) -> str:
    return str(lane["id"] if lane["label"] == lane["id"] else f"{lane['label']} ({lane['id']})")
