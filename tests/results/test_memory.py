"""Vehicles that have left are packed: that takes little memory, and changes no figure."""

import gc
import math
import tracemalloc
from dataclasses import asdict

import pytest
from own_traffic import RAMP, ROAD, run, write

from ocbf_traci.records import VehicleRecord
from ocbf_traci.results.vehicle_table import VehicleTable
from ocbf_traci.runner.lifecycle import Run
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.terminal import collecting_seldom


def test_a_long_run_takes_little_memory_for_each_vehicle_even_as_it_is_summed_up():
    def peak_bytes_and_vehicles(time_s):
        running.until(time_s)
        running.summary()  # frees the samples that wait to be measured
        gc.collect()
        tracemalloc.reset_peak()
        vehicles = running.summary()["vehicles"]["finished"]
        return tracemalloc.get_traced_memory()[1], vehicles

    unjammed = load_settings(None, controller="human", step=1, duration=1600, demand_scale=0.5)
    with Run(unjammed) as running:
        tracemalloc.start()
        try:
            (short, few), (long, many) = map(peak_bytes_and_vehicles, (200, 1500))
        finally:
            tracemalloc.stop()
    assert many - few > 500
    assert (long - short) / (many - few) < 900


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_a_vehicle_that_has_left_is_freed_without_a_search_for_cycles(controller):
    with Run(load_settings(None, controller=controller, step=0.5, duration=200)) as running:
        running.until(50)
        gc.collect()
        before = running.engine.finished
        with collecting_seldom():
            running.until(200)
            unreachable = gc.collect()
        assert unreachable < 50 < running.engine.finished - before


def test_packing_changes_no_figure_of_one_that_arrives_before_its_foe_merges(tmp_path, monkeypatch):
    def measured(period_s):
        monkeypatch.setattr("ocbf_traci.cosim.loop.PACKING_PERIOD_S", period_s)
        result, _ = run(config)
        return result.vehicles, result.summary | {"wall_time_s": None}

    config = write(
        tmp_path,
        f"""<trip id="first" depart="0" departSpeed="max" arrivalPos="40" {ROAD}/>
        <trip id="second" depart="5" departSpeed="max" {RAMP}/>""",
    )
    vehicles, summary = measured(math.inf)
    assert vehicles[0]["min_pet_s"] > 3
    assert measured(1.0) == (vehicles, summary)


def test_a_table_gives_back_each_record_as_it_last_was():
    records = [VehicleRecord("a", 0, "cav"), VehicleRecord("b", 1, "human", energy=0.0, zones=2)]
    table = VehicleTable(records)
    records[0].status, records[0].delay_s, records[1].energy = "finished", -0.25, None
    for record in records:
        table.update(record)
    assert repr(list(table)) == repr([asdict(record) for record in records])
