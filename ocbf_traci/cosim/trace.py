"""Stream a thinned record of every vehicle's motion, from which the report is drawn."""

from collections.abc import Mapping
from functools import cache
from typing import Protocol

from ocbf_traci.fleet.zone_control import ZoneControl
from ocbf_traci.records import AFTER_ZONE_M, TRACE_COLUMNS, TRACE_PERIOD_S
from ocbf_traci.results.measure import Passage
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

# Rows are formatted and compressed together, which is quicker than between steps
ROWS_AT_ONCE = 4000
OUTSIDE = "%s,%d,%d,%.2f,,%.2f,%.2f,,,,\n"
ALONE = "%s,%d,%d,%.2f,%.2f,%.2f,%.2f,,,%s,%s\n"
FOLLOWING = "%s,%d,%d,%.2f,%.2f,%.2f,%.2f,%.2f,%d,%s,%s\n"


class Sink(Protocol):
    """Where the rows go."""

    @property
    def wanted(self) -> bool: ...

    def write(self, rows: str) -> None: ...


class Trace:
    """Writes a row for each vehicle in or near a zone, twice a second."""

    def __init__(self, file: Sink, settings: Settings, step: float) -> None:
        self._file = file
        self._settings = settings
        self._step = step
        self._every = max(1, round(TRACE_PERIOD_S / step))
        self._count = 0
        self._ends: dict[Vehicle, float] = {}
        self._forms: list[str] = []
        self._values: list[object] = []
        file.write(",".join(TRACE_COLUMNS) + "\n")

    def write(
        self,
        now: float,
        passages: Mapping[Traversal, Passage],
        controls: Mapping[Vehicle, ZoneControl],
    ) -> None:
        if not self._file.wanted:
            return
        if self._count % self._every == 0:
            self._note_rows(f"{now:.2f}", passages, controls)
            if len(self._forms) >= ROWS_AT_ONCE:
                self.flush()
        self._count += 1

    def flush(self) -> None:
        text = "".join(self._forms) % tuple(self._values)
        self._forms, self._values = [], []
        self._file.write(text)

    def _note_rows(
        self,
        time: str,
        passages: Mapping[Traversal, Passage],
        controls: Mapping[Vehicle, ZoneControl],
    ) -> None:
        forms, values, ends = self._forms, self._values, {}
        standstill_gap, step = self._settings.standstill_gap, self._step
        for traversal, passage in passages.items():
            vehicle, trip = traversal.vehicle, traversal.trip
            x, speed, ends[vehicle] = vehicle.x, vehicle.v, trip.end
            if vehicle.queue is None:
                continue
            u = (speed - vehicle.last_v) / step
            lane, control = vehicle.queue.lane.number, controls.get(vehicle)
            values += (time, vehicle.number, lane, x - vehicle.base, x - trip.start, speed, u)
            forms.append(FOLLOWING if trip.leader else ALONE)
            if trip.leader:
                margin = trip.gap - passage.spacing.headway * speed - standstill_gap
                values += (margin, trip.leader.number)
            values += (
                (control.view_builder.partners, _quoted(control.binding)) if control else ("", "")
            )
        for vehicle, end in self._ends.items():
            x, speed = vehicle.x, vehicle.v
            if vehicle.queue and x < end + AFTER_ZONE_M and vehicle not in ends:
                ends[vehicle], u = end, (speed - vehicle.last_v) / step
                forms.append(OUTSIDE)
                values += (
                    time,
                    vehicle.number,
                    vehicle.queue.lane.number,
                    x - vehicle.base,
                    speed,
                    u,
                )
        self._ends = ends


@cache
def _quoted(text: str) -> str:
    """A point's name is the user's text."""
    if "," in text or '"' in text or "\n" in text:
        return '"' + text.replace('"', '""') + '"'
    return text
