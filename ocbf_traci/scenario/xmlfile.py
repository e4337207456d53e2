"""Read and write SUMO's XML files."""

import math
import re
import xml.etree.ElementTree as ET
from pathlib import Path
from xml.parsers.expat import ErrorString

from ocbf_traci.errors import InputError
from ocbf_traci.textfile import read_text

_KINDS = {
    "net": "a network",
    "routes": "a route file",
    "additional": "an additional file",
    "configuration": "a SUMO configuration",
    "sumoConfiguration": "a SUMO configuration",
    "nodes": "a plain node file",
    "edges": "a plain edge file",
    "connections": "a plain connection file",
}


def read_xml(path: Path, *roots: str) -> ET.Element:
    """Parse a file. If `roots` are given, its root element must be one of them."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Name a SUMO XML file.")
    # The text is decoded already; blanking the declaration keeps the line numbers.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)
    try:
        root = ET.fromstring(text)
    except ET.ParseError as error:
        raise InputError(
            f"{path}, line {error.position[0]}: {ErrorString(error.code)}. "
            "Correct the XML there, or name another file."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if roots and root.tag not in roots:
        found = _KINDS.get(root.tag, f"an XML file of <{root.tag}>")
        raise InputError(
            f"{path} is {found}, but {_KINDS[roots[0]]} (<{roots[0]}>) is needed here. "
            "Check which file goes with which option."
        )
    return root


def xml_text(root: ET.Element) -> str:
    """A whole file's text."""
    if len(root) == 0:
        root.text = None
    ET.indent(root, "    ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ET.tostring(root, encoding="unicode")}\n'


def write_xml(path: Path, root: ET.Element) -> None:
    """Write a file as UTF-8."""
    path.write_text(xml_text(root), encoding="utf-8", newline="\n")


def seconds(text: str) -> float:
    """A SUMO time: seconds, h:m:s or d:h:m:s. Raises ValueError for anything else."""
    parts = [float(part) for part in reversed(text.split(":"))]
    if len(parts) not in (1, 3, 4) or not all(map(math.isfinite, parts)):
        raise ValueError(f"{text!r} is not a time")
    return sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))
