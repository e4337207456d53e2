"""The devices that affect how a vehicle is driven. Only SUMO's driver reacts to them."""

from collections.abc import Iterable
from math import dist
from typing import Any

from ocbf_traci.traffic.vehicle import Vehicle

SIREN_S = 4.0  # before the device's own reach, at the emergency vehicle's speed


def has_device(api: Any, name: str, device: str) -> bool:
    return bool(api.getParameter(name, f"has.{device}.device") == "true")


class Devices:
    """Tracks the vehicles that have a blue light, a take-over device or a friction device."""

    def __init__(self, sumo: Any) -> None:
        self._api = sumo.vehicle
        self._lanes = sumo.lane
        self.navigators: set[Vehicle] = set()  # whose devices can change their routes on the way
        self._carriers: dict[str, set[Vehicle]] = {
            "bluelight": set(),
            "toc": set(),
            "friction": set(),
        }

    @property
    def are_present(self) -> bool:
        return any(self._carriers.values())

    def note(self, vehicle: Vehicle) -> None:
        for device, carriers in self._carriers.items():
            if (vehicle.automated or device == "bluelight") and has_device(
                self._api, vehicle.id, device
            ):
                carriers.add(vehicle)
        if vehicle.automated and self._navigates(vehicle.id):
            self.navigators.add(vehicle)

    def _navigates(self, name: str) -> bool:
        api = self._api
        if has_device(api, name, "taxi") or has_device(api, name, "stationfinder"):
            return True
        # Every trip has this one, if only to find its first route.
        has_it = has_device(api, name, "rerouting")
        return has_it and float(api.getParameter(name, "device.rerouting.period")) > 0

    def forget(self, vehicle: Vehicle) -> None:
        self.navigators.discard(vehicle)
        for carriers in self._carriers.values():
            carriers.discard(vehicle)

    def barred(self, vehicles: Iterable[Vehicle]) -> dict[Vehicle, str]:
        """The CAVs that must be left to SUMO's driver just now, with the reasons."""
        api, carriers, barred = self._api, self._carriers, {}
        for vehicle in carriers["friction"]:
            if vehicle.queue and self._lanes.getFriction(vehicle.lane_id) < 1:
                barred[vehicle] = "slippery"
        sirens = [
            (
                api.getPosition(each.id),
                float(api.getParameter(each.id, "device.bluelight.reactiondist"))
                + SIREN_S * api.getSpeed(each.id),
                each,
            )
            for each in carriers["bluelight"]
        ]
        for vehicle in vehicles if sirens else ():
            if vehicle.automated and vehicle.queue:
                here = api.getPosition(vehicle.id)
                if any(
                    each is not vehicle and dist(here, place) < reach
                    for place, reach, each in sirens
                ):
                    barred[vehicle] = "blue_light"
        for vehicle in carriers["toc"]:
            if api.getParameter(vehicle.id, "device.toc.state") != "AUTOMATED":
                barred[vehicle] = "take_over"
        return barred
