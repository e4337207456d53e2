"""Humans among the CAVs, a faulty link, and event triggering."""

import pytest
from judged import run_safely

import ocbf_traci
from ocbf_traci.fleet.radio import Channel


@pytest.mark.parametrize(
    ("controller", "driver", "share", "junction"),
    [
        ("ocbf", "krauss", 0.5, "zipper"),
        ("slot", "idm", 0.75, "zipper"),
        ("cbf", "eidm", 0.25, "zipper"),
        ("slot", "krauss", 0.5, "priority"),
    ],
)
def test_cavs_are_safe_among_humans(tmp_path, controller, driver, share, junction):
    settings = {"controller": controller, "driver": driver, "junction": junction}
    result = run_safely(tmp_path, penetration=share, duration=70, step=0.2, **settings)
    assert all(row["controlled"] == (row["kind"] == "cav") for row in result.vehicles)
    kinds = [row["kind"] for row in result.vehicles]
    assert kinds.count("cav") / len(kinds) == pytest.approx(share, abs=0.2)
    assert result.summary["by_kind"].keys() == {"cav", "human"}


def test_no_cavs_is_the_human_baseline():
    settings = {"driver": "krauss", "duration": 40}
    human = ocbf_traci.run(controller="human", **settings).vehicles
    assert (
        ocbf_traci.run(controller="slot", penetration=0, noise=True, **settings).vehicles == human
    )


def test_cavs_can_be_chosen_by_type(own_scenario):
    assert ocbf_traci.run(sumocfg=own_scenario).summary["vehicles"]["controlled"] > 0
    none = ocbf_traci.run(sumocfg=own_scenario, cav_types=["DEFAULT_TAXITYPE"])
    assert none.summary["vehicles"]["controlled"] == 0


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
@pytest.mark.parametrize(
    "fault",
    [
        {"delay": 0.5, "loss": 0.3},
        {"blackouts": [(15, 10)]},
        {
            "loss": 0.5,
            "loss_burst": 3,
            "sensor_gap_error": 1,
            "sensor_speed_error": 0.5,
            "noise": True,
        },
    ],
    ids=["late and lost", "blackout", "bursts and noise"],
)
def test_a_faulty_link_is_safe(tmp_path, controller, fault):
    summary = run_safely(tmp_path, controller=controller, duration=45, seed=1, **fault).summary
    assert summary["control"]["messages_lost"] > 100


def test_nobody_merges_while_the_link_is_silent(tmp_path):
    # SUMO forgets a set speed after one step if a stop is ahead, as it is for a CAV from l3.
    path = tmp_path / "arrivals.csv"
    rows = "".join(f"{k},l{k},17\n" for k in (1, 2, 3, 4))
    path.write_text("time,lane,speed\n" + rows, encoding="utf-8")
    vehicles = run_safely(tmp_path, blackouts=[(0, 50)], arrivals=str(path)).vehicles
    assert min(row["exit_s"] for row in vehicles) > 50


@pytest.mark.parametrize("burst_s", [0.0, 2.0])
def test_losses_have_the_share_and_the_length_asked_for(burst_s):
    channel = Channel(ocbf_traci.Settings(loss=0.3, loss_burst=burst_s), 0.1, "up")
    lost = "".join("x" if channel.loses(step / 10) else " " for step in range(100_000))
    assert lost.count("x") / len(lost) == pytest.approx(0.3, abs=0.02)
    assert 0.1 * lost.count("x") / len(lost.split()) == pytest.approx(burst_s or 0.1 / 0.7, rel=0.1)


@pytest.mark.parametrize("controller", ["ocbf", "slot"])
def test_events_need_under_half_the_qps_and_messages(tmp_path, controller):
    timed = ocbf_traci.run(controller=controller, duration=60).summary
    events = run_safely(tmp_path, controller=controller, duration=60, trigger="event").summary
    for count in ("qps", "messages"):
        assert 0 < events["control"][count] < timed["control"][count] / 2
    assert events["mean"]["objective"] == pytest.approx(timed["mean"]["objective"], rel=0.05)
