"""Vehicles with no road, for the arithmetic of one step."""

from ocbf_traci.step.constraints import Follow
from ocbf_traci.step.safe_set import SafeSet
from ocbf_traci.traffic.vehicle import UNANNOUNCED, Vehicle, VehicleType

CAR = VehicleType(5.0, "passenger", 50.0, 2.6, 4.5, 2.5, 9.0)
BODY_M, HEADWAY_S, STEP_S = 6.0, 1.8, 0.2
SAFE_SET = SafeSet(headway=HEADWAY_S, standstill_gap=0, braking=4.5, hardest_braking=9, step=STEP_S)


def vehicle(x, speed, announced=UNANNOUNCED):
    return Vehicle("v", 0, CAR, True, x, v=speed, last_v=speed, announced_speed=announced)


def following(other, **changes):
    return Follow(other, 0.0, BODY_M, HEADWAY_S, "test")._replace(**changes)
