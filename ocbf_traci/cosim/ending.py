"""End a user's demand at the cut, and tell when nothing is left to happen."""

import contextlib
import math
from collections.abc import Collection, Iterable
from typing import Any

from ocbf_traci.cosim.backend import quick_call, refusal_of
from ocbf_traci.records import Timetable
from ocbf_traci.traffic.vehicle import ROUNDING_S

LOOK_PERIOD_S = 1.0
NOT_DEPARTED_S = -1e9  # SUMO's answer is below this; a loaded state has real times below zero
ENDLESS_S = 1e12  # such an interval adds no vehicles, and naming it over TraCI is fatal
# TraCI's codes
ALL_TAXIS, EMPTY_TAXIS = -1, 0
RIDING_STAGE = 3
AWAITS_PERSON_OR_LOAD = 4 | 8


class Ending:
    """Removes the vehicles that would depart after the demand's end, and ends the run."""

    def __init__(self, sumo: Any, timetable: Timetable) -> None:
        self._sumo = sumo
        self._timetable = timetable
        self._cut_s = timetable.cut_s - ROUNDING_S
        self._step_s: float = sumo.simulation.getDeltaT()
        self._expected = quick_call(sumo, "getMinExpectedNumber", "simulation")
        self._refusal = refusal_of(sumo)
        self._closed = False
        self._calibrators_at = self._look_at = -math.inf

    def turn_away(self, now: float) -> None:
        """Call after each of SUMO's steps, before its vehicles are read."""
        if now + self._step_s < self._cut_s:
            return
        sumo = self._sumo
        if now < self._cut_s:
            self._remove_late(sumo.vehicle.getLoadedIDList())
            self._remove_persons(self._timetable.late_persons)
        else:
            self._remove_persons(sumo.simulation.getDepartedPersonIDList())
            if not self._closed:
                # Not a step sooner, or flows would lose those due between the two steps.
                self._closed = True
                sumo.simulation.setScale(0)
                self._remove_late(sumo.simulation.getLoadedIDList())
        if now >= self._calibrators_at:
            self._calibrators_at = now + LOOK_PERIOD_S
            self._stop_calibrators()

    def is_over(self, now: float, on_road: Collection[str]) -> bool:
        """Whether nobody is left to come, and those on the road only wait for passengers."""
        if now < min(self._timetable.due_s, self._cut_s - self._step_s):
            return False
        if not on_road and not self._expected():
            return True
        if now < self._look_at:
            return False
        self._look_at = now + LOOK_PERIOD_S
        vehicle = self._sumo.vehicle
        taxis = set(vehicle.getTaxiFleet(EMPTY_TAXIS))
        cruising = 0
        for name in on_road:
            # Under mesosim, SUMO warns each time that it is asked for the state of a stop.
            if not (
                vehicle.getStops(name, 1) and vehicle.getStopState(name) & AWAITS_PERSON_OR_LOAD
            ):
                if name not in taxis:
                    return False
                cruising += 1
        if self._expected() <= cruising:  # SUMO expects nothing more of a vehicle that waits
            return True
        # It does still expect the flows and persons that it loaded for after the cut.
        fleet = bool(vehicle.getTaxiFleet(ALL_TAXIS))
        return self._closed and not (
            self._sumo.simulation.getPendingVehicles()
            or vehicle.getTeleportingIDList()
            or any(self._goes_on(person, fleet) for person in self._sumo.person.getIDList())
        )

    def all_at_stops(self, on_road: Iterable[str]) -> bool:
        return all(map(self._sumo.vehicle.isStopped, on_road))

    def _goes_on(self, person: str, there_are_taxis: bool) -> bool:
        api = self._sumo.person
        stage = api.getStage(person)
        if stage.type != RIDING_STAGE:
            return True
        return bool(api.getVehicle(person)) or (there_are_taxis and "taxi" in stage.line)

    def _remove_late(self, names: Iterable[str]) -> None:
        api, clock_s = self._sumo.vehicle, self._sumo.simulation.getTime()
        for name in names:
            with contextlib.suppress(self._refusal):  # SUMO lists those that it discarded too
                departure_s = api.getDeparture(name)
                wish_s = (
                    departure_s if departure_s > NOT_DEPARTED_S else clock_s
                ) - api.getDepartDelay(name)
                if wish_s >= self._cut_s:
                    api.remove(name)

    def _remove_persons(self, names: Iterable[str]) -> None:
        for name in names:
            with contextlib.suppress(self._refusal):  # not loaded yet
                self._sumo.person.remove(name)

    def _stop_calibrators(self) -> None:
        """They keep their speed limit, and neither add vehicles nor remove any."""
        api = self._sumo.calibrator
        for name in api.getIDList():
            with contextlib.suppress(self._refusal):  # it has no interval left
                if api.getVehsPerHour(name) >= 0 and api.getEnd(name) < ENDLESS_S:
                    span = api.getBegin(name), api.getEnd(name)
                    route = api.getRouteID(name)
                    api.setFlow(name, *span, -1, api.getSpeed(name), "DEFAULT_VEHTYPE", route)
