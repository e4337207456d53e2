"""Turn an OpenStreetMap file into a network, with the options of SUMO's own wizard."""

import gzip
import re
import zlib
from pathlib import Path

from ocbf_traci.errors import InputError
from ocbf_traci.scenario.programs import sumo_home
from ocbf_traci.textfile import read_text

LARGEST_MAP_MB = 100
_IMPORT = (
    *("--geometry.remove", "--ramps.guess", "--junctions.join", "--output.street-names"),
    *("--tls.guess-signals", "--tls.discard-simple", "--tls.join", "--tls.default-type=actuated"),
    "--keep-edges.by-vclass=passenger",
    # Drives and stray pieces would only draw random trips that nobody makes.
    *("--remove-edges.by-type=highway.service", "--keep-edges.components=1"),
    "--xml-validation=never",
)
_TYPES = ("osmNetconvert.typ.xml", "osmNetconvertUrbanDe.typ.xml")  # 50 km/h where none is given
_ROAD = re.compile(
    r"""k=["']highway["']\s+v=["'](motorway|trunk|primary|secondary|tertiary|unclassified"""
    r"""|residential|living_street)|v=["'](motorway|trunk|primary|secondary|tertiary"""
    r"""|unclassified|residential|living_street)\w*["']\s+k=["']highway"""
)
_EXPORT = "Export an area as .osm from openstreetmap.org."


def map_text(path: Path) -> str:
    """The map as UTF-8 XML. One that cannot give a network is refused before any slow work."""
    _check_size(path)
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", read_text(path))
    if not re.search(r"<osm[\s>/]", text[:10_000]):
        raise InputError(f"{path} is no OpenStreetMap file: it has no <osm> element. {_EXPORT}")
    if not _ROAD.search(text):
        raise InputError(f"{path} has no road for cars. Export an area that has streets.")
    return f'<?xml version="1.0" encoding="UTF-8"?>{text}'


def import_options(left_hand: bool) -> list[str]:
    types = ",".join(str(sumo_home() / "data" / "typemap" / name) for name in _TYPES)
    return [*_IMPORT, "--type-files", types, *["--lefthand"] * left_hand]


def _check_size(path: Path) -> None:
    most = LARGEST_MAP_MB * 1_000_000
    try:
        with path.open("rb") as file:
            head, size = file.read(64), path.stat().st_size
        if head.startswith(b"\x1f\x8b") and size <= most:
            with gzip.open(path) as unpacked:
                size = unpacked.seek(most + 1)
    except (OSError, EOFError, zlib.error):
        return  # reading it says what is wrong
    if b"OSMHeader" in head or head.startswith((b"BZh", b"PK")):
        raise InputError(
            f"{path} is packed in a way that SUMO cannot read. Convert it to .osm, as with: "
            "osmium cat FILE -o map.osm"
        )
    if size > most:
        raise InputError(
            f"{path} holds more than {LARGEST_MAP_MB} MB of XML, which is the limit for a map. "
            "Export a smaller area, or keep only its roads: osmium tags-filter FILE w/highway"
        )
