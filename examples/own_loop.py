"""Add control to a simulation loop of your own.

python examples/own_loop.py mine.sumocfg
"""

import sys

import sumolib
import traci

import ocbf_traci

traci.start(
    [sumolib.checkBinary("sumo"), "-c", sys.argv[1], "--step-length", "0.1", "--no-step-log"]
)
with ocbf_traci.attach(traci, controller="slot") as control:
    while traci.simulation.getMinExpectedNumber():
        traci.simulationStep()
traci.close()

summary = control.summary
print(
    summary["vehicles"]["controlled"], "controlled,", summary["safety"]["collisions"], "collisions"
)
