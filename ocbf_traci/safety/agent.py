"""A vehicle in a zone: what was observed of it, what it can do, and what it has been told."""

from dataclasses import dataclass, field

from ocbf_traci.control.orders import Orders
from ocbf_traci.safety.ability import COMFORTABLE_BRAKING, Ability
from ocbf_traci.traffic.trip import Trip
from ocbf_traci.traffic.vehicle import Vehicle


@dataclass(eq=False, slots=True)
class Agent:
    vehicle: Vehicle
    trip: Trip
    ability: Ability
    orders: Orders = field(default_factory=Orders)

    def can_stop(self, line: float, gently: bool = False) -> bool:
        speed = self.vehicle.v
        needed = self.ability.safe_set.stopping_distance(speed) if speed else 0.0
        if gently:
            needed = max(needed, speed * speed / (2 * COMFORTABLE_BRAKING))
        return self.vehicle.x + needed <= line

    def limits(self) -> list[tuple[float, float]]:
        return self.trip.limits(self.ability.speed_cap)
