"""Keep a record for each vehicle, and count what SUMO reports of collisions and teleports."""

import copy
import functools
import hashlib
from collections.abc import Callable
from typing import Any

from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.records import Arrival, Totals, VehicleRecord
from ocbf_traci.road.network import NOT_MOTORS
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Build, Vehicle

PENDING_PERIOD_S = 1.0

Chooser = Callable[[str], bool]  # asked once for each vehicle that could be a CAV, by its id


def is_cav(settings: Settings, vehicle_id: str) -> bool:
    """A seeded draw for each id. A CAV at one penetration is a CAV at every higher one."""
    if settings.controller == "human":
        return False
    digest = hashlib.blake2b(f"{settings.seed}:{vehicle_id}".encode(), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48 < settings.penetration


class Ledger:
    def __init__(self, sumo: Any, settings: Settings, chooser: Chooser | None = None) -> None:
        self.records: dict[str, VehicleRecord] = {}
        self.totals = Totals()
        self.finished = 0
        self.now = 0.0
        self._sumo = sumo
        self._settings = settings
        self._is_cav = chooser or functools.partial(is_cav, settings)
        self._crashes: set[frozenset[str]] = set()
        self._pending_at = 0.0
        self._teleporting = quick_call(sumo, "getStartingTeleportNumber", "simulation")
        self._colliding = quick_call(sumo, "getCollidingVehiclesNumber", "simulation")

    def announce(self, arrival: Arrival) -> str:
        """Note an arrival at the gate, and give its vType."""
        record = self._record(arrival.id, self._is_cav(arrival.id))
        record.arrival_s = arrival.time_s
        record.origin = self.label(arrival.lane)
        return record.kind

    def identify(self, name: str, build: Build) -> Vehicle:
        """Note a vehicle that has come onto the road, for the first time or after a teleport."""
        record, api = self.records.get(name), self._sumo.vehicle
        if record is None or record.status == "finished":  # an id can be used again
            if record is not None:
                self.records[f"{name}#{record.number}"] = self.records.pop(name)
            record = self._record(name, self._can_be_cav(name, build.vehicle_class))
        if record.status == "never_entered":
            departure = api.getDeparture(name)
            if record.arrival_s is None:
                record.arrival_s = departure - api.getDepartDelay(name)
            record.entry_wait_s = max(0.0, departure - record.arrival_s)
        record.status, record.length_m = "unfinished", build.true_length
        return Vehicle(name, record.number, build, automated=record.kind == "cav")

    def note_controlled(self, vehicle: Vehicle) -> None:
        self.records[vehicle.id].controlled = 1

    def note_gone(self, vehicle: Vehicle, short_of_its_end: bool) -> None:
        arrived = vehicle.id in self._sumo.simulation.getArrivedIDList() and not short_of_its_end
        self.records[vehicle.id].status = "finished" if arrived else "removed"
        self.finished += arrived

    def note_incidents(self) -> None:
        self.totals.teleports += self._teleporting()
        if not self._colliding():
            return
        for collision in self._sumo.simulation.getCollisions():
            pair = frozenset((collision.collider, collision.victim))
            if pair not in self._crashes:  # SUMO repeats one for as long as the bodies overlap
                self._crashes.add(pair)
                records = [self.records[name] for name in pair if name in self.records]
                self.totals.collisions += 1
                self.totals.cav_collisions += any(record.kind == "cav" for record in records)
                for record in records:
                    record.collided = 1

    def note_pending(self) -> None:
        """Vehicles that SUMO cannot insert are demand too."""
        if self.now >= self._pending_at:
            self._pending_at = self.now + PENDING_PERIOD_S
            api = self._sumo.vehicle
            for name in self._sumo.simulation.getPendingVehicles():
                if name not in self.records:
                    self._record(name, self._can_be_cav(name, api.getVehicleClass(name)))

    def label(self, lane_id: str) -> str:
        return self._settings.labels.get(lane_id, lane_id)

    def snapshot(self) -> tuple[dict[str, VehicleRecord], Totals]:
        """The records and totals, with copies of those that may still change."""
        records = {
            name: record if record.status == "finished" else copy.copy(record)
            for name, record in self.records.items()
        }
        for record in records.values():
            if record.status == "never_entered" and record.arrival_s is not None:
                record.entry_wait_s = max(0.0, self.now - record.arrival_s)
        return records, copy.deepcopy(self.totals)

    def _can_be_cav(self, name: str, vehicle_class: str) -> bool:
        if vehicle_class in NOT_MOTORS:
            return False
        types = self._settings.cav_types
        # SUMO renames the type of a vehicle whose parameters were set singly.
        fits = not types or self._sumo.vehicle.getTypeID(name).partition("@")[0] in types
        return fits and self._is_cav(name)

    def _record(self, name: str, automated: bool) -> VehicleRecord:
        record = VehicleRecord(name, len(self.records), "cav" if automated else "human")
        self.records[name] = record
        return record
