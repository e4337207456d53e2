"""A passing order of your own: give each arriving vehicle a priority. Lower goes first.

ocbf-traci run --set order=examples/own_order.py:ramp_first
"""

import ocbf_traci
from ocbf_traci import Entrant

HEAD_START_S = 3.0


def ramp_first(entrant: Entrant) -> float:
    """Ramp vehicles go before those that came onto the road just before them."""
    return entrant.expected_time - (HEAD_START_S if entrant.lane.startswith("ramp") else 0.0)


if __name__ == "__main__":
    for name, order in (("first come", None), ("ramp first", ramp_first)):
        origins = ocbf_traci.run(order=order, duration=60).summary["by_origin"]
        ramp_s, road_s = (origins[lane]["mean"]["travel_time_s"] for lane in ("l4", "l2"))
        print(f"{name}: {ramp_s:.2f} s from the ramp's l4, {road_s:.2f} s from the road's l2")
