"""A user's small scenarios on the single-lane merge, run by the product and by plain sumo."""

import xml.etree.ElementTree as ET

import ocbf_traci
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.scenario.programs import call
from ocbf_traci.scenario.roads import network_text

ROAD, RAMP = 'from="road" to="exit"', 'from="ramp" to="exit" departLane="best"'


def write(folder, routes, additional="", **options):
    """Gives the .sumocfg. An option's _ stands for -, and __ for a point."""
    folder.mkdir(exist_ok=True)
    (folder / "n.net.xml").write_text(network_text(load_settings("single-lane")), encoding="utf-8")
    (folder / "r.rou.xml").write_text(f"<routes>{routes}</routes>", encoding="utf-8")
    (folder / "a.add.xml").write_text(f"<additional>{additional}</additional>", encoding="utf-8")
    files = {"net_file": "n.net.xml", "route_files": "r.rou.xml", "additional_files": "a.add.xml"}
    root = ET.Element("configuration")
    for name, value in (files | {"tripinfo_output": "trips.xml"} | options).items():
        ET.SubElement(root, name.replace("__", ".").replace("_", "-"), value=str(value))
    ET.ElementTree(root).write(folder / "c.sumocfg")
    return folder / "c.sumocfg"


def read_trips(path):
    return {trip.get("id"): trip for trip in ET.parse(path).iter("tripinfo")}


def plain(config, *options):
    """The trips of plain sumo."""
    assert call("sumo", ["-c", config.name, *map(str, options)], config.parent) is None
    return read_trips(config.with_name("trips.xml"))


def run(config, controller="human", **settings):
    """The product's result, and the trips that its SUMO wrote."""
    out = config.with_name("out")
    result = ocbf_traci.run(
        sumocfg=config, controller=controller, out=out, overwrite=True, **settings
    )
    return result, read_trips(out / "sumo" / "trips.xml")


def wish_s(trip):
    return round(float(trip.get("depart")) - float(trip.get("departDelay")), 2)
