"""Find and call SUMO's programs, which the eclipse-sumo wheel provides."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from ocbf_traci.errors import RunError

DEBIAN_PACKAGES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1"
SUMO_VERSION = "1.28.0"  # the one that the package pins
SUMO_PACKAGES = ("eclipse-sumo", "libsumo", "traci", "sumolib")


def install_command(*packages: str) -> str:
    """Any other version would conflict with the package's own requirements."""
    return "python -m pip install " + " ".join(f"{each}=={SUMO_VERSION}" for each in packages)


def sumo_home() -> Path:
    """The wheel's SUMO. An older one that SUMO_HOME may name would give other results."""
    spec = find_spec("sumo")
    for folder in (spec and spec.submodule_search_locations) or ():
        if Path(folder, "bin").is_dir():
            return Path(folder)
    # A folder called `sumo` in the user's directory, as in any run folder, hides the package.
    for entry in sys.path:
        if Path(entry, "sumo", "bin").is_dir():
            return Path(entry, "sumo")
    raise RunError(f"SUMO is not installed. Run: {install_command(*SUMO_PACKAGES)}")


def program(name: str) -> str:
    """The path of sumo, sumo-gui or netconvert."""
    return str(sumo_home() / "bin" / (f"{name}.exe" if os.name == "nt" else name))


def data_variables() -> dict[str, str]:
    """Those by which SUMO finds its emission tables, schemas and map projections."""
    home = sumo_home()
    projections = str(home / "data" / "proj")
    return {"SUMO_HOME": str(home), "PROJ_DATA": projections, "PROJ_LIB": projections}


def environment() -> dict[str, str]:
    """The environment in which SUMO's programs find their own data."""
    return {**os.environ, **data_variables()}


def refuse_missing_library(loader_text: str) -> None:
    """Turn the dynamic loader's complaint, if that is what the text is, into a remedy."""
    if found := re.search(r"(\S+): cannot open shared object file", loader_text):
        raise RunError(
            f"SUMO needs the system library {found[1]}, which is missing. On Debian or Ubuntu "
            f"run: sudo apt-get install {DEBIAN_PACKAGES}"
        )


def call(name: str, arguments: list[str], folder: Path) -> str | None:
    """Run one of SUMO's programs in a folder. Returns its error text if it fails."""
    done = subprocess.run(
        [program(name), *arguments],
        cwd=folder,
        env=environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if done.returncode == 0:
        return None
    refuse_missing_library(done.stderr)
    if done.returncode < 0:
        raise RunError(f"{name} was ended by signal {-done.returncode}. {done.stderr}".strip())
    return error_text(done.stderr) or done.stderr.strip()


def error_text(log: str) -> str:
    """SUMO's own errors from its log, with their continuation lines and without its warnings."""
    errors = re.findall(r"^Error: (.*(?:\n .*)*)", log, flags=re.MULTILINE)
    return " ".join(" ".join(errors[:5]).split())
