"""A user's own loop under `attach`.

Takes a controller and SUMO's options. Prints the loop's CPU time and the number of vehicle-steps.
"""

import sys
import time

import libsumo

import ocbf_traci


def main() -> None:
    libsumo.start(["sumo", *sys.argv[2:]])
    with ocbf_traci.attach(libsumo, controller=sys.argv[1]) as control:
        start_s = time.process_time()
        while libsumo.simulation.getMinExpectedNumber():
            libsumo.simulationStep()
        cpu_s = time.process_time() - start_s
    libsumo.close()
    print(cpu_s, control.summary["vehicles"]["network_steps"])


if __name__ == "__main__":
    main()
