"""The paper's method at a signal: the optimal arrival on green, and a barrier for red.

The arrival is that of Meng and Cassandras, "Optimal Control of Autonomous Vehicles for Non-Stop
Signalized Intersection Crossing" (arXiv:1802.09600), solved again at every step.
"""

from ocbf_traci.control.view import Signal, View
from ocbf_traci.road.timing import GREEN
from ocbf_traci.step.laws import SPEEDING_UP

RED_LIGHT = "red_light"
BRAKING = 2.5  # m/s², that the barrier keeps in hand
SHORT_OF_THE_LINE_M = 0.5
CLOSING_UP_MPS = 3.0  # the least mean speed on the way to a stop
SHORTEST_S = 1.5


def arrival_on_green(view: View, signal: Signal) -> float | None:
    """The acceleration of least energy that is at the line once it is green. None if the vehicle's
    usual trajectory does that, or if it is too late to stop."""
    speed, limit = view.speed, max(view.speed_limit, 0.1)
    distance = signal.distance - SHORT_OF_THE_LINE_M
    if speed * speed > -2 * view.u_min * signal.distance:
        return None
    committed_s = min(speed, limit) / (-2 * view.u_min)  # before the line, it can no longer stop
    soonest_s = (distance + (limit - speed) ** 2 / (2 * SPEEDING_UP)) / limit
    time = view.time + max(0.0, soonest_s - committed_s)
    opens = signal.next_green(time)
    if opens == time:
        return None
    # A later arrival would need a negative speed, so it comes to a stop then.
    stop_s = 3 * distance / max(speed, CLOSING_UP_MPS)
    duration = max(min(opens + committed_s - view.time, stop_s), SHORTEST_S)
    return 3 * (distance - speed * duration) / (duration * duration)


def red_light_barrier(view: View, signal: Signal) -> tuple[float, float] | None:
    """The room that is left if it brakes until it stands or the light is surely green, and for how
    long it would brake. That room changes at the rate −time·(u + BRAKING)."""
    if signal.state == GREEN or view.speed**2 > -2 * view.u_min * signal.distance:
        return None
    time = min(signal.latest_green - view.time, view.speed / BRAKING)
    room = signal.distance - time * (view.speed - BRAKING * time / 2)
    # Amber can come too late for such gentle braking. The guard then stops it.
    return (room, time) if time > 0.0 and room >= 0.0 else None
