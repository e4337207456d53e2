"""A user's own loop under `attach`.

Takes a controller and SUMO's options. Prints the number of vehicle-steps.
"""

import sys

import libsumo

import ocbf_traci


def main() -> None:
    libsumo.start(["sumo", *sys.argv[2:]])
    with ocbf_traci.attach(libsumo, controller=sys.argv[1]) as control:
        while libsumo.simulation.getMinExpectedNumber():
            libsumo.simulationStep()
    libsumo.close()
    print(control.summary["vehicles"]["network_steps"])


if __name__ == "__main__":
    main()
