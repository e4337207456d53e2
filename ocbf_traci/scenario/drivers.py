"""The two vehicle types of a generated scenario: `human` and `cav`."""

import math
import re
import xml.etree.ElementTree as ET
from pathlib import Path

from ocbf_traci.errors import InputError
from ocbf_traci.scenario.shipped import DRIVER_FOLDER, DRIVERS
from ocbf_traci.scenario.xmlfile import read_xml
from ocbf_traci.settings import Settings

DRIVERS_ACCELERATION, DRIVERS_BRAKING = 2.6, 4.5  # SUMO's defaults, m/s²
LENGTH_M = 5.0
WIDTH_M = 1.8
MIN_GAP_M = 2.5  # SUMO's default
EMISSION_CLASS = "HBEFA4/PC_petrol_Euro-4"  # SUMO's default for a car
_MODELS = {
    name.casefold(): name
    for name in ("Krauss", "IDM", "IDMM", "EIDM", "W99", "Wiedemann", "ACC", "CACC")
}


def driver_file(settings: Settings) -> Path:
    """The file that holds the human driver's vType."""
    name = settings.driver
    return DRIVER_FOLDER / f"{name}.xml" if name in DRIVERS else Path(name)


def vehicle_types(settings: Settings) -> list[ET.Element]:
    """Both types. They share their top speed and their engine, so that results compare."""
    human = _human(settings)
    cav = {
        "id": "cav",
        "vClass": "custom1",
        "guiShape": "passenger",
        "length": LENGTH_M,
        "width": WIDTH_M,
        "accel": settings.u_max,
        "decel": -settings.u_min,
        "emergencyDecel": -settings.u_min,
        "sigma": 0,
        "speedFactor": 1,
        "speedDev": 0,
        "maxSpeed": settings.v_max,
        "emissionClass": human.get("emissionClass"),
    }
    if not (settings.is_controlled or settings.controller == "human"):
        # A driver does not use all that the car can do.
        cav |= {
            "accel": min(settings.u_max, DRIVERS_ACCELERATION),
            "decel": min(-settings.u_min, DRIVERS_BRAKING),
        }
    if settings.is_everywhere and settings.controller != "steady":
        # Or SUMO would not let it in at its headway.
        cav["tau"] = max(settings.step, min(1.0, settings.least_headway / 2))
    return [human, ET.Element("vType", {key: str(value) for key, value in cav.items()})]


def _human(settings: Settings) -> ET.Element:
    path = driver_file(settings)
    root = read_xml(path)
    types = list(root.iter("vType"))
    if len(types) != 1:
        raise InputError(
            f"{path} has {len(types)} <vType> elements, and a driver file needs exactly one. "
            'For example: <routes><vType id="mine" carFollowModel="IDM" tau="1.2"/></routes>'
        )
    human = types[0]
    human.set("id", "human")
    # SUMO's own complaints would name neither the file nor the remedy.
    for key, value in human.items():
        if re.fullmatch(r"-?\d+,\d+", value):
            raise InputError(f'{path}: {key}="{value}" has a decimal comma. Write a point.')
    if model := _MODELS.get(human.get("carFollowModel", "").strip().casefold()):
        human.set("carFollowModel", model)
    human.attrib.setdefault("length", str(LENGTH_M))
    human.attrib.setdefault("width", str(WIDTH_M))
    human.attrib.setdefault("emissionClass", EMISSION_CLASS)
    human.attrib.setdefault("color", "255,255,255")
    top_speed = min(settings.v_max, _number(human, "maxSpeed", settings.v_max, path))
    human.set("maxSpeed", str(top_speed))
    if settings.driver_headway is not None:
        _hold_headway(human, settings.driver_headway, top_speed, path)
    return human


def _hold_headway(human: ET.Element, headway_s: float, top_speed: float, path: Path) -> None:
    """SUMO's time gap starts after the leader's body and minGap; a headway includes them."""
    model = human.get("carFollowModel", "Krauss")
    if model == "Wiedemann":
        raise InputError(
            "driver_headway: the Wiedemann model has no time gap to set. "
            "Choose another driver, or leave driver_headway out."
        )
    body_m = _number(human, "length", LENGTH_M, path) + _number(human, "minGap", MIN_GAP_M, path)
    time_gap_s = str(round(max(headway_s - body_m / top_speed, 0.1), 4))
    human.set("tau", time_gap_s)
    if model == "W99":
        human.set("cc1", time_gap_s)


def _number(element: ET.Element, key: str, default: float, path: Path) -> float:
    try:
        value = float(element.get(key, default))
    except ValueError:
        value = math.nan
    if not (0 <= value < math.inf) or (value == 0 and key != "minGap"):
        raise InputError(
            f'{path}: {key}="{element.get(key)}" is not a positive number. Write one like 12.5.'
        )
    return value
