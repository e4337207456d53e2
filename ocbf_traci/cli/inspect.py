"""The `inspect` command: the places in a network that can be controlled."""

import argparse
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ocbf_traci.cli.options import ROAD_KEYS, add_road_options, user_path
from ocbf_traci.errors import InputError

_PICTURE_TYPES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_road_options(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of the list")
    parser.add_argument("--draw", type=user_path, metavar="FILE", help="draw a .png, .pdf or .svg")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def main(args: argparse.Namespace) -> int:
    """List the zones, and draw them if asked."""
    from ocbf_traci.road.describe import describe
    from ocbf_traci.road.zones import find_zones
    from ocbf_traci.scenario.load import load_road
    from ocbf_traci.scenario.prepare import write_network

    if args.draw and args.draw.suffix.lower() not in _PICTURE_TYPES:
        raise InputError(f"--draw {args.draw}: end the name with {', '.join(_PICTURE_TYPES)}.")
    if args.draw and args.draw.exists() and not args.overwrite:
        raise InputError(f"{args.draw} exists. Choose another name, or add --overwrite.")
    given = {key: value for key in ROAD_KEYS if (value := getattr(args, key)) is not None}
    settings = load_road(**given)
    with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as folder:
        network = write_network(settings, Path(folder))
    road = describe(network, find_zones(network, settings.zone_length, settings.zones), settings)
    if args.draw:
        from ocbf_traci.cli.drawing import draw_road

        try:
            draw_road(road, args.draw)
        except OSError as error:
            raise InputError(
                f"--draw {args.draw} cannot be written: {error.strerror}. Choose another place."
            ) from None
    print(json.dumps(road, indent=2) if args.json else _listing(road))
    return 0


def _listing(road: Mapping[str, Any]) -> str:
    lines = [] if road["zones"] else ["No place in this network can be controlled."]
    for zone in road["zones"]:
        approaches = (
            f"{way['edge']} ({way['length_m']:.0f} m x {way['lanes']})"
            for way in zone["approaches"]
        )
        points = [
            f"{point['name']} {point['kind']} at ({point['x']:z.1f}, {point['y']:z.1f})"
            for point in zone["points"]
        ]
        lines += [
            f"{zone['id']}: {zone['kind']}",
            f"  Junctions        {', '.join(zone['junctions'])}",
            f"  Approaches       {', '.join(approaches)}",
            f"  Usable length    {zone['usable_length_m']:.0f} m",
            f"  Conflict points  {len(points)}",
            *(f"    {point}" for point in points),
            *(f"  Note: {note}" for note in zone["notes"]),
        ]
    if road["signalised"]:
        lines.append(f"Signalised, and left to SUMO: {', '.join(road['signalised'])}")
    return "\n".join(lines)
