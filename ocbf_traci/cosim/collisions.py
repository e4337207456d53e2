"""The pairs of vehicles that collide, also where SUMO was told not to look."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any

from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.road.zones import Zone

TOUCHING_M = 0.001


class Collisions:
    """Finds each step's colliding pairs, and warns of SUMO's options that hide some."""

    def __init__(self, sumo: Any, zones: Sequence[Zone]) -> None:
        option = sumo.simulation.getOption
        self._sumo = sumo
        self._colliding = quick_call(sumo, "getCollidingVehiclesNumber", "simulation")
        self._hidden_by = ""
        if options.is_on(option, "ignore-accidents"):
            self._hidden_by = "ignore-accidents"
        elif option("collision.action") == "none":
            self._hidden_by = "collision.action none"
        self.warnings: list[str] = []
        if self._hidden_by:
            self.warnings.append(
                f"The option {self._hidden_by} stops SUMO from looking for collisions. Vehicles "
                "that overlap on a lane are counted all the same, but not those that hit each "
                "other across lanes, as in a junction. Remove the option to count them."
            )
        elif not options.is_on(option, "collision.check-junctions") and any(
            zone.points for zone in zones
        ):
            self.warnings.append(
                "Collisions between lanes that merge or cross in a junction are not counted. To "
                "count them, set SUMO's option collision.check-junctions to true."
            )

    def pairs(self, on_road: Iterable[str]) -> list[frozenset[str]]:
        """Those of this step. A pair comes again for as long as the bodies overlap."""
        if self._hidden_by:
            return list(self._overlaps(on_road))
        if not self._colliding():
            return []
        reported = self._sumo.simulation.getCollisions()
        return [frozenset((each.collider, each.victim)) for each in reported]

    def _overlaps(self, on_road: Iterable[str]) -> Iterator[frozenset[str]]:
        api = self._sumo.vehicle
        lanes = defaultdict(list)
        for name in set(api.getIDList()).intersection(on_road):
            if lane := api.getLaneID(name):  # a parked vehicle has none
                front = api.getLanePosition(name)
                lanes[lane].append((front - api.getLength(name), front, name))
        for bodies in lanes.values():
            for (_, front, one), (rear, _, other) in combinations(sorted(bodies), 2):
                if rear < front - TOUCHING_M and not self._side_by_side(one, other):
                    yield frozenset((one, other))

    def _side_by_side(self, one: str, other: str) -> bool:
        api = self._sumo.vehicle
        apart_m = abs(api.getLateralLanePosition(one) - api.getLateralLanePosition(other))
        return bool(apart_m > (api.getWidth(one) + api.getWidth(other)) / 2 - TOUCHING_M)
