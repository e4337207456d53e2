"""The scenarios and drivers that come with the package."""

from pathlib import Path

# A wheel has the data folders inside the package; a clone has them beside it.
_PACKAGE = Path(__file__).resolve().parent.parent
_DATA = _PACKAGE if (_PACKAGE / "sumo_net").is_dir() else _PACKAGE.parent

SCENARIO_FOLDER = _DATA / "sumo_net"
DRIVER_FOLDER = _DATA / "baseline"
SCENARIOS = tuple(sorted(path.parent.name for path in SCENARIO_FOLDER.glob("*/scenario.toml")))
DRIVERS = tuple(sorted(path.stem for path in DRIVER_FOLDER.glob("*.xml")))
