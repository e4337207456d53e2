"""The `inspect` command: the places in a network that can be controlled."""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocbf_traci.cli.options import ROAD_KEYS, add_road_options, user_path
from ocbf_traci.errors import InputError
from ocbf_traci.terminal import set_up_progress

if TYPE_CHECKING:
    from ocbf_traci.road.model import Network
    from ocbf_traci.road.zones import Zone
    from ocbf_traci.scenario.prepare import Road
    from ocbf_traci.settings import Settings

_PICTURE_TYPES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_road_options(parser)
    parser.add_argument("--json", action="store_true", help="print every zone in full, as JSON")
    parser.add_argument("--draw", type=user_path, metavar="FILE", help="draw a .png, .pdf or .svg")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def main(args: argparse.Namespace) -> int:
    """List the zones, and draw them if asked."""
    from ocbf_traci.road.describe import describe
    from ocbf_traci.road.listing import may_fit_a_screen
    from ocbf_traci.road.zones import find_geometry
    from ocbf_traci.scenario.load import load_road
    from ocbf_traci.scenario.prepare import NETWORK, write_road, zones_to_control

    if args.draw and args.draw.suffix.lower() not in _PICTURE_TYPES:
        raise InputError(f"--draw {args.draw}: end the name with {', '.join(_PICTURE_TYPES)}.")
    if args.draw and args.draw.exists() and not args.overwrite:
        raise InputError(f"{args.draw} exists. Choose another name, or add --overwrite.")
    given = {key: value for key in ROAD_KEYS if (value := getattr(args, key)) is not None}
    settings = load_road(**given)
    in_full = args.json or args.draw
    with set_up_progress(), tempfile.TemporaryDirectory(prefix="ocbf-traci-") as folder:
        written = write_road(settings, Path(folder))
        network = written.network
        zones = zones_to_control(network, settings)
        choices = _choices(network, Path(folder, NETWORK), settings)
        detailed = bool(settings.zones) or may_fit_a_screen(zones)
        if in_full or detailed:
            find_geometry(network, zones)
            road = describe(network, zones, settings)  # which also names the points
    if args.draw:
        from ocbf_traci.cli.drawing import draw_road

        try:
            draw_road(road, args.draw)
        except OSError as error:
            raise InputError(
                f"--draw {args.draw} cannot be written: {error.strerror}. Choose another place."
            ) from None
    if args.json:
        print(json.dumps(road | {"signal_choices": choices}, indent=2))
    else:
        print(*_listing(network, zones, settings, detailed, choices), sep="\n")
    for note in written.signals.notes if written.signals else ():
        print(note, file=sys.stderr)
    if settings.sumocfg and (refusal := _refusal(given, written)):
        print(f"A run would refuse this scenario. {refusal}", file=sys.stderr)
    return 0


def _choices(network: "Network", path: Path, settings: "Settings") -> dict[str, list[str]]:
    """The junctions that each choice of `signals` would control. Empty if they do not differ."""
    from ocbf_traci.road.listing import controlled_junctions
    from ocbf_traci.scenario.roads import optional_signal
    from ocbf_traci.scenario.signals import chosen_signals, find_signals
    from ocbf_traci.scenario.xmlfile import read_xml

    optional = optional_signal(settings)
    if settings.signals != "keep" or settings.zones or not (optional or network.signalised):
        return {}
    now = off = lit = controlled_junctions(network, {})
    if optional and not settings.is_everywhere:
        lit = controlled_junctions(
            network, {each.attrib["id"]: True for each in read_xml(optional)}
        )
    elif not optional:
        signals = chosen_signals(find_signals(read_xml(path)), settings)
        going = {name: False for each in signals if not each.crossing for name in each.junctions}
        off = controlled_junctions(network, going)
    return {"keep": now, "fixed": lit, "actuated": lit, "off": off}


def _refusal(given: dict[str, Any], road: "Road") -> InputError | None:
    """What a run would say of the options, the route files and the additional files."""
    from ocbf_traci.cosim.options import refuse_unsafe
    from ocbf_traci.scenario.load import load_settings
    from ocbf_traci.scenario.prepare import prepare

    with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as folder:
        try:
            refuse_unsafe(prepare(load_settings(**given), Path(folder), road).option)
        except InputError as error:
            return error
    return None


def _listing(
    network: "Network",
    zones: list["Zone"],
    settings: "Settings",
    detailed: bool,
    choices: dict[str, list[str]],
) -> list[str]:
    """All about named zones; otherwise as much as fits a screen."""
    from ocbf_traci.road import listing

    ending = listing.signal_choices(choices)
    for points in (True, False) if detailed else ():
        lines = listing.detail(network, zones, settings.v_max, points) + ending
        if settings.zones or listing.fits_a_screen(lines):
            return lines
    return listing.summary(network, zones, settings.v_max) + ending
