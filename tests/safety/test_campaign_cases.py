"""Cases that the safety campaign once failed, each cut down to the vehicles that show the fault."""

import pytest
from generated_hazards import generate_hazard
from generated_networks import generate
from judged import controller_named, run_safely

SENSOR = {"sensor_gap_error": 0.5, "sensor_speed_error": 0.3}

# The kind of network, its seed, the span of its departures in seconds, and the settings.
GENERATED = {
    "a lorry sweeps the end of the next lane, where a CAV waits to change": (
        ("lane-drop", 254, 0, 100),
        {"controller": "cbf", "alpha": 0, "delay": 0.2},
    ),
    "noise carries a CAV back inside a headway that it has just regained": (
        ("t-junction", 289, 1, 71),
        {"controller": "cbf", "alpha": 0, "noise": True, "trigger": "event"},
    ),
    "a headway that is exactly whole is given up for a rounding error": (
        ("weave", 501, 104, 134),
        {"controller": "cbf", "alpha": 0},
    ),
    "a turning lorry's rear swings into the oncoming lane": (
        ("grid", 535, 0, 150),
        {"controller": "full_throttle", "alpha": 0.01, "trigger": "event", **SENSOR},
    ),
    "position noise hides a CAV's rear from the human behind": (
        ("t-junction", 603, 280, 300),
        {"alpha": 0, "noise": True, "penetration": 0.75},
    ),
    "a CAV passes a human's lorry where the lanes shift": (
        ("lane-drop", 825, 175, 295),
        {"alpha": 0.4, "headway": 1.4, "penetration": 0.1, "delay": 1.0},
    ),
    "a human's lorry jumps a junction, across a CAV's exit": (
        ("crossing", 893, 0, 108),
        {"controller": "full_throttle", "alpha": 0.1, "penetration": 0.5, "trigger": "event"}
        | {"delay": 0.2, "loss": 0.05, **SENSOR},
    ),
    "a lorry and a car jump a junction in one step": (
        ("t-junction", 894, 7, 127),
        {"controller": "cbf", "alpha": 0.01, "headway": 1.4, "blackouts": [(84, 2)]}
        | {"delay": 0.2, "loss": 0.3, **SENSOR},
    ),
    "a CAV is left to SUMO's driver for a mere bend, and closes up": (
        ("multi-edge", 1183, 0, 16),
        {"alpha": 0, "standstill_gap": 2.0, "delay": 0.5},
    ),
    "a CAV is left to SUMO's driver for a mere bend, and takes a short gap": (
        ("multi-edge", 163, 60, 100),
        {"controller": "slot", "alpha": 0, "headway": 2.5, "delay": 1.0},
    ),
    "a lorry stands in a bend for a partner who waits for it to clear the bend": (
        ("multi-edge", 684, 0, 230),
        {"alpha": 0.01, "headway": 1.4, "penetration": 0.9},
    ),
    "a turning lorry's rear swings into one that waits to change lane": (
        ("t-junction", 284, 0, 300),
        {"alpha": 0},
    ),
    "a standing CAV gets a new plan at each long step, and never sets off": (
        ("weave", 10098, 170, 240),
        {"controller": "slot", "alpha": 0.8, "headway": 0.6, "trigger": "event"},
    ),
    "a CAV lorry turns across the place where a human waits": (
        ("grid", 20108, 0, 240),
        {"controller": "cbf", "headway": 1.0, "noise": True, "penetration": 0.5}
        | {"delay": 0.1, "loss": 0.05, "trigger": "event"},
    ),
    "a human's lorry sets off from inside the junction, as a CAV turns": (
        ("beside-signal", 41004, 0, 80),
        {"controller": "cbf", "alpha": 0.8, "headway": 1.0, "penetration": 0.1},
    ),
}

WITH_A_HAZARD = {
    "a lorry crosses the line in one long step, and its rear lags": (
        ("slow-changes", 1025046, 70),
        {"controller": "cbf", "alpha": 0.4, "headway": 2.5, "trigger": "event"},
    ),
    "a CAV stands for a person, just past a crossing point": (
        ("persons", 1025064, 200),
        {"alpha": 0.01, "headway": 1.0, "delay": 1.0, "loss": 0.05, "blackouts": [(46, 2)]}
        | {"trigger": "event", **SENSOR},
    ),
    "a lane reopens while a CAV waits to depart": (
        ("closure", 1100039, 200),
        {"controller": "slot", "alpha": 0.1, "headway": 1.0, "standstill_gap": 7.5}
        | {"delay": 0.5, "loss": 0.05, "loss_burst": 2.0, "trigger": "event", **SENSOR},
    ),
}

AT_THE_CROSSING = {
    "scenario": "intersection",
    "controller": "cbf",
    "penetration": 0.4,
    "driver": "krauss",
    "step": 0.2,
    "demand_scale": 1.5,
    "duration": 60,
}
SHIPPED = {
    "a human changes into the entry in the step in which a CAV appears": (
        {"scenario": "corridor", "seed": 40, "duration": 135, "step": 0.5, "driver": "krauss"}
        | {"controller": "slot", "alpha": 0.01, "headway": 2.5, "penetration": 0.5}
        | {"delay": 0.1, "blackouts": [(35, 10)], **SENSOR}
    ),
    "a CAV that has left the zone cuts in on one with a long headway": (
        {"scenario": "corridor", "seed": 561, "duration": 272, "demand_scale": 0.5}
        | {"alpha": 0.4, "headway": 2.5, "standstill_gap": 7.5, "penetration": 0.5}
        | {"driver": "eidm", "delay": 1.0, "loss": 0.05}
    ),
    "a human in the junction waits for a CAV behind the one that waits for the human": (
        {"scenario": "merge", "seed": 10906, "duration": 515, "step": 0.5, "demand_scale": 1.25}
        | {"alpha": 0.8, "headway": 0.6, "standstill_gap": 2.0, "penetration": 0.5}
        | {"driver": "idm"}
    ),
    "a message from the step before a lane change still says that the way is clear": (
        {"scenario": "merge", "seed": 60146, "duration": 110, "step": 0.2, "alpha": 0.8}
        | {"headway": 1.4, "standstill_gap": 7.5, "delay": 0.5, "loss": 0.5, "loss_burst": 0.5}
        | SENSOR
    ),
    "a CAV changes into an entry where SUMO has put off an insertion": (
        {"scenario": "merge", "seed": 60117, "duration": 390, "step": 0.5, "controller": "slot"}
        | {"alpha": 0.1, "headway": 0.6, "standstill_gap": 2.0}
    ),
    "a human who waited inside the junction sets off": AT_THE_CROSSING | {"seed": 30},
    "a CAV stops halfway across for a human who would stop": AT_THE_CROSSING | {"seed": 147},
}


@pytest.mark.parametrize(("road", "settings"), GENERATED.values(), ids=GENERATED)
def test_on_a_generated_network(tmp_path, road, settings):
    kind, seed, begin_s, end_s = road
    controller = controller_named(settings.get("controller", "ocbf"), tmp_path)
    config = generate(kind, seed, tmp_path, end_s, begin_s)
    run_safely(tmp_path, sumocfg=config, seed=seed, **settings | {"controller": controller})


@pytest.mark.parametrize(("road", "settings"), WITH_A_HAZARD.values(), ids=WITH_A_HAZARD)
def test_with_a_hazard(tmp_path, road, settings):
    kind, seed, end_s = road
    config = generate_hazard(kind, seed, tmp_path / "input", end_s)
    run_safely(tmp_path, sumocfg=config, seed=seed, **settings)


@pytest.mark.parametrize("settings", SHIPPED.values(), ids=SHIPPED)
def test_on_a_shipped_scenario(tmp_path, settings):
    run_safely(tmp_path, **settings)
