"""Results by zone: the rows of zones.csv."""

from typing import Any

import numpy as np

from ocbf_traci.records import Totals
from ocbf_traci.results.discharge import CRAWLING_SHARE, discharge
from ocbf_traci.results.driven_path import DrivenPath
from ocbf_traci.road.zones import RING
from ocbf_traci.traffic.vehicle import STANDING_MPS

ZONE_COLUMNS = {
    "zone": "its id, which is that of one of its junctions",
    "name": "its kind and streets, or else its id",
    "vehicles": "those that passed it",
    "delay_s": "their mean travel time in it, less that at the speed limits",
    "max_queue_m": "the longest queue before one of its stop lines",
    "discharge_vph": "the flow out of a standing queue, if there was one",
    "fuel_ml": "mean for a vehicle",
    "co2_g": "the same",
    "electricity_wh": "the same",
    "entry_wait_s": "their mean wait to enter the network, if this was their first zone",
    "discharge_lanes": "the lanes by which that queue left",
    "held_by": "what cost the CAVs most time, if they were controlled",
    "kind": "merge, intersection and so on",
    "x_m": "its place in the network",
    "y_m": "the same",
}
QUEUE_GAP_M, QUEUE_GAP_S = 10.0, 3.0  # a slow vehicle is in a queue with one that is so near
AT_THE_LINE_M = 15.0


def queue_length_m(
    course: DrivenPath, samples: np.ndarray, end: float, free_mps: float, length_m: float
) -> float:
    """How far before its next stop line a vehicle's rear was when it joined a queue. It has joined
    one if it crawls close behind another that does, or stands at the line."""
    x, speed, gap, ahead, its_length = samples[:5]
    crawl_mps = CRAWLING_SHARE * free_mps
    # One that is speeding up may only have set off, or have come from a junction before.
    slow = np.flatnonzero((speed[1:] < crawl_mps) & (speed[1:] <= speed[:-1])) + 1
    if not slow.size:
        return 0.0
    lines = np.array([*(line for link, line in course.links() if link.conflicts), end])
    to_go = lines[np.minimum(np.searchsorted(lines, x[slow]), len(lines) - 1)] - x[slow]
    is_near = gap[slow] - its_length[slow] < QUEUE_GAP_M + QUEUE_GAP_S * speed[slow]
    is_first = (speed[slow] < STANDING_MPS) & (to_go < AT_THE_LINE_M)
    queued = to_go[(is_near & (ahead[slow] < crawl_mps)) | is_first]
    return max(0.0, float(queued.max())) + length_m if queued.size else 0.0


def zone_rows(totals: Totals, start_s: float, last_arrival_s: float) -> list[dict[str, Any]]:
    """A row for each zone, with means for a vehicle. `held_s` is a mean for one of all kinds."""
    rows = []
    for name, zone in totals.zones.items():
        queue = None if zone.kind == RING else discharge(zone.exits, start_s, last_arrival_s)

        def mean(total: float, vehicles: int = zone.vehicles) -> float | None:
            return total / vehicles if vehicles else None

        held = sorted(zone.held_s.items(), key=lambda each: (-each[1], each[0]))
        rows.append(
            {
                "zone": name,
                "name": zone.name,
                "vehicles": zone.vehicles,
                "delay_s": mean(zone.delay_s),
                "max_queue_m": zone.max_queue_m,
                "discharge_vph": 3600 * queue["vehicles"] / queue["time_s"] if queue else None,
                "fuel_ml": mean(zone.fuel_ml),
                "co2_g": mean(zone.co2_g),
                "electricity_wh": mean(zone.electricity_wh) or None,
                "entry_wait_s": mean(zone.entry_wait_s),
                "discharge_lanes": queue["lanes"] if queue else None,
                "discharge_s": queue["time_s"] if queue else None,
                "queued_s": sum(zone.exits.held_s),
                "held_by": held[0][0] if held else None,
                "kind": zone.kind,
                "x_m": zone.xy[0],
                "y_m": zone.xy[1],
                "held_s": {cause: mean(total) for cause, total in held},
            }
        )
    return rows


def flat(zone: dict[str, Any]) -> dict[str, Any]:
    """A summary's entry as a row of zones.csv."""
    return {key: zone[key] for key in ZONE_COLUMNS}
