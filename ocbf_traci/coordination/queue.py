"""The vehicles of one zone, as its coordinator and that coordinator's policies know them."""

from collections.abc import Sequence

from ocbf_traci.control.profiles import Profile, optimal_acceleration
from ocbf_traci.coordination.changes import Option, needed_change, options_of
from ocbf_traci.coordination.forecast import Forecaster
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.road.paths import Path
from ocbf_traci.road.zones import Zone
from ocbf_traci.safety.traversal import LaneChange, Scene, Traversal
from ocbf_traci.traffic.vehicle import Vehicle

JOINER_HASTE = 2.0  # a slow vehicle on an acceleration lane costs those behind it time too


class ZoneQueue:
    """Holds each vehicle's entry, and notes whom a change affects."""

    def __init__(self, zone: Zone, scene: Scene, time_weight: float) -> None:
        self.zone = zone
        self.scene = scene
        self.time_weight = time_weight  # the β with which its CAVs drive
        self.forecaster = Forecaster(scene)
        self.entries: dict[Vehicle, QueueEntry] = {}
        self.cavs: list[QueueEntry] = []  # each after those that it stays behind
        self.humans: dict[Vehicle, Traversal] = {}  # whoever the plugin does not drive
        self.affected: dict[QueueEntry, None] = {}  # by an event since the last order was made
        self.rerouted: list[Traversal] = []  # given another path since they were admitted

    @property
    def is_mixed(self) -> bool:
        return self.zone in self.scene.mixed

    def affect_all(self) -> None:
        self.affected = dict.fromkeys(self.cavs)

    def free(self, entry: QueueEntry) -> Profile:
        """Its motion on an empty road."""
        if entry.is_human:
            return self.forecaster.of(entry.vehicle).free
        return entry.free(self.scene.now)

    def intend(self, entry: QueueEntry, change: LaneChange | None) -> None:
        """Set a CAV's next lane change. With none given, it is the one that its route needs."""
        traversal, sweeps = entry.traversal, self.scene.sweeps
        change = change or needed_change(traversal, sweeps, False)
        weight = self.time_weight * (JOINER_HASTE if change and change.required else 1.0)
        traversal.speeding_up = optimal_acceleration(weight, traversal.limits.u_max)
        entry.intend(change, sweeps)
        traversal.look_again()
        self.affected[entry] = None
        if not all(each.is_final for each in entry.reservations):
            traversal.assignment.void_before = self.scene.now

    def options(self, entry: QueueEntry, paths: Sequence[Path], run_up: float) -> list[Option]:
        return options_of(entry, paths, self.cavs, self.scene.sweeps, run_up, self.is_mixed)

    def take(self, entry: QueueEntry, option: Option) -> None:
        path, change = option
        if path is not entry.trip.path:
            entry.trip.follow(path, self.scene.queues)
        elif change is entry.change:
            return
        self.intend(entry, change)

    def reroute(self, entry: QueueEntry, option: Option) -> None:
        """Go back on the lane that a CAV was given."""
        self.take(entry, option)
        self.rerouted.append(entry.traversal)

    def enter_humans(self) -> None:
        """Bring their entries up to the lanes that they are on."""
        for vehicle, traversal in self.humans.items():
            entry = self.entries.get(vehicle)
            if vehicle.queue is None or vehicle.queue.lane not in traversal.trip.path.places:
                self.entries.pop(vehicle, None)  # it has taken a way that nobody foresaw
            elif entry is None or entry.legs is not traversal.trip.legs:
                entry = self.entries.setdefault(vehicle, QueueEntry(traversal, is_human=True))
                entry.intend(needed_change(traversal, self.scene.sweeps, True), self.scene.sweeps)

    def sort(self) -> None:
        """Put each CAV after those that it stays behind, so that it can plan with their plans."""
        left = {each.vehicle: each for each in self.cavs}
        entries, self.cavs = self.cavs, []
        for entry in entries:
            if left.pop(entry.vehicle, None):
                self._add_after_leaders(entry, left)

    def _add_after_leaders(self, entry: QueueEntry, left: dict[Vehicle, QueueEntry]) -> None:
        for vehicle in (entry.trip.leader, *entry.stays_behind()) if left else ():
            if vehicle in left:
                self._add_after_leaders(left.pop(vehicle), left)
        self.cavs.append(entry)
