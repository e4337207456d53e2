"""The floor for any controller: read every vehicle by subscription, and set its speed.

Takes SUMO's options, and prints the loop's CPU time and the number of vehicle-steps.
"""

import sys
import time

import libsumo

V_MAX_MPS = 30.0
SPEED_GAIN_MPS = 0.2  # in each step; SUMO's own checks stay on, and keep the vehicles apart


def main() -> None:
    libsumo.start(["sumo", *sys.argv[1:]])
    vehicle, simulation = libsumo.vehicle, libsumo.simulation
    wanted = [libsumo.VAR_SPEED, libsumo.VAR_LANE_ID, libsumo.VAR_LANEPOSITION]
    steps, start_s = 0, time.process_time()
    while simulation.getMinExpectedNumber():
        libsumo.simulationStep()
        for name in simulation.getDepartedIDList():
            vehicle.subscribe(name, wanted)
        states = vehicle.getAllSubscriptionResults()
        for name, state in states.items():
            vehicle.setSpeed(name, min(state[libsumo.VAR_SPEED] + SPEED_GAIN_MPS, V_MAX_MPS))
        steps += len(states)
    libsumo.close()
    print(time.process_time() - start_s, steps)


if __name__ == "__main__":
    main()
