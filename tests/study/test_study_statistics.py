"""A study's plan and its statistics, which need no simulation."""

import pytest
from planned import study_of
from scipy import stats

from ocbf_traci.comparison.axes import STANDING, swept_axes
from ocbf_traci.comparison.paper import published
from ocbf_traci.errors import InputError
from ocbf_traci.results.measures import COST, MEASURES
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.study.paper import paper_cases
from ocbf_traci.study.plan import plan_cases
from ocbf_traci.study.terminal import print_summary


def sweep_of(*controllers, **values):
    return {"controller": controllers or ["ocbf"], **values}


def studied(runs):
    return study_of(runs, load_settings(), columns=STANDING, ranked_by=COST)


def summary_rows(runs):
    return studied(runs).rows


def print_rows(runs):
    print_summary(studied(runs))


def rows_with(scores, **changes):
    """runs.csv for ocbf, and Krauss and IDM drivers, with these objectives by label and seed."""
    sweep = sweep_of("ocbf", "human", driver=["krauss", "idm"])
    return [
        case.keys
        | dict.fromkeys(MEASURES, 0)
        | {"run": case.run, "seed": case.settings.seed, "status": "ok", "controlled": 1}
        | {"objective_with_wait": scores[case.keys["label"]][case.settings.seed]}
        | changes.get(case.keys["driver"], {})
        for case in plan_cases(load_settings(), sweep, 3)
    ]


SCORES = {"ocbf": [52, 73, 61], "human krauss": [60, 90, 70], "human idm": [50, 70, 59]}


def test_the_default_humans_are_the_usual_the_strongest_and_one_at_the_same_headway():
    cases = plan_cases(load_settings(headway=1.5, driver="idm"), sweep_of("human"), 1)
    assert [case.settings.driver for case in cases] == ["idm", "w99", "eidm", "i24", "acc"]
    assert [case.settings.driver_headway for case in cases] == [None, None, None, None, 1.5]
    assert {case.keys["junction"] for case in cases} == {"zipper"}


def test_runs_are_shared_only_where_a_setting_cannot_matter():
    sweep = sweep_of("ocbf", "steady", "human", alpha=[0.1, 0.4], driver=["krauss", "idm"])
    sweep |= {"penetration": [0.5, 1], "delay": [0, 0.5]}
    cases = plan_cases(load_settings(), sweep, 2)
    runs = {case.run: case.settings for case in cases}
    assert all(runs[case.run] == case.settings for case in cases)
    humans = [run for run in runs.values() if run.controller == "human"]
    assert len(humans) == 2 * 2  # drivers, seeds
    steady = [run for run in runs.values() if run.controller == "steady"]
    assert len(steady) == 3 * 2  # two mixes and all CAVs, seeds
    assert (
        sum(run.is_controlled for run in runs.values()) == 2 * 3 * 2 * 2
    )  # α, two mixes and all CAVs, delays, seeds
    assert swept_axes([case.keys for case in cases], STANDING) == ["alpha", "penetration", "delay"]


def test_a_sweep_of_penetration_starts_with_the_same_drivers_alone():
    sweep = sweep_of("ocbf", "slot", alpha=[0.1, 0.4], penetration=[0.3, 1], delay=[0, 0.5])
    cases = plan_cases(load_settings(driver="i24"), sweep, 1)
    starts = [case for case in cases if case.keys["penetration"] == 0]
    assert len(starts) == len(cases) / 3
    [alone] = {case.settings.model_dump_json() for case in starts}
    [human] = plan_cases(load_settings(driver="i24"), sweep_of("human", driver=["i24"]), 1)
    assert alone == human.settings.model_dump_json()


@pytest.mark.parametrize(
    ("sweep", "seeds", "words"),
    [
        (sweep_of(), 0, "--seeds"),
        (sweep_of(), 10**9, "limit"),
        (sweep_of(alpha=[0.2, 1]), 1, "alpha"),
        (sweep_of("human", alpha=[float("nan")]), 1, "alpha"),
        (sweep_of("ocfb"), 1, "ocbf"),
    ],
)
def test_a_wrong_study_is_refused(sweep, seeds, words):
    with pytest.raises(InputError, match=words):
        plan_cases(load_settings(), sweep, seeds)


def test_differences_are_paired_with_the_best_humans():
    ocbf = summary_rows(rows_with(SCORES))[0]
    paired = stats.ttest_rel(SCORES["ocbf"], SCORES["human idm"]).confidence_interval()
    alone = stats.ttest_1samp(SCORES["ocbf"], 0).confidence_interval()
    assert ocbf["reference"] == "human idm"
    for name, expected in (("objective_with_wait_diff", paired), ("objective_with_wait", alone)):
        mean, spread = ocbf[name], ocbf[f"{name}_ci95"]
        assert (mean - spread, mean + spread) == pytest.approx(tuple(expected))


def test_the_table_says_where_humans_win(capsys):
    print_rows(rows_with(SCORES))
    said = capsys.readouterr().out
    assert "Humans win: human idm beats ocbf by 2.3" in said


def test_means_that_leave_vehicles_out_are_flagged_and_are_not_the_reference():
    table = summary_rows(rows_with(SCORES, idm={"entered": 9, "finished": 7, "never_entered": 1}))
    assert [row["reference"] for row in table] == ["human krauss"] * 3
    assert table[2]["flag"] == "vehicles that never entered: 3; vehicles that did not finish: 6"


def test_every_row_of_table_one_is_run_and_its_objective_follows_from_its_time_and_energy():
    base = load_settings()
    for demand in (1, 0.5):
        cases = [case for case in paper_cases(base, 1) if case.keys["demand_scale"] == demand]
        rows = [(case.keys["alpha"], *published(case.keys).values()) for case in cases]
        assert sum(time_s is not None for _, time_s, _, _ in rows) == 10
        for alpha, time_s, energy, objective in rows:
            if objective is not None:
                ours = load_settings(alpha=alpha).objective(time_s, energy)
                assert ours == pytest.approx(objective, abs=0.002)


def test_a_controllers_name_is_read_in_any_letter_case():
    def planned(*names):
        return plan_cases(load_settings(), sweep_of(*names, driver=["idm"]), 1)

    assert [case.keys["label"] for case in planned("OCBF", "Human")] == ["ocbf", "human idm"]
    assert planned("OCBF", "Human") == planned("ocbf", "human")


def test_no_human_is_held_to_a_headway_that_is_too_short_for_one():
    cases = plan_cases(load_settings(headway=0.3), sweep_of("human"), 1)
    assert [case.keys["label"] for case in cases] == ["human w99", "human eidm", "human i24"]


def test_one_controller_alone_has_no_column_of_differences(capsys):
    rows = [row for row in rows_with(SCORES) if row["label"] == "ocbf"]
    print_rows(rows)
    printed = capsys.readouterr().out
    assert "62.00" in printed
    assert "reference" not in printed
