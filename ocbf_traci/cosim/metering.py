"""ALINEA ramp metering (Papageorgiou, Hadj-Salem and Blosseville), as a baseline.

A real signal would need the ramp cut in two, and users' routes with it. So the first driver in each
lane is told to stop at a line, until the meter lets it go.
"""

import contextlib
import math
from collections.abc import Sequence
from statistics import fmean, median
from typing import Any, NamedTuple

from ocbf_traci.cosim.backend import refusal_of
from ocbf_traci.road.ramps import Ramp
from ocbf_traci.scenario.loops import loop_id, period_s
from ocbf_traci.settings import Settings

LEAST_VPH = 200.0
MOST_VPH = 1800.0  # in each lane; at this rate the meter is dark
NEVER = 100.0  # %: a target that leaves the meter dark
BRAKING_MPS2 = 2.5
QUEUED_MPS = 3.0
LAST_PLACE_M = 15.0  # a queue that ends this near the ramp's start fills it
_SMOOTHED = 3  # readings in a mean, in the search for the peak of flow
_PEAK_SHARE = 0.95  # of the greatest flow
_JAM_SHARE = 0.7  # of the free speed


class Reading(NamedTuple):
    """One period at a meter."""

    time_s: float  # its end
    occupancy_pct: float
    flow_vph: float  # after the merge
    speed_mps: float | None  # where the occupancy is measured
    ramp_vph: float  # what the meter let through
    rate_vph: float  # what it allows in the next period
    overridden_s: float = 0.0  # for which it was open, because its queue was too long


def peak_occupancy(readings: Sequence[Reading]) -> float:
    """The occupancy at which an unmetered road carried most, or NEVER if it did not jam."""
    used = [each for each in readings if each.speed_mps is not None]
    spans = [used[start : start + _SMOOTHED] for start in range(len(used) - _SMOOTHED + 1)]
    speeds = [fmean(each.speed_mps or 0.0 for each in span) for span in spans]
    if not speeds or min(speeds) > _JAM_SHARE * max(each.speed_mps or 0.0 for each in used):
        return NEVER
    flows = [fmean(each.flow_vph for each in span) for span in spans]
    return median(
        fmean(each.occupancy_pct for each in span)
        for span, flow in zip(spans, flows, strict=True)
        if flow >= _PEAK_SHARE * max(flows)
    )


class Meter:
    """Call ``step`` after each of SUMO's steps."""

    def __init__(self, sumo: Any, ramp: Ramp, target_pct: float, settings: Settings) -> None:
        self.ramp = ramp
        self.target_pct = target_pct
        self.readings: list[Reading] = []
        self._sumo = sumo
        self._gain_vph, self._max_queue_m = settings.metering_gain, settings.metering_max_queue
        self._overridden_s = 0.0  # in this period
        self._refusal = refusal_of(sumo)
        self._step_s: float = sumo.simulation.getDeltaT()
        self._period_s = period_s(self._step_s)
        self._steps = 0
        self._rate_vph = self._most_vph = MOST_VPH * ramp.lanes
        self._greens = 0.0  # how many may pass now
        self._passed = 0  # in this period
        self._has_held = False  # in this period
        self._occupied_s = 0.0  # in this period, over all loops
        self._loops = [loop_id(ramp, lane) for lane, _ in ramp.occupancy_at]
        self._held: set[str] = set()
        self._let_go: set[str] = set()

    def step(self) -> None:
        self._steps += 1
        self._note_occupancy()
        if self._steps % round(self._period_s / self._step_s) == 0:
            self._set_rate()
        self._greens = min(self._greens, self.ramp.lanes) + self._rate_vph * self._step_s / 3600
        api, held = self._sumo.vehicle, set()
        is_overridden = self._rate_vph < self._most_vph and self._is_queue_too_long()
        self._overridden_s += self._step_s * is_overridden
        for distance_m, name in sorted(self._first_in_each_lane()):
            speed, stopping = api.getSpeed(name), self._stopping_speed(distance_m)
            if name not in self._held and stopping > speed + BRAKING_MPS2 * self._step_s:
                continue  # too far off to brake for the meter
            too_late = name not in self._held and speed**2 > 2 * api.getDecel(name) * distance_m
            if is_overridden or self._rate_vph >= self._most_vph:
                self._pass(name)
            elif self._greens >= 1 or too_late or distance_m < 0:
                self._greens -= 1
                self._pass(name)
            else:
                api.setSpeed(name, stopping)
                held.add(name)
        for name in self._held - held:
            with contextlib.suppress(self._refusal):  # it may have been taken off the road
                api.setSpeed(name, -1)
        self._held = held
        self._has_held |= bool(held)

    def summary(self) -> dict[str, Any]:
        """Its entry under `meters` in summary.json."""
        return {
            "ramp": self.ramp.edge,
            "junction": self.ramp.junction,
            "target_occupancy_pct": None if self.target_pct == NEVER else self.target_pct,
            "readings": [each._asdict() for each in self.readings],
        }

    def _pass(self, name: str) -> None:
        self._let_go.add(name)
        self._passed += 1

    def _is_queue_too_long(self) -> bool:
        """Whether it is past its limit, or has filled the ramp."""
        if self._max_queue_m is None:
            return False
        api = self._sumo.vehicle
        for lane in self.ramp.storage:
            for name in self._sumo.lane.getLastStepVehicleIDs(lane):
                # One that is speeding up has only just been let onto the ramp.
                if api.getSpeed(name) < QUEUED_MPS and api.getAcceleration(name) < 0:
                    queue_m = api.getDrivingDistance(name, *self.ramp.line) + api.getLength(name)
                    if queue_m > min(self._max_queue_m, self.ramp.storage_m - LAST_PLACE_M):
                        return True
        return False

    def _first_in_each_lane(self) -> list[tuple[float, str]]:
        """Of those not let go, each with its distance to the line: negative once it is past."""
        lanes = [self._sumo.lane.getLastStepVehicleIDs(lane) for lane in self.ramp.storage]
        self._let_go.intersection_update(name for names in lanes for name in names)
        firsts = (next((n for n in names[::-1] if n not in self._let_go), None) for names in lanes)
        distance = self._sumo.vehicle.getDrivingDistance
        return [(distance(name, *self.ramp.line), name) for name in firsts if name is not None]

    def _stopping_speed(self, distance_m: float) -> float:
        """The fastest next speed from which it stops a metre before the line, with ease."""
        lost = BRAKING_MPS2 * self._step_s
        return math.sqrt(2 * BRAKING_MPS2 * max(0.0, distance_m - 1) + lost**2) - lost

    def _note_occupancy(self) -> None:
        """TraCI's own figure for an interval miscounts the vehicles that straddle its ends."""
        now = self._sumo.simulation.getTime()
        for loop in self._loops:
            for _, _, entry_s, leave_s, _ in self._sumo.inductionloop.getVehicleData(loop):
                end_s = now if leave_s < 0 else min(leave_s, now)
                self._occupied_s += max(0.0, end_s - max(entry_s, now - self._step_s))

    def _set_rate(self) -> None:
        api, ramp, hourly = self._sumo.inductionloop, self.ramp, 3600 / self._period_s
        loops = self._loops
        occupancy, self._occupied_s = 100 * self._occupied_s / len(loops) / self._period_s, 0.0
        speeds = [speed for speed in map(api.getLastIntervalMeanSpeed, loops) if speed >= 0]
        count = sum(api.getLastIntervalVehicleNumber(loop_id(ramp, at)) for at, _ in ramp.flow_at)
        rate, passed_vph = self._rate_vph, self._passed * hourly
        if occupancy > self.target_pct and not self._has_held:
            # A rate that holds nobody back would take minutes to come down to the ramp's flow.
            rate = min(rate, passed_vph)
        rate += self._gain_vph * (self.target_pct - occupancy)
        self._rate_vph, self._passed = min(max(rate, LEAST_VPH), self._most_vph), 0
        self._has_held = False
        self.readings.append(
            Reading(
                self._sumo.simulation.getTime(),
                round(occupancy, 2),
                count * hourly,
                round(fmean(speeds), 2) if speeds else None,
                passed_vph,
                round(self._rate_vph, 1),
                round(self._overridden_s, 3),
            )
        )
        self._overridden_s = 0.0
