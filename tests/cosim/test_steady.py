"""The `steady` baseline: SUMO's own driver, calmed wherever the plugin would drive."""

import own_traffic
import pytest
from own_traffic import ROAD

import ocbf_traci


def states(config, **settings):
    rows = []
    with ocbf_traci.Simulation(sumocfg=config, **settings) as simulation:
        while not simulation.done:
            simulation.step()
            rows += simulation.vehicles
    return rows


@pytest.mark.parametrize("factor", [0.7, 1.25])
def test_a_driver_holds_the_limit_in_the_zone_and_has_its_habits_after(tmp_path, factor):
    routes = (
        f'<vType id="t" sigma="0.9" speedFactor="{factor}" speedDev="0"/>'
        f'<trip id="v" type="t" depart="0" departSpeed="max" {ROAD}/>'
    )
    config = own_traffic.write(tmp_path, routes, step_length=0.2)
    rows = states(config, controller="steady")
    before = [row for row in rows if row["lane"] == "road_0"]
    assert {round(row["speed_mps"], 2) for row in before[-10:]} == {30.0}
    assert min(row["acceleration_mps2"] for row in before[2:]) > -1.01
    assert not any(row["controlled"] for row in rows)
    assert rows[-1]["kind"] == "cav"
    assert abs(rows[-1]["speed_mps"] - 30) > 0.05


def test_only_the_share_that_would_be_cavs_is_calmed():
    given = {"duration": 60, "penetration": 0.5, "step": 0.5}
    steady, slot = (ocbf_traci.run("merge", controller=c, **given) for c in ("steady", "slot"))
    assert [row["kind"] for row in steady.vehicles] == [row["kind"] for row in slot.vehicles]
    assert {row["kind"] for row in steady.vehicles} == {"cav", "human"}
    assert steady.summary["vehicles"]["controlled"] == 0
