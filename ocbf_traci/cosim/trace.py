"""Stream a thinned record of every vehicle's motion, from which the report is drawn."""

from collections.abc import Mapping
from functools import cache
from typing import Protocol

from ocbf_traci.fleet.cav import Cav
from ocbf_traci.records import AFTER_ZONE_M, TRACE_COLUMNS, TRACE_PERIOD_S
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

# Rows are formatted and compressed together, which is quicker than between steps
ROWS_AT_ONCE = 4000
OUTSIDE = "%s,%d,%d,%.2f,,%.2f,%.2f,,,,\n"
ALONE = "%s,%d,%d,%.2f,%.2f,%.2f,%.2f,,,%s,%s\n"
FOLLOWING = "%s,%d,%d,%.2f,%.2f,%.2f,%.2f,%.2f,%d,%s,%s\n"


class Sink(Protocol):
    @property
    def wanted(self) -> bool: ...

    def write(self, rows: str) -> None: ...


class Trace:
    def __init__(self, file: Sink, settings: Settings, step: float) -> None:
        self._file = file
        self._settings = settings
        self._step = step
        self._every = max(1, round(TRACE_PERIOD_S / step))
        self._count = 0
        self._speeds: dict[Vehicle, float] = {}  # a step before the rows are written
        self._ends: dict[Vehicle, float] = {}
        self._forms: list[str] = []
        self._values: list[object] = []
        file.write(",".join(TRACE_COLUMNS) + "\n")

    def write(
        self,
        now: float,
        vehicles: Mapping[str, Vehicle],
        traversals: Mapping[Vehicle, Traversal],
        cavs: Mapping[Vehicle, Cav],
    ) -> None:
        if not self._file.wanted:
            return
        if self._count % self._every == 0:
            self._note_rows(f"{now:.2f}", vehicles, traversals, cavs)
            if len(self._forms) >= ROWS_AT_ONCE:
                self.flush()
        self._count += 1
        if self._count % self._every == 0:
            self._speeds = {vehicle: vehicle.v for vehicle in vehicles.values()}

    def flush(self) -> None:
        text = "".join(self._forms) % tuple(self._values)
        self._forms, self._values = [], []
        self._file.write(text)

    def _note_rows(
        self,
        time: str,
        vehicles: Mapping[str, Vehicle],
        traversals: Mapping[Vehicle, Traversal],
        cavs: Mapping[Vehicle, Cav],
    ) -> None:
        standstill_gap = self._settings.standstill_gap
        forms, values, ends, speeds, step = self._forms, self._values, {}, self._speeds, self._step
        for vehicle in vehicles.values():
            traversal, x, speed = traversals.get(vehicle), vehicle.x, vehicle.v
            ends[vehicle] = end = (
                traversal.trip.end if traversal else self._ends.get(vehicle, -AFTER_ZONE_M)
            )
            if vehicle.queue is None or x >= end + AFTER_ZONE_M:
                continue
            u = (speed - speeds.get(vehicle, speed)) / step
            values += (time, vehicle.number, vehicle.queue.lane.number, x - vehicle.base)
            if traversal is None:
                forms.append(OUTSIDE)
                values += (speed, u)
                continue
            if traversal.trip.leader is None:
                forms.append(ALONE)
                values += (x - traversal.trip.start, speed, u)
            else:
                forms.append(FOLLOWING)
                margin = traversal.trip.gap - traversal.trip.headway * speed - standstill_gap
                values += (x - traversal.trip.start, speed, u, margin, traversal.trip.leader.number)
            cav = cavs.get(vehicle)
            values += (cav.view_builder.partners, _quoted(cav.binding)) if cav else ("", "")
        self._ends = ends


@cache
def _quoted(text: str) -> str:
    """A point's name is the user's text."""
    if "," in text or '"' in text or "\n" in text:
        return '"' + text.replace('"', '""') + '"'
    return text
