"""What users rely on: files of format 1 still open, and no public name goes away.

The lists of names are exact, so that a new name is pinned from the day that it is added.
"""

import inspect
import json
import shutil
from pathlib import Path

import pytest

import ocbf_traci
from ocbf_traci import envs
from ocbf_traci.cli.main import main
from ocbf_traci.cosim.attach import Attachment
from ocbf_traci.results.files import read_csv, read_run
from ocbf_traci.scenario.shipped import DRIVERS, SCENARIOS
from ocbf_traci.settings import Stream

FORMAT_1 = Path(__file__).parent / "data" / "format1"

PUBLIC_ATTRIBUTES = {
    "Schedule": "order times lanes",
    "ZoneView": "id time headway vehicles",
    "ZoneVehicle": """id kind lane speed length junction distance earliest_time expected_time
        can_wait leader conflicts exit_lane exit_lanes turn waiting_time""",
    "Entrant": "id zone time lane speed length vehicle_class expected_time",
    "LaneOption": "lane queue_length lane_changes distance",
    "Barrier": "name value drift gain class_k drift_rate",
    "Neighbour": """id gap speed length point distance ramp handicap
        headway is_too_near acceleration lane kind""",
    "Result": "summary vehicles settings out",
    "View": """id step headway standstill_gap u_min u_max entry_time entry_speed zone_length time
        position speed speed_limit leader merges acceleration lane lag resistance""",
}
SETTINGS = """
    scenario junction sumocfg net nodes edges connections turn_acceleration routes streams
    arrivals entry_speed demand_scale duration step warmup drain_limit stall_limit backend
    gui gui_speed fcd fcd_format driver driver_headway controller order lane_choice
    penetration cav_types seed zones zone_length labels points alpha normalisation headway
    standstill_gap clearance v_min v_max u_min u_max solver class_k class_k_gain clf_rate
    slack_weight guard noise position_noise speed_noise slot_lane_choice slot_reordering
    slot_revision slot_max_passes delay loss loss_burst blackouts sensor_gap_error
    sensor_speed_error trigger trigger_position trigger_speed trigger_timeout
    departure_jitter bottleneck metering_gain metering_max_queue
    circuit circuit_vehicles circuit_gap slot_pacing slot_platoons
"""
CHOICES = {
    "junction": "zipper priority",
    "backend": "libsumo traci",
    "fcd_format": "xml csv",
    "normalisation": "table text",
    "solver": "exact ecos clarabel",
    "class_k": "auto cubic linear",
    "trigger": "time event",
}
ROAD = "--scenario --sumocfg --net --zone --zone-length"
RUN = f"""{ROAD} --routes --controller --alpha --driver --junction --duration --demand-scale --seed
    --solver --backend --arrivals --penetration --delay --loss --trigger --gui --noise --fcd --set
    --out --overwrite --signals --signals-at --metering --coordinator --log"""
STUDY = "--seeds --first-seed --jobs --scheduler"
FLAGS = {
    "run": RUN,
    "compare": f"""{RUN} {STUDY} --controllers --alphas --drivers --demand-scales --penetrations
        --delays --losses --triggers --hindsight --vary --reference --method""",
    "paper": f"{STUDY} --quick --duration --out --overwrite",
    "benchmark": f"{STUDY} --controllers --set --out --overwrite",
    "inspect": f"{ROAD} --json --draw --overwrite",
    "report": "--hindsight --start",
}


def key_paths(data, prefix=""):
    """Every key of a summary, but for those that name a run's own lanes."""
    paths = {prefix + key for key in data}
    for key, value in data.items():
        if isinstance(value, dict) and key != "by_origin":
            paths |= key_paths(value, f"{prefix}{key}.")
    return paths


def test_the_public_python_names_stay():
    others = {"InputError", "OcbfError", "RunError", "Settings", "Simulation", "attach", "run"}
    others |= {"Comparison", "compare", "Ocbf"}
    assert set(ocbf_traci.__all__) == others | set(PUBLIC_ATTRIBUTES)
    assert all(callable(getattr(ocbf_traci, name)) for name in ocbf_traci.__all__)
    for name, attributes in PUBLIC_ATTRIBUTES.items():
        assert set(attributes.split()) == set(getattr(ocbf_traci, name).__annotations__)
    assert list(inspect.signature(ocbf_traci.run).parameters)[:3] == [
        "scenario",
        "out",
        "overwrite",
    ]
    for name in ("detach", "summary", "vehicles", "__enter__", "__exit__"):
        assert hasattr(Attachment, name)
    assert issubclass(ocbf_traci.InputError, ocbf_traci.OcbfError)
    assert issubclass(ocbf_traci.RunError, ocbf_traci.OcbfError)
    assert list(inspect.signature(ocbf_traci.attach).parameters)[:2] == ["sumo", "zones"]


def test_the_names_for_stepping_studies_and_learning_stay():
    def public(kind):
        return {name for name in (*dir(kind), *inspect.get_annotations(kind)) if name[0] != "_"}

    stepping = "step run_until close time done settings vehicles result"
    assert public(ocbf_traci.Simulation) == set(stepping.split())
    assert public(ocbf_traci.Comparison) == {"runs", "summary", "out", "figure", "table", "zones"}
    learning = "OBSERVATION_NAMES MergeEnv Padded ParallelMergeEnv observe parallel_env"
    assert set(envs.__all__) == set(learning.split())
    options = {flag[2:].replace("-", "_") for flag in FLAGS["compare"].split()}
    taken = {*inspect.signature(ocbf_traci.compare).parameters, *ocbf_traci.Settings.model_fields}
    assert options - taken == {"set", "zone", "method"}


def test_the_names_of_settings_scenarios_and_drivers_stay():
    assert set(SETTINGS.split()) <= set(ocbf_traci.Settings.model_fields)
    assert set(Stream.model_fields) >= {"lane", "rate_vph", "routes", "entry_speed"}
    fields = ocbf_traci.Settings.model_fields
    for key, words in CHOICES.items():
        assert all(repr(word) in repr(fields[key].annotation) for word in words.split())
    assert {"merge", "single-lane", "intersection", "corridor"} <= set(SCENARIOS)
    assert {"ring", "figure-eight", "ramp", "bottleneck", "crossing"} <= set(SCENARIOS)
    assert {"w99", "wiedemann", "krauss", "idm", "eidm", "acc", "cacc", "i24"} <= set(DRIVERS)


@pytest.mark.parametrize("command", FLAGS)
def test_the_flags_of_each_command_stay(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    lines = capsys.readouterr().out.splitlines()
    flags = {line.split()[0] for line in lines if line.startswith("  --")}
    assert set(FLAGS[command].split()) <= flags


def test_a_scenario_of_format_1_runs():
    result = ocbf_traci.run(FORMAT_1 / "scenario.toml")
    assert (result.settings.controller, result.settings.alpha) == ("cbf", 0.4)
    assert {(row["origin"], row["entry_speed_mps"]) for row in result.vehicles} == {("main", 12)}


def test_a_run_of_format_1_repeats_with_every_key_and_column():
    stored = read_run(FORMAT_1 / "run")
    again = ocbf_traci.run(FORMAT_1 / "run" / "config.toml")
    assert key_paths(stored.summary) <= key_paths(again.summary)
    assert set(stored.vehicles[0]) <= set(again.vehicles[0])
    arrivals = [(row["id"], row["arrival_s"]) for row in stored.vehicles]
    assert [(row["id"], row["arrival_s"]) for row in again.vehicles] == arrivals


def test_a_run_of_format_1_is_drawn_again(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "run", tmp_path / "run")
    assert main(["report", str(folder)]) == 0
    objective = read_run(folder).summary["mean"]["objective"]
    assert f"{objective:.2f}" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_study_of_format_1_is_drawn_again(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    rows = read_csv(folder / "summary.csv")
    assert len(rows) == 2
    assert all(f"{row['objective']:.2f}" in page for row in rows)


@pytest.mark.parametrize("name", ["run/summary.json", "study/study.json"])
def test_a_newer_format_gets_a_clear_message(tmp_path, capsys, name):
    path = shutil.copytree(FORMAT_1, tmp_path / "copy") / name
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"format": 2}), encoding="utf-8")
    assert main(["report", str(path.parent)]) == 2
    message = capsys.readouterr().err
    assert "format 2" in message
    assert "upgrade" in message.lower()
