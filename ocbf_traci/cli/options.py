"""The options that describe a run, shared by the commands."""

import argparse
import contextlib
import os
import sys
import time
import tomllib
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocbf_traci.errors import InputError
from ocbf_traci.own_code import CONTROLLERS
from ocbf_traci.scenario.shipped import DRIVERS, SCENARIOS

if TYPE_CHECKING:
    from ocbf_traci.settings import Settings

# Flag, placeholder, help. Each sets the setting of its name, and Settings checks the value.
_VALUE_OPTIONS = (
    (
        "--controller",
        "NAME",
        f"{', '.join(CONTROLLERS)} or MODULE:NAME (ocbf)",
    ),
    ("--coordinator", "MODULE:NAME", "your own coordinator for each zone"),
    ("--alpha", "WEIGHT", "weight of time against energy, from 0 to below 1 (0.25)"),
    ("--driver", "NAME", f"human driver: {', '.join(DRIVERS)} or FILE.xml (w99)"),
    ("--junction", "RULE", "humans' rule at a merge: zipper (default) or priority"),
    ("--duration", "SECONDS", "time during which vehicles arrive (600, or what your files say)"),
    ("--demand-scale", "FACTOR", "factor on the demand (1)"),
    ("--seed", "N", "seed of everything random (0, or with your own routes SUMO's)"),
    ("--solver", "NAME", "QP solver: exact (default), ecos or clarabel"),
    ("--backend", "NAME", "libsumo (default) or traci"),
    ("--arrivals", "FILE", "replay measured arrivals from a CSV file: time, lane, speed"),
    ("--penetration", "SHARE", "share of vehicles that are CAVs (1)"),
    ("--metering", "LAW", "meter the on-ramps, for a baseline: none (default) or alinea"),
    ("--delay", "SECONDS", "age of a message when it arrives (0)"),
    ("--loss", "SHARE", "share of messages lost (0)"),
    ("--trigger", "WHEN", "solve and send at every step (time, default) or on an event (event)"),
)
_SWITCHES = (
    ("--gui", "watch the run in sumo-gui"),
    ("--noise", "disturb the CAVs' motion as in the paper"),
    ("--fcd", "write SUMO's trajectory file, sumo/fcd.xml"),
    ("--log", "write each CAV's steps to steps.csv and constraints.csv"),
)
ROAD_KEYS = ("scenario", "sumocfg", "net", "zones", "zone_length", "signals", "signals_at")
_KEYS = (
    *ROAD_KEYS,
    "routes",
    *(flag[2:].replace("-", "_") for flag, *_ in _VALUE_OPTIONS + _SWITCHES),
)


def user_path(text: str) -> Path:
    """An option's path. Windows, quotes and --out=~/x leave the ~ to us."""
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's raises on an unknown user)


def add_road_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say which road, and which places on it."""
    group = parser.add_argument_group("the road")
    group.add_argument(
        "--scenario", metavar="NAME", help=f"{', '.join(SCENARIOS)} or FILE.toml (merge)"
    )
    group.add_argument("--sumocfg", metavar="FILE", help="your own SUMO configuration")
    group.add_argument("--net", metavar="FILE", help="your own SUMO network")
    group.add_argument(
        "--zone",
        dest="zones",
        nargs="+",
        action="extend",
        metavar="JUNCTION",
        help="the junctions to control (all that `inspect` finds)",
    )
    group.add_argument("--zone-length", metavar="METRES", help="longest approach (400)")
    group.add_argument("--signals", metavar="CHOICE", help="keep (default), fixed, actuated or off")
    group.add_argument(
        "--signals-at",
        nargs="+",
        action="extend",
        metavar="JUNCTION",
        help="the signals to change (those that --zone names, or else all)",
    )


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add every option of a run."""
    add_road_options(parser)
    group = parser.add_argument_group("the run")
    group.add_argument(
        "--routes", nargs="+", action="extend", metavar="FILE", help="your own SUMO route files"
    )
    for flag, placeholder, purpose in _VALUE_OPTIONS:
        group.add_argument(flag, metavar=placeholder, help=purpose)
    for flag, purpose in _SWITCHES:
        group.add_argument(flag, action="store_true", default=None, help=purpose)
    group.add_argument(
        "--set",
        nargs="+",
        action="extend",
        metavar="KEY=VALUE",
        help="any setting of docs/settings.md, such as headway=1.2",
    )
    group.add_argument(
        "--out", type=user_path, metavar="DIR", help="where to write (a new ./runs/...)"
    )
    group.add_argument("--overwrite", action="store_true", help="replace a result that is in DIR")


def settings_from(args: argparse.Namespace, **overrides: Any) -> "Settings":
    """The settings that a command line asks for, with `overrides` on top."""
    from ocbf_traci.scenario.load import load_settings

    # A user's MODULE:NAME is found in the current folder, also by the installed command.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    values = {key: value for key in _KEYS if (value := getattr(args, key)) is not None}
    for assignment in args.set or ():
        key, value = parse_assignment(assignment)
        if key in _KEYS and getattr(args, key) is not None:
            raise InputError(f"{key} is given both by its own option and by --set. Remove one.")
        values[key] = value
    return load_settings(**values | overrides)


def new_folder(*words: str) -> Path:
    """Make a folder under ./runs that no other run has, named by the time and `words`."""
    name = "-".join((time.strftime("%Y%m%d-%H%M%S"), *words))
    name = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)[:80]
    try:
        Path("runs").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"./runs cannot be made: {error.strerror}. Give --out DIR.") from None
    for number in count(1):
        folder = Path("runs", name if number == 1 else f"{name}-{number}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Lists and tables are written as in TOML. Other values stay text, which Settings converts."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set headway=1.2.")
    key = key.replace("-", "_")
    if not text.startswith(("[", "{", '"', "'")):
        return key, text
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise InputError(
            f'--set {assignment}: write a list as in TOML, such as [15, 20] or ["a", "b"].'
        ) from None
