"""The vehicles' present state, for a user who steps a run."""

from collections.abc import Iterable
from typing import Any

from ocbf_traci.traffic.vehicle import Vehicle


def vehicle_states(sumo: Any, vehicles: Iterable[Vehicle]) -> list[dict[str, Any]]:
    """Asked of SUMO, because the observer does not follow vehicles far from a zone."""
    api, rows = sumo.vehicle, []
    for vehicle in vehicles:
        name = vehicle.id
        x_m, y_m = api.getPosition(name)
        rows.append(
            {
                "id": name,
                "kind": "cav" if vehicle.automated else "human",
                "controlled": vehicle.driver.sets_speed,
                "lane": api.getLaneID(name),
                "lane_position_m": api.getLanePosition(name),
                "x_m": x_m,
                "y_m": y_m,
                "speed_mps": api.getSpeed(name),
                "acceleration_mps2": api.getAcceleration(name),
            }
        )
    return rows
