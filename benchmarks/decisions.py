"""How long the slot coordinator takes over one decision, on the paper's merge.

python -m benchmarks.decisions [--duration 3600] [--demand-scale 1.0]
"""

import argparse
import time
from typing import Any

import numpy as np
from ocbf_traci.coordination.slot.scheduler import Scheduler

import ocbf_traci


def timed(owner: type, name: str) -> list[float]:
    """Wrap a method, and collect the milliseconds of each call."""
    method, taken = getattr(owner, name), []

    def wrapper(*arguments: Any) -> Any:
        started = time.perf_counter()
        result = method(*arguments)
        taken.append(1000 * (time.perf_counter() - started))
        return result

    setattr(owner, name, wrapper)
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=3600)
    parser.add_argument("--demand-scale", type=float, default=1.0)
    args = parser.parse_args()
    decisions = {
        "an arrival": timed(Scheduler, "admit"),
        "a step, with its review of all slots": timed(Scheduler, "tick"),
    }
    ocbf_traci.run(controller="slot", duration=args.duration, demand_scale=args.demand_scale)
    for name, taken in decisions.items():
        if taken:
            median, high, most = np.percentile(taken, [50, 99, 100])
            print(
                f"{name}: {len(taken)} times, median {median:.2f} ms, "
                f"99th percentile {high:.2f} ms, longest {most:.2f} ms"
            )


if __name__ == "__main__":
    main()
