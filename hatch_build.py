"""The optional compiled build: HATCH_BUILD_HOOK_ENABLE_CUSTOM=1 pip install .

mypyc compiles the engine in a copy of the source. Compiled files in the clone itself would be
imported in place of any later edit.
"""

import shutil
import subprocess
import sys
import tempfile
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# What runs at every step. What users' code sees stays plain, so it can be copied and pickled.
# So do the coordinators: a plain class cannot inherit from a compiled one, and theirs are mixed.
COMPILED = {
    "traffic": "*",
    "safety": "*",
    "safety/sources": "*",
    "fleet": "*",
    "coordination": "booking changes forecast *_order precedence room turns",
    "coordination/slot": "lanes planner slots tuning",
    "control": "gaps profiles qp",
    "control/paper": "optimal",
    "control/slot": "arcs",
    "cosim": "commands fuel gate headways loop noise observer passages stepping trace",
    "own": "survey timing",
    "road": "model paths",
}
SETUP = """
from mypyc.build import mypycify
from setuptools import setup

options = ["--ignore-missing-imports", "--follow-imports=silent"]
modules = mypycify(
    options + {files!r}, opt_level="2", debug_level="0", group_name="ocbf_traci.engine"
)
setup(name="engine", packages=[], ext_modules=modules)
"""


class CompileEngine(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            sys.exit("A compiled engine cannot be edited. Install it without -e.")
        self._folder = tempfile.TemporaryDirectory(prefix="ocbf-traci-build-")
        copy = Path(self._folder.name)
        package = Path(shutil.copytree(Path(self.root, "ocbf_traci"), copy / "ocbf_traci"))
        files = [
            path.relative_to(copy).as_posix()
            for folder, names in COMPILED.items()
            for name in names.split()
            for path in sorted((package / folder).glob(f"{name}.py"))
            if path.stem != "__init__"
        ]
        (copy / "setup.py").write_text(SETUP.format(files=files), encoding="utf-8")
        command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
        if subprocess.run(command, cwd=copy, check=False).returncode:
            sys.exit(
                "The engine did not compile: see above. It needs a C compiler and Python's headers."
            )
        for path in package.rglob(f"*{EXTENSION_SUFFIXES[0]}"):
            build_data["force_include"][str(path)] = path.relative_to(copy).as_posix()
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
