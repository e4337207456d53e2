"""Keep a record for each vehicle, and count what SUMO reports of collisions and teleports."""

import copy
import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from ocbf_traci.cosim.backend import mixed_versions, sumo_version
from ocbf_traci.cosim.devices import has_device
from ocbf_traci.cosim.fuel import Consumed, FuelMeter
from ocbf_traci.cosim.incidents import Collisions, Removals, Teleports
from ocbf_traci.cosim.route_files import NO_FILES, RouteFileAttributes
from ocbf_traci.records import Arrival, Totals, VehicleRecord, ZoneTotals
from ocbf_traci.results.capacity import Loading
from ocbf_traci.results.notices import why_no_zone
from ocbf_traci.results.vehicle_table import VehicleTable
from ocbf_traci.road.model import Network
from ocbf_traci.road.names import centre_of
from ocbf_traci.road.network import NOT_MOTORS
from ocbf_traci.road.zones import Zone, bottleneck_among
from ocbf_traci.scenario.arrivals import is_cav
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle, VehicleType

PENDING_PERIOD_S = 1.0
ANSWERABLE_S = 60.0  # for a collision, after a handover that the plugin chose
CLOCK_DIGITS = 3  # SUMO counts whole milliseconds

Chooser = Callable[[str], bool]  # asked once for each vehicle that could be a CAV, by its id


class VehicleRecords:
    """One record for each vehicle of a run, from its wish to depart to its arrival.

    `by_id` has those that may still change. The rest are only rows of `table`.
    """

    def __init__(
        self,
        sumo: Any,
        network: Network,
        zones: Sequence[Zone],
        settings: Settings,
        chooser: Chooser | None = None,
        files: RouteFileAttributes = NO_FILES,
    ) -> None:
        self.by_id: dict[str, VehicleRecord] = {}
        self.table = VehicleTable()
        self.totals = Totals(no_zone="" if zones else why_no_zone(network))
        self.totals.bottleneck = bottleneck_among(zones, settings.bottleneck) if zones else None
        for zone in zones:
            centre = centre_of(network, zone.junctions)
            self.totals.zones[zone.id] = ZoneTotals(zone.name, zone.kind, centre)
            edges = (network.edges[name] for name in zone.starts)
            self.totals.streets |= {edge.id: edge.name for edge in edges if edge.name}
        self.totals.begin_s = sumo.simulation.getTime()
        self.totals.sumo_version = sumo_version(sumo)
        self.fuel = FuelMeter(sumo)
        self._collisions = Collisions(sumo, zones)
        self._teleports = Teleports(sumo)
        self._removals = Removals(sumo, network, self._teleports, files)
        self.totals.warnings += mixed_versions(self.totals.sumo_version) + self._collisions.warnings
        self.finished = 0
        self.now = 0.0
        self._sumo = sumo
        self._settings = settings
        self._driven = files.driven
        self._is_cav = chooser or functools.partial(is_cav, settings)
        self._loading = Loading(network, zones, settings)
        self._on_road: dict[str, Vehicle] = {}
        self._away: dict[str, Consumed] = {}  # teleporting or jumping, with what they used so far
        self._news_s: float | None = None  # when SUMO was last asked about the step
        self._teleported_s: dict[str, float] = {}  # when each last was
        self._arrived_early: set[str] = set()  # in the first half of a step
        self._fuel_read_s = sumo.simulation.getTime() - sumo.simulation.getDeltaT()
        self._crashes: set[frozenset[str]] = set()
        self._pending_at = 0.0

    def announce(self, arrival: Arrival) -> str:
        """Note an arrival at the start of its lane, and give its vType."""
        record = self._record(arrival.id, self._is_cav(arrival.id))
        record.arrival_s = arrival.time_s
        record.origin = self.label(arrival.lane)
        self._loading.add(record.number, arrival.time_s, self._sumo.route.getEdges(arrival.route))
        return record.kind

    def identify(self, name: str, vtype: VehicleType) -> Vehicle:
        """Note a vehicle that has come onto the road, for the first time or after a teleport."""
        if name in self._on_road:  # it was put down in the step in which it vanished
            self.note_gone(self._on_road[name], short_of_its_end=False)
        record, api = self.by_id.get(name), self._sumo.vehicle
        if record and record.status != "never_entered" and name not in self._away:
            self.retire(name)
            record = None
        if record is None:
            record = self._record(name, self._can_be_cav(name, vtype.vehicle_class))
        if record.status == "never_entered":
            departure = api.getDeparture(name)
            if record.arrival_s is None:
                record.arrival_s = round(departure - api.getDepartDelay(name), CLOCK_DIGITS)
            record.entry_wait_s = max(0.0, departure - record.arrival_s)
            self._loading.add(
                record.number, record.arrival_s, self._driven(name, api.getRoute(name))
            )
        self._removals.watch(name)
        record.status, record.length_m = "unfinished", vtype.length
        record.electric = int(self.fuel.start(name, self._away.pop(name, Consumed())).is_electric)
        self._on_road[name] = Vehicle(name, record.number, vtype, automated=record.kind == "cav")
        return self._on_road[name]

    def note_fuel(self, names: Iterable[str]) -> None:
        self.fuel.read(names, self.now - self._fuel_read_s)
        self._fuel_read_s = self.now

    def note_controlled(self, vehicle: Vehicle) -> None:
        self.by_id[vehicle.id].controlled = 1

    def note_gone(self, vehicle: Vehicle, short_of_its_end: bool) -> None:
        """It has arrived or was removed, or it teleports and `identify` will meet it again."""
        name, record = vehicle.id, self.by_id[vehicle.id]
        if self._on_road[name] is not vehicle:  # it has been met again already
            return
        self.note_incidents()
        del self._on_road[name]
        consumed, route = self.fuel.stop(name), self._removals.forget(name)
        if name not in (*self._arrived_early, *self._sumo.simulation.getArrivedIDList()):
            api = self._sumo.vehicle
            if name in (*api.getTeleportingIDList(), *api.getIDList()):
                self._away[name] = consumed
            else:  # by a TraCI client, between two steps
                record.status = "removed"
        elif (
            short_of_its_end
            or self.was_just_teleported(name)  # beyond its route's end
            or self._removals.took(vehicle, route, bool(record.collided), self.now)
        ):
            record.status = "removed"
        else:
            assert record.arrival_s is not None
            record.status = "finished"
            record.trip_fuel_ml = 0.0 if record.electric else consumed.used
            record.trip_electricity_wh = consumed.used if record.electric else None
            record.trip_co2_g = consumed.co2_mg / 1000
            record.trip_time_s = round(self.now - record.arrival_s, CLOCK_DIGITS)
            self.finished += 1

    def retire(self, name: str) -> None:
        """Free an id for another vehicle. The old one keeps its row."""
        if record := self.by_id.pop(name, None):
            self.by_id[f"{name}#{record.number}"] = record
            if self._away.pop(name, None) is not None:
                record.status = "removed"
            self._forget(name)

    def pack_finished(self) -> None:
        """Move those that have left to the table. Their passages must have been measured."""
        # The next vehicle at a conflict point can still give them a post-encroachment time.
        awaited = {each.record.number for at in self.totals.occupations.values() for each in at}
        for name, record in list(self.by_id.items()):
            if record.status in ("finished", "removed") and record.number not in awaited:
                self.table.update(self.by_id.pop(name))
                self._loading.settle(record.number)
                self._forget(name)

    def note_half_step(self) -> None:
        """After ``executeMove``, whose news the rest of the step wipes out."""
        self._arrived_early = set(self._sumo.simulation.getArrivedIDList())
        self._read_news()

    def note_idle(self) -> None:
        """Those still on the road wait for a passenger, and none is left to come."""
        for name in self._on_road:
            self.by_id[name].status = "idle"

    def note_incidents(self) -> None:
        if self._news_s != self.now:
            self._news_s = self.now
            self._removals.read()
            self._read_news()

    def note_pending(self) -> None:
        """Vehicles that SUMO cannot insert are demand too."""
        if self.now >= self._pending_at:
            self._pending_at = self.now + PENDING_PERIOD_S
            api = self._sumo.vehicle
            for name in self._sumo.simulation.getPendingVehicles():
                if name not in self.by_id:
                    record = self._record(name, self._can_be_cav(name, api.getVehicleClass(name)))
                    wish_s = self._sumo.simulation.getTime() - api.getDepartDelay(name)
                    self._loading.add(record.number, wish_s, self._driven(name, api.getRoute(name)))

    def was_just_teleported(self, name: str) -> bool:
        return self._teleported_s.get(name) == self.now

    def label(self, lane_id: str) -> str:
        return self._settings.labels.get(lane_id, lane_id)

    def snapshot(self) -> tuple[dict[str, VehicleRecord], Totals]:
        """Copies of the records that may still change, and of the totals."""
        records = {name: copy.copy(record) for name, record in self.by_id.items()}
        for record in records.values():
            if record.status == "never_entered" and record.arrival_s is not None:
                record.entry_wait_s = max(0.0, self.now - record.arrival_s)
        self.totals.overload = self._loading.worst_overload()
        # Occupations lead to the records themselves, which a snapshot must not change.
        return records, copy.deepcopy(replace(self.totals, occupations={}))

    def _forget(self, name: str) -> None:
        """So that the next vehicle with this id starts afresh."""
        self._arrived_early.discard(name)
        self._crashes = {pair for pair in self._crashes if name not in pair}

    def _read_news(self) -> None:
        for name in self._teleports.read(self.now):
            if name in self.by_id:
                self.by_id[name].teleports += 1
                self._teleported_s[name] = self.now
        self.totals.teleports = self._teleports.count
        if self._away:  # a teleport can run off the end of a route
            for name in self._away.keys() & set(self._sumo.simulation.getArrivedIDList()):
                del self._away[name]
                self.by_id[name].status = "removed"
        for pair in self._collisions.pairs(self._on_road):
            if pair not in self._crashes:
                self._crashes.add(pair)
                records = [self.by_id[name] for name in pair if name in self.by_id]
                self.totals.collisions += 1
                self.totals.cav_collisions += any(record.kind == "cav" for record in records)
                self.totals.controlled_collisions += any(
                    each.driver.sets_speed or self.now <= each.handed_over_at + ANSWERABLE_S
                    for each in filter(None, map(self._on_road.get, pair))
                )
                for record in records:
                    record.collided = 1

    def _can_be_cav(self, name: str, vehicle_class: str) -> bool:
        if vehicle_class in NOT_MOTORS:
            return False
        types, api = self._settings.cav_types, self._sumo.vehicle
        if types:  # SUMO renames the type of a vehicle whose parameters were set singly
            return api.getTypeID(name).partition("@")[0] in types and self._is_cav(name)
        is_urgent = vehicle_class == "emergency" or has_device(api, name, "bluelight")
        return not is_urgent and self._is_cav(name)

    def _record(self, name: str, automated: bool) -> VehicleRecord:
        record = VehicleRecord(name, self.table.add_row(), "cav" if automated else "human")
        self.by_id[name] = record
        return record
