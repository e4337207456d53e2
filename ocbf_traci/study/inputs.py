"""The files that a run depends on: found, fingerprinted, and moved to another machine."""

import ast
import hashlib
import sys
import sysconfig
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path, PurePosixPath
from typing import Any

import ocbf_traci
from ocbf_traci.control import plugins
from ocbf_traci.own_code import CODE_KEYS, OwnCode
from ocbf_traci.results.summary import versions as run_versions
from ocbf_traci.scenario.load import input_files
from ocbf_traci.scenario.shipped import DRIVER_FOLDER, SCENARIO_FOLDER
from ocbf_traci.settings import PATH_KEYS, Settings

_PACKAGE = Path(ocbf_traci.__file__).parent
_WITHOUT_EFFECT_ON_RUNS = ("cli", "comparison", "report", "study")


@dataclass(frozen=True)
class Parcel:
    """Users' files, for a worker that cannot see their disk."""

    files: dict[str, bytes] = field(default_factory=dict)  # by their path on the user's machine
    modules: dict[str, bytes] = field(default_factory=dict)  # by their path on the import path
    scripts: dict[str, str] = field(default_factory=dict)  # the file of each FILE.py:NAME

    def unpack(self, settings: dict[str, Any], files: Path, modules: Path) -> dict[str, Any]:
        """Write the files under two folders, and return settings that point to them."""
        moved = {name: str(files / _relative(name)) for name in self.files}
        written = {modules / name: content for name, content in self.modules.items()}
        for name, content in self.files.items():
            written[Path(moved[name])] = _repoint(content, moved)
        for path, content in written.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)

        def move(value: Any) -> Any:
            return list(map(move, value)) if isinstance(value, list) else moved.get(value, value)

        changes = {key: move(settings[key]) for key in PATH_KEYS}
        for key in CODE_KEYS:
            if script := self.scripts.get(settings[key]):
                changes[key] = f"{moved[script]}:{settings[key].rpartition(':')[2]}"
        return settings | changes


class Inputs:
    """Reads each file of a study once."""

    def __init__(self) -> None:
        self.parcel = Parcel()
        self._digests: dict[str, dict[str, str]] = {}
        self._packed: dict[int, bytes] = {}  # by the id of the code, which the settings keep alive

    def digests(self, settings: Settings) -> dict[str, str]:
        """A hash of each of the user's files and modules that a run reads."""
        rules = [getattr(settings, key) for key in CODE_KEYS]
        key = repr([rules, sorted(settings.params), *(getattr(settings, key) for key in PATH_KEYS)])
        if key not in self._digests:
            plugins.check(settings)
            files = {str(path): path.read_bytes() for path in input_files(settings)}
            self.parcel.files.update(files)
            for setting, rule in zip(CODE_KEYS, rules, strict=True):
                if isinstance(rule, OwnCode):
                    files |= self._pack(setting, rule)
                elif rule and ":" in rule:
                    files |= self._code(rule)
            self._digests[key] = {name: digest(content) for name, content in files.items()}
        return self._digests[key]

    def given_code(self, settings: Settings) -> dict[str, bytes]:
        """What was given in Python and not by name, as `digests` packed it."""
        rules = {key: getattr(settings, key) for key in CODE_KEYS}
        return {
            key: self._packed[id(rule.code)]
            for key, rule in rules.items()
            if isinstance(rule, OwnCode)
        }

    def _pack(self, setting: str, rule: OwnCode) -> dict[str, bytes]:
        from ocbf_traci.study.packing import pack

        packed = pack(rule, _is_users)
        self._packed[id(rule.code)] = packed.content
        code = {f"the {setting} {rule}": packed.fingerprint}
        for module in sorted(filter(_is_users, packed.modules)):
            code |= self._code(f"{module}:")
        return code

    def _code(self, rule: str) -> dict[str, bytes]:
        """The source of a MODULE:NAME. What is not installed goes into the parcel."""
        module, code = rule.rpartition(":")[0], {}
        if module.endswith(".py"):
            script = Path(module).resolve()
            self.parcel.scripts[rule] = str(script)
            self.parcel.files[str(script)] = code[str(script)] = script.read_bytes()
            sources = {
                name: path
                for root in (Path.cwd(), script.parent)
                for name, path in _sources(root, list(_imports(script, ()))).items()
            }
        elif file := getattr(sys.modules[module], "__file__", None):
            root = Path(file).parents[module.count(".") + (Path(file).stem == "__init__")]
            sources = _sources(root, [module])
        else:
            sources = {}
        for name, path in sources.items():
            code[str(path)] = path.read_bytes()
            if not _installed(path):
                self.parcel.modules[name] = code[str(path)]
        return code


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def versions() -> dict[str, str]:
    """What a result depends on besides its inputs. `code` also notices an edited checkout."""
    paths = [
        path
        for path in _PACKAGE.rglob("*.py")
        if path.relative_to(_PACKAGE).parts[0] not in _WITHOUT_EFFECT_ON_RUNS
    ]
    paths += [*SCENARIO_FOLDER.rglob("*.*ml"), *DRIVER_FOLDER.glob("*.xml")]
    contents = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
    return {
        "ocbf_traci": ocbf_traci.__version__,
        "sumo": version("eclipse-sumo"),
        "libsumo": run_versions()["libsumo"] or "none",
        "code": digest(b"".join(contents)),
    }


def _sources(root: Path, modules: list[str]) -> dict[str, Path]:
    """The files under `root` of some modules, and of those that they import in turn."""
    found: dict[str, Path] = {}
    waiting = list(modules)
    while waiting:
        parts = waiting.pop().split(".")
        for depth in range(1, len(parts) + 1):
            stem = "/".join(parts[:depth])
            for name in (f"{stem}.py", f"{stem}/__init__.py"):
                if name not in found and parts[0] != "ocbf_traci" and (root / name).is_file():
                    found[name] = root / name
                    if not _installed(root) or parts[0] == modules[0].partition(".")[0]:
                        waiting += _imports(root / name, PurePosixPath(name).parent.parts)
    return found


def _imports(path: Path, package: tuple[str, ...]) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = list(package[: len(package) - node.level + 1]) if node.level else []
            parent += [node.module] if node.module else []
            yield from (".".join([*parent, alias.name]) for alias in node.names)


def _is_users(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    ours = module.partition(".")[0] in ("__main__", "ocbf_traci") or ":" in module
    return file.endswith(".py") and not ours and not _installed(Path(file))


def _installed(path: Path) -> bool:
    return any(path.is_relative_to(sysconfig.get_path(kind)) for kind in ("stdlib", "purelib"))


def _relative(name: str) -> PurePosixPath:
    """A path of any system as a relative one, which keeps the files' places among each other."""
    return PurePosixPath(name.replace("\\", "/").replace(":", "").lstrip("/"))


def _repoint(content: bytes, moved: dict[str, str]) -> bytes:
    """Make the absolute paths in a SUMO configuration or an <include> follow their files."""
    try:
        root = ET.fromstring(content)
    except (ET.ParseError, ValueError):
        return content
    changed = False
    for node in root.iter():
        for key in node.attrib.keys() & {"value", "v", "href"}:
            names = [name.strip() for name in node.attrib[key].split(",")]
            if any(name in moved for name in names):
                node.set(key, ",".join(moved.get(name, name) for name in names))
                changed = True
    return bytes(ET.tostring(root, encoding="utf-8")) if changed else content
