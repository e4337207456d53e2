"""Read and write SUMO configuration files."""

import functools
import math
import os
import re
import tempfile
import xml.etree.ElementTree as ET
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import unquote

from ocbf_traci.errors import InputError, RunError
from ocbf_traci.scenario.programs import call, sumo_home
from ocbf_traci.scenario.validation import suggestion
from ocbf_traci.scenario.xmlfile import read_xml, seconds, write_xml

Role = Literal["input", "output", "value"]

# Outputs that SUMO's own list of options does not mark as such.
_OTHER_OUTPUTS = (
    *("device.ssm.file", "device.toc.file"),
    *("pedestrian.jupedsim.wkt", "pedestrian.jupedsim.py"),
)
_TIME_STAMP = "%Y-%m-%d-%H-%M-%S.%f"


class _Option(NamedTuple):
    """One of SUMO's options: its full name, and the role that its value has."""

    name: str
    role: Role


@functools.cache
def _known_options() -> dict[str, _Option]:
    """SUMO's options, by name and by synonym, as the installed SUMO lists them."""
    with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as folder:
        if error := call("sumo", ["--save-template", "options.xml"], Path(folder)):
            raise RunError(f"SUMO cannot list its options: {error}")
        template = read_xml(Path(folder, "options.xml"))
    known = {}
    for topic in template:
        for element in topic:
            option = _Option(element.tag, _role(element, topic.tag))
            for name in (element.tag, *element.get("synonymes", "").split()):
                known[name] = option
    return known


def _role(option: ET.Element, topic: str) -> Role:
    if option.tag in _OTHER_OUTPUTS:
        return "output"
    if option.get("type") != "FILE":
        return "value"
    written = topic in ("output", "report") or option.tag.endswith("output")
    return "output" if written and not option.tag.endswith("input-file") else "input"


class Sumocfg:
    """A user's configuration, with every option under its main name."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.options: dict[str, str] = {}
        known = _known_options()
        root = read_xml(path)
        # SUMO takes a root of any name, so the name only helps to explain a wrong file.
        if not any(known[e.tag].name == "net-file" for e in root.iter() if e.tag in known):
            read_xml(path, "configuration", "sumoConfiguration", "input")
        for element in root.iter():
            value = element.get("value", element.get("v", element.text or "")).strip()
            if not value:
                continue
            if element.tag not in known:
                raise InputError(
                    f"{path}: SUMO has no option <{element.tag}>.{suggestion(element.tag, known)}"
                )
            self.options[known[element.tag].name] = fill_in(value)
        if len(self.files("net-file")) > 1:
            raise InputError(
                f"{path} names several networks, and a run takes one. Join them: "
                "netconvert -s A.net.xml,B.net.xml -o BOTH.net.xml"
            )
        if not self.files("net-file"):
            raise InputError(f'{path} must name one network. Add <net-file value="..."/>.')

    def named(self, role: Role) -> list[str]:
        """The options that it sets to input files, to output files, or to anything else."""
        return [name for name in self.options if _known_options()[name].role == role]

    def files(self, name: str) -> list[Path]:
        """The files that an option lists."""
        entries = self.options.get(name, "").split(",")
        return [locate(entry, self.path.parent) for entry in entries if entry.strip()]

    def is_on(self, name: str) -> bool:
        """The value of an option that is true or false."""
        return is_true(self.options.get(name, ""))

    def number(self, name: str, default: float) -> float:
        """The value of an option that is a number or a time."""
        if name not in self.options:
            return default
        try:
            return seconds(self.options[name])
        except ValueError:
            raise InputError(
                f'{self.path}: <{name} value="{self.options[name]}"/> is not a number. '
                "Write one like 0.5, with a decimal point."
            ) from None

    @functools.cached_property
    def begin_s(self) -> float:
        """SUMO starts at the time of a state that it loads, unless told both begin and offset."""
        states = self.files("load-state")
        if not states or {"begin", "load-state.offset"} <= self.options.keys():
            return self.number("begin", 0)
        try:
            return seconds(read_xml(states[0]).get("time", ""))
        except ValueError:
            raise InputError(
                f"{states[0]} gives no time, so it is not a saved state. Check <load-state>."
            ) from None

    @property
    def duration_s(self) -> float:
        """From its begin to its end; infinite if it names no end."""
        end_s = self.number("end", -1)
        return math.inf if end_s < 0 else end_s - self.begin_s


def fill_in(text: str) -> str:
    """Replace each ${NAME} as SUMO does: by the environment's value, or by one of its own."""
    if "${" not in text:
        return text
    now = datetime.now(UTC)
    values = {
        "SUMO_LOGO": str(sumo_home() / "data" / "logo" / "sumo-128x138.png"),
        "SUMO_HOME": str(sumo_home()),
        "PID": str(os.getpid()),
        "UTC": now.strftime(_TIME_STAMP),
        "LOCALTIME": now.astimezone().strftime(_TIME_STAMP),
    }
    return re.sub(
        r"\$\{(.+?)\}", lambda name: os.environ.get(name[1], values.get(name[1], "")), text
    )


def is_true(text: str) -> bool:
    """Whether SUMO reads an option's value as true."""
    return text.strip().lower() in ("true", "t", "1", "yes", "on", "x")


def locate(name: str, folder: Path) -> Path:
    """The file that a file in `folder` means by `name`, even if it was written on Windows."""
    name = name.strip()
    spellings = (name, unquote(name), unquote(name).replace("\\", "/"))
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    return Path(os.path.normpath(next(filter(os.path.exists, paths), paths[0])))


def write_sumocfg(path: Path, options: dict[str, str]) -> None:
    """Write a configuration that plain `sumo -c` opens."""
    root = ET.Element("sumoConfiguration")
    for name, value in options.items():
        ET.SubElement(root, name, value=value)
    write_xml(path, root)
