"""Time, energy and safety of one passage through a zone, from SUMO's states alone.

Nothing here knows who was driving.
"""

from dataclasses import dataclass, field
from math import inf
from struct import Struct

import numpy as np

from ocbf_traci.control.paper.optimal import empty_road
from ocbf_traci.records import HEADWAY_BIN_S, HEADWAY_BINS, Approach, Totals, VehicleRecord
from ocbf_traci.results.discharge import CRAWLING_SHARE, is_held_up
from ocbf_traci.results.driven_path import DrivenPath
from ocbf_traci.results.encroachment import note_encroachments
from ocbf_traci.results.flow import note_flow
from ocbf_traci.results.short_gaps import OWN_DOING, TOLERANCE_M, Spacing, note_excuse
from ocbf_traci.results.zones import queue_length_m
from ocbf_traci.road.model import Lane
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import STANDING_MPS

# A sample is: position, speed, gap to the leader, the leader's speed and its length,
# why a short gap is not its doing (0 if it is), fuel in ml/s (Wh/s if electric), CO₂ in mg/s,
# and the headway that is due.
SAMPLE = Struct("9d")
ROUNDING_MPS2 = 1e-6


@dataclass(slots=True)
class Passage:
    """A vehicle's states at every step, from the last one before the zone to the first after it."""

    first_time: float
    start: float
    top_speed: float  # the highest that it was allowed
    spacing: Spacing
    samples: bytearray = field(default_factory=bytearray)  # packed, which is quick and small
    zone: str = ""
    lanes: list[tuple[Lane, float]] = field(default_factory=list)  # as driven, with their starts


def measure(
    passage: Passage,
    end: float,
    step: float,
    settings: Settings,
    record: VehicleRecord,
    totals: Totals,
) -> None:
    """Add a passage that ends at position ``end`` to its vehicle's record."""
    columns = np.frombuffer(bytes(passage.samples)).reshape(-1, 9).T
    x, speed, gap, fuel, co2 = columns[0], columns[1], columns[2], columns[6], columns[7]
    zone_end, end = end, min(end, float(x[-1]))
    inside = (x >= passage.start) & (x < end) if end > passage.start else x >= passage.start
    totals.steps += int(np.count_nonzero(inside))
    short_s = 0.0
    if np.count_nonzero(follows := inside & (gap < inf)):
        _, own, gap, ahead, length, excuses, _, _, headway = columns[:, follows]
        short_s = step * _margins(headway * own, gap, excuses, settings, record)
        _following(own, gap, ahead, length, record, totals)
    if len(x) < 2:
        return
    # The time of each step that was spent in the zone: only the first and last can be partial.
    seconds = np.full(len(x) - 1, step)
    before = (passage.start - x[0]) / (x[1] - x[0]) if x[0] < passage.start < x[1] else 0.0
    seconds[0] -= step * before
    if x[-2] < end < x[-1]:
        seconds[-1] -= step * (x[-1] - end) / (x[-1] - x[-2])
    u = (speed[1:] - speed[:-1]) / step
    time_s, energy = float(seconds.sum()), float(seconds @ (u * u)) / 2
    entry_speed = float(speed[0] + before * (speed[1] - speed[0]))
    entry_s = passage.first_time + step * float(before)
    if not record.zones:
        record.entry_s, record.entry_speed_mps = entry_s, entry_speed
    best = empty_road(end - passage.start, entry_speed, passage.top_speed, settings.time_weight)
    jolts = u[1:] - u[:-1]
    jerk_squared = float(jolts @ jolts) / step
    jerk_squared += (record.rms_jerk_mps3 or 0.0) ** 2 * (record.travel_time_s or 0.0)
    record.zones += 1
    record.exit_s = entry_s + time_s
    record.distance_m = (record.distance_m or 0.0) + end - passage.start
    record.travel_time_s = (record.travel_time_s or 0.0) + time_s
    record.energy = (record.energy or 0.0) + energy
    record.objective = settings.objective(record.travel_time_s, record.energy)
    record.objective_with_wait = record.objective + settings.time_cost * (
        record.entry_wait_s or 0.0
    )
    record.empty_road_objective = (record.empty_road_objective or 0.0) + settings.objective(*best)
    record.headway_inside_s = (record.headway_inside_s or 0.0) + min(short_s, time_s)
    used = float(seconds @ fuel[1:])
    record.fuel_ml = (record.fuel_ml or 0.0) + (0.0 if record.electric else used)
    if record.electric:
        record.electricity_wh = (record.electricity_wh or 0.0) + used
    co2_g = float(seconds @ co2[1:]) / 1000
    record.co2_g = (record.co2_g or 0.0) + co2_g
    record.rms_jerk_mps3 = (jerk_squared / max(record.travel_time_s, step)) ** 0.5
    record.min_acceleration_mps2 = _least(record.min_acceleration_mps2, u)
    modelled_ml = float(seconds @ model_fuel_mlps(speed[1:] - u * (step / 2), u))
    record.model_fuel_ml = (record.model_fuel_ml or 0.0) + modelled_ml
    if not passage.lanes:
        return
    course = DrivenPath(passage.first_time, step, x, speed, passage.lanes)
    free_s = course.free_time_s(passage.start, end, passage.top_speed)
    wait_s = (record.entry_wait_s or 0.0) if record.zones == 1 else 0.0
    zone, free_mps = totals.zones[passage.zone], (end - passage.start) / free_s if free_s else 0.0
    crawling = int(np.count_nonzero(speed < CRAWLING_SHARE * free_mps))
    record.delay_s = (record.delay_s or 0.0) + time_s - free_s
    if record.arrival_s is None or record.arrival_s >= totals.begin_s + settings.warmup:
        _note_delay(passage, time_s - free_s, wait_s, totals)
        zone.fuel_ml += 0.0 if record.electric else used
        zone.electricity_wh += used if record.electric else 0.0
        zone.co2_g += co2_g
        if crawling:
            line = zone_end if zone_end < inf else end
            queue_m = queue_length_m(course, columns, line, free_mps, record.length_m or 0.0)
            zone.max_queue_m = max(zone.max_queue_m, queue_m)
    note_flow(course, passage.start, zone_end, totals)
    if end == zone_end or zone_end == inf:  # it is over, so it is not measured again
        note_encroachments(course, record, totals)
    if end == zone_end and free_mps > 0:
        queued_s = wait_s if is_held_up(time_s, free_s, free_mps, entry_speed) else 0.0
        zone.exits.times_s.append(record.exit_s)
        zone.exits.held_s.append(queued_s + step * crawling)
        zone.exits.lanes.append(course.lane_at(end).number)


def model_fuel_mlps(v: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Kamal and others' polynomial for a car, as the OCBF papers use it: braking burns nothing."""
    cruising = 0.1569 + v * (0.0245 + v * (-7.415e-4 + v * 5.975e-5))
    rate = cruising + u * (0.07224 + v * (0.09681 + v * 0.001075))
    return np.where(u < -ROUNDING_MPS2, 0.0, rate)


def _note_delay(passage: Passage, delay_s: float, wait_s: float, totals: Totals) -> None:
    lane = passage.lanes[0][0]
    edge = lane.link.source.edge if lane.link else lane.edge
    if (approach := totals.approaches.get(edge)) is None:
        approach = totals.approaches[edge] = Approach(passage.zone, totals.streets.get(edge, ""))
    approach.max_delay_s = max(approach.max_delay_s, delay_s)
    for sums in (approach, totals.zones[passage.zone]):
        sums.vehicles += 1
        sums.delay_s += delay_s
        sums.entry_wait_s += wait_s


def _margins(
    headway_m: np.ndarray,
    gap: np.ndarray,
    excuses: np.ndarray,
    settings: Settings,
    record: VehicleRecord,
) -> int:
    """Gives the number of samples inside the headway."""
    margin = gap - headway_m - settings.standstill_gap
    record.min_margin_m = _least(record.min_margin_m, margin)
    short = margin < -TOLERANCE_M
    samples = int(np.count_nonzero(short))
    record.headway_inside |= samples > 0
    for excuse in set(excuses[short].tolist()) if samples else ():
        note_excuse(record, excuse)
    own = margin[excuses == OWN_DOING] if np.count_nonzero(excuses) else margin
    record.min_headway_margin_m = _least(record.min_headway_margin_m, own)
    return samples


def _following(
    speed: np.ndarray,
    gap: np.ndarray,
    ahead: np.ndarray,
    length: np.ndarray,
    record: VehicleRecord,
    totals: Totals,
) -> None:
    moving, faster = speed > STANDING_MPS, speed - ahead
    headways = gap[moving] / speed[moving]
    record.min_headway_s = _least(record.min_headway_s, headways)
    if np.count_nonzero(closing := faster > STANDING_MPS):
        room, faster = np.maximum((gap - length)[closing], 0.0), faster[closing]
        record.min_ttc_s = _least(record.min_ttc_s, room / faster)
        # Once bodies touch, no braking would do. That is counted as a collision.
        needed = np.divide(faster * faster, 2 * room, out=np.zeros(len(room)), where=room > 0)
        record.max_drac_mps2 = max(record.max_drac_mps2 or 0.0, float(needed.max()))
    # The small allowance keeps a headway of exactly φ out of the bin below it.
    bins = headways / HEADWAY_BIN_S + 1e-6
    counts = np.bincount(bins[(bins >= 0) & (bins < HEADWAY_BINS)].astype(int))
    for index, count in enumerate(counts.tolist()):
        totals.headway_histogram[index] += count


def _least(so_far: float | None, values: np.ndarray) -> float | None:
    least = float(np.minimum.reduce(values, initial=inf if so_far is None else so_far))
    return least if least < inf else None
