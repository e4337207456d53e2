"""Copy a user's SUMO files into a run's folder, so that the run writes nothing beside them."""

import xml.etree.ElementTree as ET
from collections.abc import Callable, Iterator
from pathlib import Path, PureWindowsPath

from ocbf_traci.errors import InputError
from ocbf_traci.scenario.departures import Departures, apply_cuts
from ocbf_traci.scenario.jitter import shift_departures
from ocbf_traci.scenario.sumocfg import Sumocfg, fill_in, locate
from ocbf_traci.scenario.validation import MAX_VEHICLES
from ocbf_traci.scenario.xmlfile import read_xml, write_xml
from ocbf_traci.settings import Settings

# Elements whose `file` SUMO reads. In all others, detectors for example, it writes to it.
_READERS = ("rerouter", "variableSpeedSign", "calibrator")
_OUTPUT_PARAMETERS = ("file", "device.ssm.file", "device.toc.file")
DISCARDED = ("nul", "NUL", "/dev/null")
_DEMAND_ROOTS = ("routes", "additional", "additionals", "add", "flows", "trips")


class Copies:
    """Writes copies whose outputs lie in `folder` and whose vehicles stop arriving in time."""

    def __init__(
        self,
        folder: Path,
        departures: Departures,
        taken: set[str],
        settings: Settings,
        edit: Callable[[ET.Element], None] | None = None,
    ) -> None:
        self._settings = settings
        self._edit = edit
        self._folder = folder
        self._departures = departures
        self._taken = {name.casefold() for name in taken}
        self._names: dict[Path, str] = {}
        # Plain `sumo` turns nobody away, so it may need a second copy, without the latecomers.
        self.for_replay: dict[str, str] = {}

    def copy(self, path: Path, *, routes: bool = False, calibrator: bool = False) -> str:
        """Copy a route or additional file and those that it includes. Returns the copy's name."""
        if path in self._names:
            return self._names[path]
        name = self._name(path, path.name.removesuffix(".gz"))
        root = read_xml(path)
        if routes and root.tag not in _DEMAND_ROOTS and root.find("route") is None:
            read_xml(path, "routes")
        try:
            if calibrator:
                cuts = self._departures.trim_calibrator(root)
            else:
                cuts = self._departures.trim(root, ordered=routes)
                # A demand past the limit is refused, once all of it is counted.
                if self._settings.departure_jitter and self._departures.count <= MAX_VEHICLES:
                    shift_departures(root, self._departures, self._settings)
        except ValueError as error:
            raise InputError(f"{path}: {error}.") from None
        if self._edit:
            self._edit(root)
        for element, key in _outputs(root):
            element.set(key, self.output(element.attrib[key], path.parent))
        for element, key in _includes(root):
            included = locate(element.attrib[key], path.parent)
            element.set(key, self.copy(included, calibrator=element.tag == "calibrator"))
        for element, key in _other_inputs(root):
            element.set(key, str(locate(element.attrib[key], path.parent)))
        write_xml(self._folder / name, root)
        for element, key in _includes(root):
            if other := self.for_replay.get(element.attrib[key]):
                cuts[element] = element.attrib | {key: other}
        if cuts:
            apply_cuts(root, cuts)
            self.for_replay[name] = self._name(self._folder / name, f"cut-{name}")
            write_xml(self._folder / self.for_replay[name], root)
        return name

    def state(self, path: Path) -> str:
        """The name by which SUMO loads a saved state. It is copied only if it must be edited."""
        if not self._edit:
            return str(path)
        name, root = self._name(path, path.name.removesuffix(".gz")), read_xml(path)
        self._edit(root)
        write_xml(self._folder / name, root)
        return name

    def output(self, name: str, folder: Path) -> str:
        """The name in the run's folder for an output that a file in `folder` asks for."""
        if name in DISCARDED:
            return "NUL"
        path = folder / name
        return self._names.get(path) or self._name(path, PureWindowsPath(fill_in(name)).name)

    def _name(self, path: Path, wanted: str) -> str:
        # SUMO takes a name with a colon for a socket, and one with a comma for a list.
        name = wanted = "".join("_" if letter in ":,%$" else letter for letter in wanted)
        number = 1
        while name.casefold() in self._taken or name in ("stdout", "stderr", "-"):
            number += 1
            name = f"{number}-{wanted}"
        self._taken.add(name.casefold())
        self._names[path] = name
        return name


def referenced_files(settings: Settings) -> list[Path]:
    """The files that a user's configuration, route and additional files name, at any depth."""
    found: list[Path] = []
    unread = [Path(name) for name in settings.routes]
    if settings.sumocfg:
        config = Sumocfg(Path(settings.sumocfg))
        found += [path for name in config.named("input") for path in config.files(name)]
        unread += config.files("route-files") + config.files("additional-files")
    for path, root in with_includes(unread):
        found.append(path)
        found += [locate(element.attrib[key], path.parent) for element, key in _other_inputs(root)]
    return [path for path in found if path.is_file()]


def with_includes(paths: list[Path]) -> Iterator[tuple[Path, ET.Element]]:
    """Each of these files and of those that they include, with its content."""
    unread, seen = list(paths), set(paths)
    while unread:
        path = unread.pop()
        root = read_xml(path)
        yield path, root
        included = {locate(element.attrib[key], path.parent) for element, key in _includes(root)}
        unread += sorted(included - seen)
        seen |= included


def _outputs(root: ET.Element) -> Iterator[tuple[ET.Element, str]]:
    for element in root.iter():
        if element.get("file") and element.tag not in _READERS:
            yield element, "file"
        if element.get("output"):
            yield element, "output"
        if element.tag == "timedEvent" and element.get("dest"):
            yield element, "dest"
        if element.get("key") in _OUTPUT_PARAMETERS and element.get("value"):
            yield element, "value"


def _includes(root: ET.Element) -> Iterator[tuple[ET.Element, str]]:
    for element in root.iter():
        if element.tag == "include" and element.get("href"):
            yield element, "href"
        if element.tag in _READERS and element.get("file"):
            yield element, "file"


def _other_inputs(root: ET.Element) -> Iterator[tuple[ET.Element, str]]:
    for element in root.iter():
        for key in ("edgesFile", "imgFile"):
            if element.get(key):
                yield element, key
