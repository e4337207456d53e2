"""Settings: ordinary files read alike, and wrong ones are refused with the remedy."""

import re
from pathlib import Path

import pytest

from ocbf_traci import InputError, Settings
from ocbf_traci.cli.main import build_parser, main
from ocbf_traci.cli.options import settings_from
from ocbf_traci.results.files import settings_text
from ocbf_traci.scenario.load import attached_settings, load_settings
from ocbf_traci.scenario.shipped import SCENARIOS

DOCS = Path(__file__).resolve().parents[2] / "docs"
TOML = '# Straße\nscenario = "Single-Lane"\nalpha = 0.4\ndriver = "IDM"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_scenario_file_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "мой файл.toml"
    path.write_bytes(TOML.replace("\n", line_end).encode(encoding))
    assert load_settings(path) == load_settings("single-lane", alpha=0.4, driver="idm")


def test_an_unmarked_code_page_is_not_guessed(tmp_path):
    (tmp_path / "a.toml").write_bytes(TOML.encode("cp1252"))
    with pytest.raises(InputError, match=r"a\.toml, line 1.*Save it as UTF-8"):
        load_settings(tmp_path / "a.toml")


def test_an_empty_file_is_not_taken_for_the_defaults(tmp_path):
    (tmp_path / "a.toml").touch()
    with pytest.raises(InputError, match="holds no settings"):
        load_settings(tmp_path / "a.toml")


def test_paths_in_a_file_count_from_its_folder(tmp_path):
    (tmp_path / "drivers").mkdir()
    (tmp_path / "drivers" / "calm.xml").write_text("<vType id='a'/>", encoding="utf-8")
    (tmp_path / "a.toml").write_text(r"driver = 'drivers\calm.xml'", encoding="utf-8")
    assert load_settings(tmp_path / "a.toml").driver == str(tmp_path / "drivers" / "calm.xml")


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_stored_settings_load_as_they_were(tmp_path, scenario):
    settings = load_settings(scenario, alpha=0.1, blackouts=[[5, 2]], driver_headway=1.8)
    (tmp_path / "config.toml").write_text(settings_text(settings), encoding="utf-8")
    assert load_settings(tmp_path / "config.toml") == settings


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("hedway = 1.2", "line 2: hedway is not a setting. Did you mean headway?"),
        ("alpha = 1", "line 2: alpha = 1 is not allowed: it must be less than 1"),
        ("alpha = nan", "finite"),
        ("alpha = 0,25", "decimal point"),
        ("headway = true", "cannot be true or false"),
        ("u_min = 3", "u_min = 3 is not allowed"),
        ("entry_speed = [15, 35]", "above v_max"),
        ("v_max = 10", "line 2: entry_speed = [15, 20] of lane road_1 is above v_max (10)"),
        ("[streams]\nlane = 'a'", "start each stream with the line [[streams]]"),
        ("slack_weight = 1e308", "slack_weight = 1e+308 is not allowed"),
        ("trigger_timeout = 1e-320", "too small to compute with"),
        ("v_min = 31", "must be below v_max"),
        ("step = 0.0333", "milliseconds"),
        ("duration = 1e9", "604800"),
        ("duration = 600000\ndemand_scale = 10", "limit for one run is 1,000,000"),
        ("driver = 'kraus'", "Did you mean krauss?"),
        ("controller = 'ocfb'", "Did you mean ocbf?"),
        ("scenario = 'marge'", "Did you mean merge?"),
        ("net = 'absent.xml'", "there is no file"),
        ("[[streams]]\nlane = 'a'\nrate_vhp = 1", "streams[1].rate_vhp is not a setting. Did you"),
        ("[labels]\ndriver = 'idm'", "Move it above"),
        ("format = 2", "Upgrade ocbf-traci"),
    ],
)
def test_a_wrong_file_exits_2_naming_the_file_and_the_remedy(tmp_path, capsys, line, told):
    path = tmp_path / "wrong.toml"
    path.write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    assert main(["--scenario", str(path), "--out", str(tmp_path / "out")]) == 2
    message = capsys.readouterr().err
    assert str(path) in message
    assert told in message
    assert not (tmp_path / "out").exists()


def test_options_override_the_scenario_and_set_reaches_every_setting():
    words = "run --scenario intersection --alpha 0.1 --set guard=false entry_speed=[5,6] zones=7"
    settings = settings_from(build_parser().parse_args(words.split()))
    assert (settings.alpha, settings.guard, settings.v_max) == (0.1, False, 13.89)
    assert (settings.entry_speed, settings.zones) == ((5, 6), ("7",))


@pytest.mark.parametrize(("key", "value"), [("scenario", "corridor"), ("alpha", "0.1")])
def test_a_setting_that_is_given_twice_is_refused(key, value, capsys):
    assert main([f"--{key}", value, "--set", f"{key}={value}"]) == 2
    assert f"{key} is given both" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words", ["run --out", "compare --out", "paper --out", "inspect --draw", "report"]
)
def test_a_tilde_is_the_home_folder(words):
    args = build_parser().parse_args([*words.split(), "~/x"])
    assert Path.home() / "x" in vars(args).values()


def test_attaching_takes_nothing_from_a_shipped_scenario(own_scenario):
    net = own_scenario.with_name("mine.net.xml")
    settings = attached_settings(net=net, alpha=0.1)
    assert (settings.alpha, settings.v_max, settings.labels, settings.streams) == (0.1, 100, {}, ())
    with pytest.raises(InputError, match="duration does not apply to attach"):
        attached_settings(net=net, duration=60)


def test_the_manual_lists_every_setting_with_its_default():
    page = (DOCS / "settings.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", page, flags=re.MULTILINE))
    assert set(listed) == set(Settings.model_fields)
    stated = {key: default.strip("`") for key, default in listed.items() if default[0] == "`"}
    args = build_parser().parse_args(["run", "--set", *(f"{k}={v}" for k, v in stated.items())])
    assert settings_from(args) == load_settings()
    for key in listed.keys() - stated.keys():
        assert not Settings.model_fields[key].default, f"{key} has a default to state"
