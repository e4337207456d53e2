"""The induction loops that ramp meters read."""

import xml.etree.ElementTree as ET
from pathlib import Path

from ocbf_traci.errors import InputError
from ocbf_traci.road.model import Network
from ocbf_traci.road.ramps import Ramp, find_ramps
from ocbf_traci.road.zones import Zone
from ocbf_traci.scenario.xmlfile import write_xml
from ocbf_traci.settings import Settings

LOOPS = "metering.add.xml"
READINGS = "metering.xml"
_PERIOD_S = 30.0


def ramps_to_meter(network: Network, zones: list[Zone], settings: Settings) -> list[Ramp]:
    """Every on-ramp, or those of the zones that were named."""
    ramps = find_ramps(network)
    if not ramps:
        raise InputError(
            f"metering = {settings.metering}: {settings.scenario} has no on-ramp, which is a road "
            "of 20 m or more that only joins another, without a signal. Leave --metering out, or "
            "try --scenario corridor."
        )
    named = {name for zone in zones for name in zone.junctions}
    chosen = [ramp for ramp in ramps if not settings.zones or ramp.junction in named]
    if not chosen:
        raise InputError(
            f"metering = {settings.metering}: --zone names no on-ramp. Choose from: "
            f"{', '.join(ramp.junction for ramp in ramps[:40])}."
        )
    return chosen


def period_s(step_s: float) -> float:
    """The time between two readings, in whole steps."""
    return round(round(_PERIOD_S / step_s) * step_s, 3)


def loop_id(ramp: Ramp, lane: str) -> str:
    return f"meter.{ramp.edge}.{lane}"


def write_loops(ramps: list[Ramp], step_s: float, folder: Path) -> None:
    root = ET.Element("additional")
    for ramp in ramps:
        for lane, position_m in dict(ramp.occupancy_at + ramp.flow_at).items():
            place = {"id": loop_id(ramp, lane), "lane": lane, "pos": f"{position_m:.2f}"}
            ET.SubElement(root, "inductionLoop", place, period=str(period_s(step_s)), file=READINGS)
    write_xml(folder / LOOPS, root)
