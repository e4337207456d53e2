"""The `glosa` baseline: SUMO's own driver, with its device for green light speed advice."""

import xml.etree.ElementTree as ET

from ocbf_traci.settings import Settings

SLOWEST_ADVICE_MPS = 3.0
_SHARE = "device.glosa.probability"


def glosa_options(settings: Settings) -> dict[str, str]:
    """It looks as far ahead as a zone does, and never advises more than the speed limit."""
    options = {
        "device.glosa.range": str(settings.zone_length),
        "device.glosa.max-speedfactor": "1",
        "device.glosa.min-speed": str(SLOWEST_ADVICE_MPS),
    }
    is_by_share = settings.own_traffic and not settings.cav_types
    return options | {_SHARE: str(settings.penetration)} if is_by_share else options


def equip(vtype: ET.Element, share: float) -> None:
    ET.SubElement(vtype, "param", key=_SHARE, value=str(share))


def equip_types(root: ET.Element, settings: Settings) -> None:
    """Those of a user's file that `cav_types` names."""
    for vtype in root.iter("vType"):
        if vtype.get("id") in settings.cav_types:
            equip(vtype, settings.penetration)
