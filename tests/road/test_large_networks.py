"""Reading a network, and paying only for the zones that are asked for."""

import gzip
import json
import subprocess

import pytest
import sumolib

import ocbf_traci
from ocbf_traci import terminal
from ocbf_traci.cli.main import main
from ocbf_traci.road import conflicts
from ocbf_traci.road.network import read_network


def generated(path, *options):
    command = [sumolib.checkBinary("netgenerate"), *options, "-o", path]
    subprocess.run(command, check=True, capture_output=True)
    return path


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "grid.net.xml"
    return generated(path, "--grid", "--grid.number", "5", "--grid.length", "200")


@pytest.fixture
def worked_out(monkeypatch):
    """The junctions whose geometry has been found."""
    names, find = [], conflicts.find_conflicts

    def noting(junction, points):
        names.append(junction.id)
        find(junction, points)

    monkeypatch.setattr(conflicts, "find_conflicts", noting)
    return names


def test_inspect_fits_a_screen_and_needs_no_geometry(grid, worked_out, capsys):
    assert main(["inspect", "--net", str(grid)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "21 zones: intersection 21"
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    assert worked_out == []


def test_named_zones_and_json_have_every_point(grid, capsys):
    assert main(["inspect", "--net", str(grid), "--json"]) == 0
    zones = {zone["id"]: zone for zone in json.loads(capsys.readouterr().out)["zones"]}
    assert len(zones) == 21
    assert main(["inspect", "--net", str(grid), "--zone", "B1", "C2"]) == 0
    listing = capsys.readouterr().out
    points = zones["B1"]["points"] + zones["C2"]["points"]
    assert listing.count(" at (") == len(points) > 24


def test_a_run_works_out_only_its_own_zone(grid, worked_out, tmp_path):
    routes = tmp_path / "one.rou.xml"
    routes.write_text(
        '<routes><trip id="a" depart="0" from="B2C2" to="C2D2"/></routes>', encoding="utf-8"
    )
    result = ocbf_traci.run(net=grid, routes=routes, zones=["C2"])
    assert result.summary["vehicles"]["controlled"] == 1
    assert worked_out == ["C2"]


def test_long_set_up_shows_progress_apart_from_the_result(grid, monkeypatch, capsys):
    assert main(["inspect", "--net", str(grid), "--zone", "B1", "--json"]) == 0
    quick = capsys.readouterr().out
    monkeypatch.setattr(terminal, "_QUIET_SET_UP_S", 0.0)
    assert main(["inspect", "--net", str(grid), "--zone", "B1", "--json"]) == 0
    printed = capsys.readouterr()
    assert printed.err.startswith("Reading the network: 0 of 1 MB")
    assert printed.out == quick


def test_links_and_foes_are_those_that_sumolib_reads(tmp_path):
    options = ["--rand", "--rand.iterations", "25", "-L", "2", "--sidewalks.guess"]
    path = generated(tmp_path / "town.net.xml", *options, "--crossings.guess")
    ours, theirs = read_network(path), sumolib.net.readNet(str(path), withInternal=True)
    pairs = 0
    for name, junction in ours.junctions.items():
        node, index = theirs.getNode(name), {}
        for link in junction.links:
            outgoing = theirs.getLane(link.source.id).getOutgoing()
            [connection] = [each for each in outgoing if each.getToLane().getID() == link.target.id]
            assert connection.getViaLaneID() == link.via[0].id
            index[link] = node.getLinkIndex(connection)
        for link, i in index.items():
            for other, j in index.items():
                foes = node.areFoes(i, j) or node.areFoes(j, i) or link.target is other.target
                assert (other in link.foes) == (foes and link.source is not other.source)
                pairs += other in link.foes
    assert pairs > 100


@pytest.mark.parametrize("encoding", ["utf-16", "gbk"])
def test_a_network_is_read_in_any_encoding_and_gzipped(grid, tmp_path, encoding):
    text = grid.read_text(encoding="utf-8").replace("UTF-8", encoding, 1).replace("C2", "路口")
    path = tmp_path / "grid.net.xml.gz"
    path.write_bytes(gzip.compress(text.encode(encoding)))
    assert len(read_network(path).junctions["路口"].links) == 16
    assert main(["inspect", "--net", str(path), "--zone", "路口"]) == 0


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("</edge>", "", "mismatched tag"),
        ("</net>", "", "no element found"),
        (' speed="', ' pace="', "'speed' is missing"),
        (' to="A1"', ' to="A1" to="A1"', "duplicate attribute"),
        ('toLane="0"', 'toLane="7"', "is damaged"),
    ],
)
def test_a_damaged_network_is_named(grid, tmp_path, capsys, old, new, told):
    path = tmp_path / "broken.net.xml"
    path.write_text(grid.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")
    assert main(["inspect", "--net", str(path)]) == 2
    error = capsys.readouterr().err
    assert told in error
    assert str(path) in error
