"""Build a SUMO network from plain node, edge and connection files."""

import contextlib
import hashlib
import os
import re
import tempfile
from importlib.metadata import version
from pathlib import Path

from ocbf_traci.errors import InputError
from ocbf_traci.results.files import write_atomic
from ocbf_traci.scenario.programs import call
from ocbf_traci.scenario.shipped import SCENARIO_FOLDER
from ocbf_traci.scenario.xmlfile import read_xml, xml_text
from ocbf_traci.settings import Settings
from ocbf_traci.textfile import read_text

_SUFFIXES = {"nodes": "nod", "edges": "edg", "connections": "con"}


def network_text(settings: Settings) -> str:
    """The network file of a run: the user's own in UTF-8, or one built from plain files."""
    if settings.net:
        return _own_network(Path(settings.net))
    sources = _plain_files(settings)
    roots = {kind: read_xml(path, kind) for kind, path in sources.items()}
    zippers = [node for node in roots["nodes"] if node.get("type") == "zipper"]
    if settings.junction == "zipper" and not zippers:
        raise InputError(
            f"junction = zipper: the scenario {settings.scenario} has no junction where a zipper "
            "can apply. Use --junction priority, or leave the option out."
        )
    for node in zippers:
        node.set("type", settings.junction or "zipper")
    if settings.signals in ("fixed", "actuated") and (signal := optional_signal(settings)):
        roots["tllogics"] = read_xml(signal)
        for node in roots["nodes"]:
            if any(node.get("id") == program.get("id") for program in roots["tllogics"]):
                node.set("type", "traffic_light")
    texts = {f"{kind.removesuffix('s')}-files": xml_text(root) for kind, root in roots.items()}
    options = [
        *("--default.speed", str(settings.v_max)),
        *("--junctions.limit-turn-speed", str(settings.turn_acceleration or -1)),
        *("--precision", "4", "--xml-validation", "never"),
        *("--no-turnarounds", "--offset.disable-normalization"),
    ]
    failure = f"netconvert cannot build a network from {', '.join(map(str, sources.values()))}"
    return convert(texts, options, failure)


def convert(texts: dict[str, str], options: list[str], failure: str) -> str:
    """The network that netconvert builds. `texts` are its input files, by the option for each."""
    key = hashlib.sha256(repr((texts, options, version("eclipse-sumo"))).encode()).hexdigest()
    # The cache only saves time, so a run goes on without it.
    with contextlib.suppress(OSError, RuntimeError, UnicodeError):
        cached = (_cache_folder() / f"{key}.net.xml").read_text(encoding="utf-8")
        if cached.rstrip().endswith("</net>"):
            return cached
    text = _netconvert(texts, options, failure)
    with contextlib.suppress(OSError, RuntimeError):
        _cache_folder().mkdir(parents=True, exist_ok=True)
        write_atomic(_cache_folder() / f"{key}.net.xml", text)
    return text


def optional_signal(settings: Settings) -> Path | None:
    """The program of the signal that a shipped road gets only when one is asked for."""
    if settings.own_road:
        return None
    return next((SCENARIO_FOLDER / settings.scenario).glob("*.tll.xml"), None)


def _own_network(path: Path) -> str:
    """Parsing and writing a large network takes seconds, so an ordinary one is only recoded."""
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", read_text(path))
    if text.rstrip().endswith("</net>") and "<!DOCTYPE" not in text:
        return f'<?xml version="1.0" encoding="UTF-8"?>{text}'
    return xml_text(read_xml(path, "net"))


def _plain_files(settings: Settings) -> dict[str, Path]:
    if settings.nodes:
        return {kind: Path(path) for kind in _SUFFIXES if (path := getattr(settings, kind))}
    folder = SCENARIO_FOLDER / settings.scenario
    return {
        kind: path for kind, suffix in _SUFFIXES.items() for path in folder.glob(f"*.{suffix}.xml")
    }


def _netconvert(texts: dict[str, str], options: list[str], failure: str) -> str:
    with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as name:
        folder = Path(name)
        arguments = [*options, "--output-file", "built.xml"]
        for kind, text in texts.items():
            (folder / f"{kind}.xml").write_text(text, encoding="utf-8")
            arguments += [f"--{kind}", f"{kind}.xml"]
        if error := call("netconvert", arguments, folder):
            raise InputError(f"{failure}: {error}")
        text = (folder / "built.xml").read_text(encoding="utf-8")
    # netconvert's header holds the time of day, which would make equal runs differ.
    return re.sub(r"<!--.*?-->\s*", "", text, count=1, flags=re.DOTALL)


def _cache_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".cache") / "ocbf-traci"
