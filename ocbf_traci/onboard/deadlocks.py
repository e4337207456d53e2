"""Tell when a CAV and a human have each waited too long for the other."""

from ocbf_traci.traffic.vehicle import Vehicle

DEADLOCK_S = 10.0  # after this long at a standstill with a human, SUMO's driver settles it
QUEUED_M = 15.0  # a CAV that stands this near something is waiting for it


def is_wedged(vehicle: Vehicle, now: float) -> bool:
    """Whether it has long stood just behind a human who is halfway into its lane."""
    return vehicle.obstacles is not None and any(
        gap < other.build.length + QUEUED_M and are_deadlocked(vehicle, other, now)
        for other, gap in vehicle.obstacles.vehicles
    )


def are_deadlocked(vehicle: Vehicle, other: Vehicle | None, now: float) -> bool:
    if other is None or other.commanded:
        return False
    return now - max(vehicle.moved_at, other.moved_at) > DEADLOCK_S
