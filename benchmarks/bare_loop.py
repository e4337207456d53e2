"""The floor for any controller: read every vehicle by subscription, and set its speed.

Takes a speed mode and SUMO's options, and prints the number of vehicle-steps.
"""

import sys

import libsumo

V_MAX_MPS = 30.0
SPEED_GAIN_MPS = 0.2  # in each step


def main() -> None:
    speed_mode = int(sys.argv[1])
    libsumo.start(["sumo", *sys.argv[2:], "--collision.action=none"])
    vehicle, simulation = libsumo.vehicle, libsumo.simulation
    wanted = [libsumo.VAR_SPEED, libsumo.VAR_LANE_INDEX, libsumo.VAR_DISTANCE]
    steps = 0
    while simulation.getMinExpectedNumber():
        libsumo.simulationStep()
        for name in simulation.getDepartedIDList():
            vehicle.subscribe(name, wanted)
            vehicle.setSpeedMode(name, speed_mode)
        states = vehicle.getAllSubscriptionResults()
        for name, state in states.items():
            vehicle.setSpeed(name, min(state[libsumo.VAR_SPEED] + SPEED_GAIN_MPS, V_MAX_MPS))
        steps += len(states)
    libsumo.close()
    print(steps)


if __name__ == "__main__":
    main()
