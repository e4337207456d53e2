"""A controller of your own: given a vehicle's view, return its acceleration.

ocbf-traci run --controller examples/own_controller.py:follow
"""

import ocbf_traci
from ocbf_traci import View

CRUISE_MPS = 26.0


def follow(view: View) -> float:
    """Cruise, and keep a little more than the headway to whoever goes first."""
    u = 0.3 * (min(CRUISE_MPS, view.speed_limit) - view.speed)
    for other in [view.leader, *view.merges]:
        if other is not None:
            # The gap to a merging partner is needed only at the point, so open it gradually.
            share = max(0.0, 1 - other.distance / 300)
            spare = other.gap - share * (view.headway * view.speed + 2.0)
            u = min(u, 0.1 * spare + 0.6 * (other.speed - view.speed))
    return u


if __name__ == "__main__":
    for controller in (follow, "ocbf"):
        summary = ocbf_traci.run(controller=controller, duration=60).summary
        name = summary["controller"]
        print(
            f"{name}: objective {summary['mean']['objective']:.1f}",
            summary["safety"]["collisions"],
            "collisions",
        )
