"""Write the files that SUMO loads for a run, and choose its options."""

import contextlib
import math
import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

from ocbf_traci.errors import InputError
from ocbf_traci.records import Timetable
from ocbf_traci.road.model import Network
from ocbf_traci.road.ramps import Ramp
from ocbf_traci.road.zones import Zone, bottleneck_among, outline_zones
from ocbf_traci.scenario.arrivals import Demand
from ocbf_traci.scenario.departures import Departures
from ocbf_traci.scenario.driven import changes, read_driven
from ocbf_traci.scenario.drivers import vehicle_types
from ocbf_traci.scenario.loops import LOOPS, READINGS, ramps_to_meter, write_loops
from ocbf_traci.scenario.own import DISCARDED, Copies
from ocbf_traci.scenario.roads import network_text
from ocbf_traci.scenario.signals import SignalChange
from ocbf_traci.scenario.sumocfg import Sumocfg, is_true, write_sumocfg
from ocbf_traci.scenario.validation import MAX_VEHICLES
from ocbf_traci.scenario.xmlfile import read_xml, write_xml
from ocbf_traci.settings import MAX_DURATION_S, Settings

NETWORK = "network.net.xml"
TYPES = "types.add.xml"
ROUTES = "routes.rou.xml"
CONFIG = "run.sumocfg"
LOG = "sumo.log"
_OUR_FILES = {NETWORK, TYPES, ROUTES, CONFIG, LOG, "view.xml", LOOPS, READINGS}
_FCD_FILES = {"fcd.xml", "fcd.csv", "fcd.parquet"}

# Count a collision when bodies touch, in junctions too, and leave the vehicles where they are.
_MEASURING = {
    "collision.check-junctions": "true",
    "collision.action": "warn",
    "collision.mingap-factor": "0",
}
_OUR_DYNAMICS = {"step-method.ballistic": "true", "time-to-teleport": "-1"}
_FCD_OPTIONS = {
    "precision": "6",
    "fcd-output.attributes": "x,y,angle,speed,acceleration,lane,pos,odometer,type",
}
# A user's options for the console, the connection and the naming of outputs, which a run decides.
_REPLACED = (
    *("end", "random", "remote-port", "num-clients", "output-prefix", "output-suffix"),
    *("verbose", "print-options", "duration-log.statistics", "no-warnings", "no-step-log"),
    *("log", "message-log", "error-log", "start", "quit-on-end", "language"),
    *("configuration-file", "save-configuration", "save-template", "save-schema"),
)


@dataclass
class Plan:
    """What SUMO needs for one run."""

    folder: Path
    network: Network
    options: dict[str, str]
    inputs: dict[str, list[str]]  # options that list files, by their names in the folder
    outputs: dict[str, list[str]] = field(default_factory=dict)
    demand: Demand | None = None  # None when the user's route files supply the vehicles
    timetable: Timetable | None = None  # only then
    for_replay: dict[str, str] = field(default_factory=dict)  # copies that stand in for inputs
    warnings: list[str] = field(default_factory=list)
    ramps: list[Ramp] = field(default_factory=list)  # those that are metered
    begin_s: float = 0.0
    end_s: float = 0.0  # when the last vehicle arrives
    own_vehicles: float = 0.0  # how many the user's route files bring, on average

    def option(self, name: str) -> str:
        """An option's value, or "" if it is not set."""
        return self.options.get(name, "")

    def arguments(self, folder: Path | None = None) -> list[str]:
        """SUMO's command line. `folder` may be another path to the same folder."""
        folder = folder or self.folder
        files = self.inputs | self.outputs | {"error-log": [LOG]}
        options = self.options | {"no-step-log": "true", "no-warnings": "true"}
        for name, paths in files.items():
            if paths:
                options[name] = ",".join(
                    path if path == "NUL" else str(folder / path) for path in paths
                )
        return [word for name, value in options.items() for word in (f"--{name}", value)]

    def write_replay(self, is_cav: Callable[[str], bool]) -> None:
        """Write run.sumocfg, in which SUMO's own drivers meet the same arrivals."""
        inputs = {
            option: [self.for_replay.get(name, name) for name in names]
            for option, names in self.inputs.items()
        }
        if self.demand is not None:
            self._write_arrivals(self.demand, is_cav)
            inputs["route-files"] = [ROUTES]
        files = {name: ",".join(paths) for name, paths in inputs.items() if paths}
        # The prefix keeps a replay from overwriting what the run's detectors wrote.
        write_sumocfg(self.folder / CONFIG, files | self.options | {"output-prefix": "replay-"})

    def _write_arrivals(self, demand: Demand, is_cav: Callable[[str], bool]) -> None:
        with (self.folder / ROUTES).open("w", encoding="utf-8", newline="\n") as file:
            file.write('<?xml version="1.0" encoding="UTF-8"?>\n<routes>\n')
            for arrival in demand:
                file.write(
                    f'    <vehicle id={quoteattr(arrival.id)} route="{arrival.route}" '
                    f'type="{"cav" if is_cav(arrival.id) else "human"}" depart="{arrival.time_s}" '
                    f'departLane="{self.network.lanes[arrival.lane].index}" '
                    f'departPos="{arrival.position_m or 0}" '
                    f'departSpeed="{arrival.speed_mps}"/>\n'
                )
            file.write("</routes>\n")


class Road(NamedTuple):
    """A run's network, and what was done to its signals."""

    network: Network
    signals: SignalChange | None


def write_road(settings: Settings, folder: Path) -> Road:
    """Put the run's network in `folder` and read it."""
    road = _write_road(settings, folder)
    if settings.is_everywhere:
        road.network.drive_at_signals()
    return road


def _write_road(settings: Settings, folder: Path) -> Road:
    made = []
    if settings.sumocfg:
        config = Sumocfg(Path(settings.sumocfg))
        settings = settings.model_copy(update={"net": str(config.files("net-file")[0])})
        made = changes(lambda name: config.options.get(name, ""), config.files("additional-files"))
        if settings.signals in ("fixed", "actuated") and config.is_on("tls.all-off"):
            raise InputError(
                f"signals = {settings.signals}: {config.path} turns every signal off. "
                "Remove <tls.all-off> from it."
            )
    path = folder / NETWORK
    path.write_text(network_text(settings), encoding="utf-8", newline="\n")
    try:
        network = read_driven(path, made)  # first, because it explains a damaged file
        if settings.signals == "keep":
            return Road(network, None)
        net = read_xml(path)
        signals = SignalChange(net, settings)
        signals.edit_network(net)
        write_xml(path, net)
        return Road(read_driven(path, made) if settings.signals == "off" else network, signals)
    except InputError as error:
        own_name = settings.net or settings.nodes or settings.scenario
        raise InputError(str(error).replace(str(path), own_name)) from None


def zones_to_control(network: Network, settings: Settings) -> list[Zone]:
    """The run's zones, in outline. `zones` may also name signals that are changed, and stay."""
    staying = set(network.signalised) if settings.signals != "keep" else set()
    staying = {name for name in staying if network.junctions[name].left_to_sumo}
    names = [name for name in settings.zones if name not in staying]
    if settings.zones and not names:
        return []
    zones = outline_zones(network, settings.zone_length, names)
    if zones:
        bottleneck_among(zones, settings.bottleneck)
    return zones


def prepare(settings: Settings, folder: Path, road: Road | None = None) -> Plan:
    """Fill `folder` with what SUMO loads, but for a `road` that has been written already."""
    options = _MEASURING | {"step-length": str(settings.step), "seed": str(settings.seed)}
    if not settings.sumocfg:
        options |= _OUR_DYNAMICS
    network, signals = road or write_road(settings, folder)
    plan = Plan(folder, network, options, {"net-file": [NETWORK]})
    if settings.own_traffic:
        _add_own_traffic(plan, settings, signals)
    else:
        _add_generated_traffic(plan, settings)
    if settings.metering != "none" and is_true(plan.option("mesosim")):
        raise InputError("metering: under mesosim, no vehicle can be held at a meter. Remove it.")
    if signals:
        plan.warnings += signals.notes
    if settings.metering != "none":
        plan.ramps = ramps_to_meter(network, zones_to_control(network, settings), settings)
        write_loops(plan.ramps, settings.step, folder)
        plan.inputs.setdefault("additional-files", []).append(LOOPS)
    if settings.fcd:
        _add_trajectories(plan, settings.fcd_format)
    return plan


def _add_trajectories(plan: Plan, wanted: str) -> None:
    if (theirs := plan.outputs.get("fcd-output", ["NUL"])) != ["NUL"]:
        plan.warnings.append(
            "--fcd adds nothing: SUMO writes one trajectory file, and your configuration asks for "
            f"its own, sumo/{theirs[0]}. Remove <fcd-output> to get every vehicle at every step."
        )
        return
    # SUMO takes even a name that ends in .xml for a file in the user's format.
    form = plan.option("output.format")
    form = form if form in ("csv", "parquet") else wanted
    if form != wanted:
        plan.warnings.append(
            f"The trajectories are in sumo/fcd.{form}, because your configuration sets "
            f"output.format to {form}. Remove that option to get fcd.{wanted}."
        )
    # The user's filters and periods would leave vehicles or steps out of the file.
    filters = ("fcd-output.", "device.fcd.")
    kept = {name: value for name, value in plan.options.items() if not name.startswith(filters)}
    plan.options = kept | _FCD_OPTIONS
    plan.outputs["fcd-output"] = [f"fcd.{form}"]
    if form != "xml":
        plan.options["fcd-output.skip-empty"] = "true"


def _add_generated_traffic(plan: Plan, settings: Settings) -> None:
    plan.demand = Demand(settings, plan.network)
    plan.end_s = plan.demand.end_s
    root = ET.Element("additional")
    root.extend(vehicle_types(settings))
    for edges, name in plan.demand.route_ids.items():
        ET.SubElement(root, "route", id=name, edges=edges)
    write_xml(plan.folder / TYPES, root)
    plan.inputs["additional-files"] = [TYPES]


def _add_own_traffic(plan: Plan, settings: Settings, signals: SignalChange | None) -> None:
    config = Sumocfg(Path(settings.sumocfg)) if settings.sumocfg else None
    plan.begin_s = config.begin_s if config else 0.0
    their_end_s = config.number("end", -1) if config else -1
    departures = Departures(
        plan.begin_s,
        plan.begin_s + (settings.duration or math.inf),
        their_end_s if their_end_s >= 0 else None,
    )
    has_own_fcd = config and config.options.get("fcd-output", "NUL") not in DISCARDED
    taken = _OUR_FILES if has_own_fcd else _OUR_FILES | _FCD_FILES
    copies = Copies(plan.folder, departures, taken, settings, signals.edit if signals else None)
    routes = config.files("route-files") if config else map(Path, settings.routes)
    plan.inputs["route-files"] = [copies.copy(path, routes=True) for path in routes]
    if config:
        _add_own_options(plan, config, copies)
    # Without a name, SUMO would write one file for each equipped vehicle in the user's directory.
    plan.outputs.setdefault("device.ssm.file", [copies.output("ssm.xml", plan.folder)])
    scale = settings.demand_scale * (config.number("scale", 1) if config else 1)
    plan.options["scale"] = str(scale)
    if not departures.in_order and not (config and config.number("route-steps", 1) <= 0):
        # SUMO drops vehicles that are out of order, unless it loads them all at the start.
        plan.options["route-steps"] = "0"
        plan.warnings.append(
            "A route file is not sorted by departure time. This run keeps every vehicle, but plain "
            "sumo drops those that are out of order. Sort the file for the two to agree."
        )
    if settings.departure_jitter:  # which leaves them out of order
        plan.options["route-steps"] = "0"
    plan.for_replay = copies.for_replay
    plan.timetable = Timetable(departures.end_s, departures.due_s, tuple(departures.late_persons))
    plan.end_s = max(departures.last_s, plan.begin_s)
    plan.own_vehicles = departures.count * scale
    if plan.own_vehicles > MAX_VEHICLES or plan.end_s - plan.begin_s > MAX_DURATION_S:
        raise InputError(
            f"{settings.sumocfg or ', '.join(settings.routes)} brings about "
            f"{departures.count * scale:,.0f} vehicles in {plan.end_s - plan.begin_s:,.0f} s. The "
            f"limits for one run are {MAX_VEHICLES:,} and {MAX_DURATION_S:,.0f} s. Set --duration."
        )


def _add_own_options(plan: Plan, config: Sumocfg, copies: Copies) -> None:
    plan.inputs["additional-files"] = list(map(copies.copy, config.files("additional-files")))
    if states := config.files("load-state"):
        plan.inputs["load-state"] = list(map(copies.state, states))
    for name in config.named("input"):
        if name not in plan.inputs and name not in _REPLACED:
            plan.inputs[name] = [str(path) for path in config.files(name)]
    wanted = {name: config.options[name] for name in config.named("output")}
    if {"save-state.times", "save-state.period"} & set(config.options):
        wanted.setdefault("save-state.prefix", "state")
    for name, value in wanted.items():
        if name not in _REPLACED:
            plan.outputs[name] = [
                copies.output(entry.strip(), config.path.parent) for entry in value.split(",")
            ]
    theirs = {name: config.options[name] for name in config.named("value") if name not in _REPLACED}
    plan.options = theirs | plan.options


@contextlib.contextmanager
def plainly_named(folder: Path) -> Iterator[Path]:
    """A path to the folder that SUMO takes for neither a list, a socket nor a variable."""
    if not set(",:$") & set(str(folder).removeprefix(folder.drive)):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="ocbf-traci-") as temporary:
        link = Path(temporary, "sumo")
        try:
            link.symlink_to(folder, target_is_directory=True)
        except OSError:
            raise InputError(
                f"SUMO cannot use {folder}. Choose an --out folder with none of , : $ in its path."
            ) from None
        yield link
