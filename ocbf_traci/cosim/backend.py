"""Which SUMO this is: its version, and the small differences between libsumo and traci."""

import contextlib
import re
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from ocbf_traci.errors import InputError
from ocbf_traci.results.summary import versions
from ocbf_traci.scenario.programs import SUMO_PACKAGES, SUMO_VERSION, install_command

OLDEST = (1, 20)
_NEEDED = "ocbf-traci needs {}.{} or later".format(*OLDEST)
_NUMBER = re.compile(r"(\d+)[._](\d+)[._](\d+)")  # a nightly build writes v1_20_0+0123


def is_libsumo(sumo: Any) -> bool:
    return bool(getattr(sumo, "isLibsumo", bool)())


def compiled_module(sumo: Any) -> Any:
    """What libsumo and libtraci wrap. None for traci, which is plain Python."""
    return getattr(sumo, "_libsumo", None) or getattr(sumo, "_libtraci", None)


def libsumo_is_busy() -> bool:
    """libsumo holds one simulation a process."""
    return "libsumo" in sys.modules and bool(sys.modules["libsumo"].isLoaded())


def refusal_of(sumo: Any) -> type[Exception]:
    """What a back end raises for a refused command. Importing libsumo rebinds traci's own name."""
    if compiled_module(sumo):
        return cast("type[Exception]", sumo.TraCIException)
    from traci.connection import TraCIException

    return cast("type[Exception]", TraCIException)


def quick_call(sumo: Any, name: str, domain: str = "vehicle") -> Callable[..., Any]:
    """A function for use at every step: libsumo's own, without its wrapper, if possible."""
    compiled = getattr(sumo, "_libsumo", None) if is_libsumo(sumo) else None
    wrapped = getattr(getattr(sumo, domain), name)
    call: Callable[..., Any] = getattr(compiled, f"{domain}_{name}", wrapped)
    return call


def require_recent_tools() -> None:
    """SUMO's tutorials put its `tools` folder on PYTHONPATH, ahead of the installed traci."""
    import traci

    # Those tools do not state their version, so it is told by a name that came with 1.20.
    if not hasattr(traci.constants, "TL_SPENT_DURATION"):
        folder = Path(traci.__file__).parent.parent
        raise InputError(
            f"The traci in {folder} is from {_sumo_beside(folder)}, and {_NEEDED}. Take that "
            f"folder off PYTHONPATH, or run: {install_command('traci', 'sumolib')}"
        )


def sumo_version(sumo: Any) -> str:
    """The version of the SUMO at the other end, such as 1.28.0."""
    stated = str(sumo.getVersion()[1])
    found = _NUMBER.search(stated)
    return ".".join(found.groups()) if found else stated


def mixed_versions(running: str) -> list[str]:
    """A warning, if the SUMO that runs is not that of the installed packages."""
    installed = {
        package: found[0]
        for package in SUMO_PACKAGES
        if (found := _NUMBER.match(versions()[package.removeprefix("eclipse-")] or ""))
    }
    others = [f"{package} {each}" for package, each in installed.items() if each != running]
    if not others:
        return []
    remedies = []
    if unpinned := [package for package, each in installed.items() if each != SUMO_VERSION]:
        remedies.append(f"run `{install_command(*unpinned)}`")
    if running != SUMO_VERSION:
        remedies.append("start the `sumo` or libsumo that is installed with it")
    return [
        f"SUMO {running} runs this simulation, but Python has {', '.join(others)}. Drivers "
        "differ between versions, so other runs may not repeat these figures. ocbf-traci uses "
        f"{SUMO_VERSION}: {', and '.join(remedies)}."
    ]


def require_recent_sumo(sumo: Any) -> None:
    """For a SUMO that the user started."""
    found = _NUMBER.fullmatch(sumo_version(sumo))
    if found and (int(found[1]), int(found[2])) < OLDEST:
        raise InputError(
            f"The simulation runs in SUMO {found[0]}, and {_NEEDED}. Start the `sumo` that was "
            "installed with ocbf-traci, or upgrade yours."
        )
    for warning in mixed_versions(sumo_version(sumo)):
        warnings.warn(warning, stacklevel=4)


def _sumo_beside(tools: Path) -> str:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        command = [str(tools.parent / "bin" / "sumo"), "--version"]
        said = subprocess.run(command, capture_output=True, timeout=10, check=False).stdout
        if found := _NUMBER.search(said.decode(errors="replace")):
            return f"SUMO {'.'.join(found.groups())}"
    return "a SUMO older than {}.{}".format(*OLDEST)
