"""`signals` on a street with a joined signal, a single one, and one with a pedestrian crossing."""

import gzip
import json
import xml.etree.ElementTree as ET

import pytest
from own_traffic import plain, run, write

import ocbf_traci
from ocbf_traci.cli.main import main
from ocbf_traci.scenario.load import attached_settings, load_settings
from ocbf_traci.scenario.prepare import write_road
from ocbf_traci.scenario.programs import call

STREET = {"W": -150, "A": 0, "B": 25, "C": 200, "P": 350, "E": 500}
SIGNALS = {"A": "AB", "B": "AB", "C": "C", "P": "P"}
FLOWS = """<flow id="main" end="60" period="5" from="WA" to="PE" departLane="best"/>
    <flow id="side" end="60" period="20" from="CnC" to="AW"/>"""


def build(folder, *options, track=""):
    """Gives the text of the street's network. `track` is what may use the side road at C."""
    nodes, edges = ET.Element("nodes"), ET.Element("edges")

    def road(a, b, **more):
        for start, end in ((a, b), (b, a)):
            ET.SubElement(edges, "edge", {"id": start + end, "from": start, "to": end} | more)

    for name, x in STREET.items():
        signal = {"type": "traffic_light", "tl": SIGNALS[name]} if name in SIGNALS else {}
        ET.SubElement(nodes, "node", signal, id=name, x=str(x), y="0")
        for side, y in (("n", "100"), ("s", "-100")) if name in "ABC" else ():
            ET.SubElement(nodes, "node", id=name + side, x=str(x), y=y)
            road(name, name + side, **({"allow": track} if track and name == "C" else {}))
    for a, b in zip("WABCP", "ABCPE", strict=True):
        road(a, b, priority="2", numLanes="2", **({"sidewalkWidth": "2"} if "P" in a + b else {}))
    ET.ElementTree(nodes).write(folder / "nodes.xml")
    ET.ElementTree(edges).write(folder / "edges.xml")
    (folder / "crossings.xml").write_text(
        '<connections><crossing node="P" edges="PE EP"/></connections>'
    )
    words = "-n nodes.xml -e edges.xml -x crossings.xml -o built.xml --no-turnarounds"
    assert call("netconvert", [*words.split(), *options], folder) is None
    return (folder / "built.xml").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return build(tmp_path_factory.mktemp("street"))


def town(folder, network, additional="", **options):
    config = write(folder, FLOWS, additional, net_file="town.net.xml.gz", **options)
    (folder / "town.net.xml.gz").write_bytes(gzip.compress(network.encode()))
    return config


def night_program(network):
    """A second program for C, the timetable that switches to it, and outputs that name C."""
    program = ET.fromstring(network).find("tlLogic[@id='C']")
    program.set("programID", "night")
    return f"""{ET.tostring(program, encoding="unicode")}
        <WAUT id="w" refTime="0" startProg="0"><wautSwitch time="10" to="night"/></WAUT>
        <wautJunction wautID="w" junctionID="C"/>
        <timedEvent type="SaveTLSSwitchStates" source="C" dest="switches.xml"/>
        <laneAreaDetector id="d" lane="BC_0" pos="0" length="50" tl="C" file="queue.xml"/>"""


def lanes(net):
    roads = (edge for edge in net.iter("edge") if not edge.get("function"))
    return [lane.attrib for edge in roads for lane in edge.iter("lane")]


def controlled(result):
    zones = json.loads((result.out / "road.json").read_text(encoding="utf-8"))["zones"]
    return sorted(name for zone in zones for name in zone["junctions"])


def test_off_makes_zones_and_leaves_the_roads_and_the_users_files(tmp_path, street):
    config = town(tmp_path, street, night_program(street))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result, trips = run(config, signals="off")
    assert {path: path.read_bytes() for path in before} == before
    assert controlled(result) == ["A", "B", "C"]
    assert any("pedestrian crossing: P." in warning for warning in result.summary["warnings"])
    assert (len(trips), result.summary["safety"]["collisions"]) == (15, 0)
    assert (result.out / "sumo" / "queue.xml").is_file()
    net = ET.parse(result.out / "sumo" / "network.net.xml").getroot()
    assert lanes(net) == lanes(ET.fromstring(street))
    straight = {link.get("from"): link.get("state") for link in net.iterfind("*[@dir='s'][@via]")}
    assert (straight["BC"], straight["CnC"]) == ("M", "m")
    assert call("sumo", ["-c", "run.sumocfg"], result.out / "sumo") is None


@pytest.mark.parametrize("naming", [{"signals_at": "A"}, {"signals_at": "AB"}, {"zones": "B"}])
def test_a_joined_signal_goes_whole_and_the_others_stay(tmp_path, street, naming):
    settings = load_settings(sumocfg=town(tmp_path, street), signals="off", **naming)
    assert write_road(settings, tmp_path).network.signalised == ["C", "P"]


def test_a_tram_crossing_keeps_its_signal_and_no_internal_lanes_appear(tmp_path):
    config = town(tmp_path, build(tmp_path, "--no-internal-links", track="tram"))
    network, signals = write_road(load_settings(sumocfg=config, signals="off"), tmp_path)
    assert {"A", "C"} & set(network.signalised) == {"C"}
    assert any("rail crossing: C." in note for note in signals.notes)
    assert not any(lane.internal for lane in network.lanes.values())


@pytest.mark.parametrize("signals", ["off", "actuated"])
def test_a_state_that_was_saved_under_signals_loads(tmp_path, street, signals):
    plain(town(tmp_path, street), "--save-state.times", 30, "--save-state.files", "s.xml")
    result, trips = run(town(tmp_path, street, load_state="s.xml"), signals=signals)
    assert result.summary["complete"]
    assert "main.0" in trips


def test_actuated_keeps_the_phases_and_follows_the_traffic(tmp_path, street):
    config = town(tmp_path, street, night_program(street))
    shown = {}
    for signals in ("keep", "actuated"):
        result, _ = run(config, signals=signals, zones=["C"] * (signals == "actuated"))
        shown[signals] = list(ET.parse(result.out / "sumo" / "switches.xml").iter("tlsState"))
    night = {key: [each for each in shown[key] if each.get("programID") != "0"] for key in shown}
    assert {each.get("state") for each in night["actuated"]} == {
        phase.get("state") for phase in ET.fromstring(street).iterfind("tlLogic[@id='C']/phase")
    }
    assert len(night["actuated"]) > 1.5 * len(night["keep"])
    net = ET.parse(result.out / "sumo" / "network.net.xml")
    assert [each.get("id") for each in net.iterfind("tlLogic[@type='actuated']")] == ["C"]


def test_a_users_own_actuation_stays_unless_it_is_to_be_fixed(tmp_path):
    config = town(tmp_path, build(tmp_path, "--tls.default-type", "actuated", "--tls.min-dur", "9"))
    for signals, kind in (("fixed", "static"), ("actuated", "actuated")):
        road = write_road(load_settings(sumocfg=config, signals=signals), tmp_path)
        program = ET.parse(tmp_path / "network.net.xml").find("tlLogic[@id='C']")
        assert (program.get("type"), program[0].get("minDur")) == (kind, "9")
    assert "responds to traffic already: AB, C, P." in road.signals.notes[0]


def test_the_shipped_intersection_has_a_signal_only_on_request():
    trips = {
        signals: ocbf_traci.run(
            "intersection", controller="human", signals=signals, duration=60, step=0.5
        ).summary
        for signals in ("keep", "off", "fixed", "actuated")
    }
    assert trips["keep"]["trip"] == trips["off"]["trip"]
    assert len({each["trip"]["time_s"] for each in trips.values()}) == 3
    assert all(each["vehicles"]["measured"] for each in trips.values())


def test_inspect_shows_what_each_choice_would_control(tmp_path, street, capsys):
    assert main(["inspect", "--sumocfg", str(town(tmp_path, street))]) == 0
    shown = capsys.readouterr().out
    assert "--signals keep|fixed|actuated controls 0 junctions" in shown
    assert "--signals off controls 3 junctions, adding: A, B, C" in shown


def test_a_wrong_name_and_attach_are_refused_with_the_reason(tmp_path, street):
    with pytest.raises(ocbf_traci.InputError, match=r"no signal at 'W'\. Choose from: A, B, C, P"):
        run(town(tmp_path, street), signals="off", signals_at="W")
    with pytest.raises(ocbf_traci.InputError, match="loads only as it starts"):
        attached_settings(net=tmp_path / "n.net.xml", signals="off")


def test_a_run_under_a_signal_says_so(tmp_path, capfd):
    given = "--scenario intersection --signals actuated --controller human --duration 10"
    assert main([*given.split(), "--out", str(tmp_path / "run")]) == 0
    assert "drivers, actuated signals" in capfd.readouterr().out
    assert "under actuated signals" in (tmp_path / "run" / "report.html").read_text("utf-8")
