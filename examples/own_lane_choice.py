"""A lane choice of your own: pick one of the exit lanes that suit a vehicle's route.

ocbf-traci run --set lane_choice=examples/own_lane_choice.py:stay_in_lane
"""

from collections.abc import Sequence

import ocbf_traci
from ocbf_traci import Entrant, LaneOption


def stay_in_lane(entrant: Entrant, options: Sequence[LaneOption]) -> LaneOption:
    """The shortest queue among those that need the fewest lane changes."""
    return min(options, key=lambda option: (option.lane_changes, option.queue_length))


if __name__ == "__main__":
    for name, rule in (("shortest queue", None), ("stay in lane", stay_in_lane)):
        vehicles = ocbf_traci.run(lane_choice=rule, duration=60).vehicles
        print(f"{name}: {sum(row['lane_changes'] for row in vehicles)} lane changes")
