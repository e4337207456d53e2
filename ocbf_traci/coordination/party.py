"""A vehicle as its coordinator knows it: the lanes and links that it is going to use."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING

from ocbf_traci.control.orders import Change
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import LONG_M
from ocbf_traci.traffic.vehicle import Vehicle

if TYPE_CHECKING:
    from ocbf_traci.coordination.forecast import Forecast


@dataclass(eq=False, slots=True)
class Wait:
    """A vehicle to be a headway behind by some place. Places are on the follower's odometer."""

    vehicle: Vehicle
    shift: float  # the gap to it is vehicle.x + shift − x
    place: float
    body: float
    name: str = ""  # of the conflict point or the lane change; none for a leader on its lane
    rank: int = 0  # by SUMO's rules: 1 if that vehicle has the right of way, −1 if it gives way
    zips: bool = False  # the two take turns
    line: float = inf  # until the headway is there, the follower must be able to stop here


class Party:
    """A CAV under command, or any other vehicle in the zone, which counts as a human."""

    __slots__ = (
        "agent",
        "change",
        "exit",
        "foes",
        "forecast",
        "human",
        "lanes",
        "link_set",
        "links",
        "orders",
        "passed_over",
        "planned_links",
        "priority",
        "seen",
        "trip",
        "vehicle",
        "waits",
    )
    forecast: Forecast

    def __init__(self, agent: Agent, human: bool, now: float) -> None:
        self.agent, self.vehicle, self.trip, self.orders = (
            agent,
            agent.vehicle,
            agent.trip,
            agent.orders,
        )
        self.human = human
        self.priority = 0.0  # where the order is fixed on entry, a lower one goes first
        self.passed_over = 0
        self.seen = (now, agent.vehicle.v, 0.0)  # a time, its speed and its acceleration then
        self.waits: list[Wait] = []
        self.change: Change | None = None
        self.exit = agent.trip.path.exit
        self.lanes: dict[Lane, float] = {}  # its own and those it will change to, with their starts
        self.links: list[tuple[Link, float]] = []  # with their stop lines: it may take these now
        self.planned_links: list[tuple[Link, float]] = []  # and these after its lane change
        self.link_set: set[Link] = set()
        self.foes: set[Link] = set()

    def intend(self, change: Change | None) -> None:
        """Bring its lanes and links up to date, with this as its next lane change."""
        trip = self.trip
        self.change, self.exit = change, (change or trip).path.exit
        if not self.human:
            self.orders.change = change
        self.lanes = {leg.lane: trip.origin + leg.start for leg in trip.legs}
        self.links = self.planned_links = self._any_links() if self.human else trip.links
        if change:
            self.links = [
                (link, line) for link, line in self.links if line < min(change.last, change.line)
            ]
            self.planned_links = list(self.links)
            for leg in change.path.legs:
                line = change.origin + leg.line
                if line > self.vehicle.x:
                    self.lanes[leg.lane] = change.origin + leg.start
                if leg.link and line >= min(change.last, change.line) and not self.human:
                    self.planned_links.append((leg.link, line))
        self.link_set = {link for link, _ in self.planned_links}
        long = self.vehicle.build.length > LONG_M
        self.foes = {
            conflict.other
            for link in self.link_set
            for conflict in (*link.conflicts, *(link.swept_conflicts if long else ()))
        }

    def meets(self, other: Party) -> bool:
        """Whether the two share a lane or a conflict, so that one must go before the other."""
        return not (
            self.lanes.keys().isdisjoint(other.lanes)
            and self.foes.isdisjoint(other.link_set)
            and other.foes.isdisjoint(self.link_set)
        )

    def is_behind(self, other: Party) -> bool:
        """Whether it cannot get on without driving over the place where the other one is."""
        vehicle = other.vehicle
        if vehicle.queue is None:
            return False
        distance = self.trip.distance_to(vehicle.queue.lane, vehicle.position)
        if distance is None and vehicle.second_lane:
            queue, shadow = vehicle.second_lane
            distance = self.trip.distance_to(queue.lane, shadow.position)
        if distance is None or distance <= 0:
            return False
        change = self.change
        return change is None or self.vehicle.x + distance - vehicle.build.length < change.last

    def limits(self) -> list[tuple[float, float]]:
        """Each place on its way where the speed limit changes, with the new limit."""
        change, cap = self.change, self.agent.ability.speed_cap
        if change is None:
            return self.trip.limits(cap)
        return self.trip.limits(cap, (change.path, change.origin))

    def _any_links(self) -> list[tuple[Link, float]]:
        """Nobody knows a human's route. It may take any link from the first lane with a choice."""
        trip, vehicle_class, links = self.trip, self.vehicle.build.vehicle_class, []
        for leg in trip.legs:
            line = trip.origin + leg.line
            if self.vehicle.x > line and leg.link:
                links.append((leg.link, line))
                continue
            choice = [(link, line) for link in leg.lane.links if vehicle_class in link.classes]
            links += choice
            if len(choice) != 1:
                break
        return links
