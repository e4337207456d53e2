"""Imports run one way, and only ``cosim`` talks to SUMO."""

import ast
import functools
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parent.parent / "ocbf_traci"
LAYERS = [
    "road",
    "traffic",
    "step",
    "control",
    "safety",
    "coordination",
    "fleet",
    "own",
    "results",
    "scenario",
    "cosim",
    "comparison",
    "report",
    "runner",
    "envs",
    "study",
    "cli",
]


@functools.cache
def nodes_in(path):
    """Only the kinds that these tests look at."""
    kinds = ast.Import | ast.ImportFrom | ast.Attribute | ast.Call | ast.ClassDef
    tree = ast.parse(path.read_text(encoding="utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


@pytest.fixture(scope="module", autouse=True)
def _forget_the_trees():
    """Or every later garbage collection would have to search them."""
    yield
    nodes_in.cache_clear()


def imports():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for node in nodes_in(path):
            if isinstance(node, ast.Import):
                yield from ((path, layer, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, layer, [*node.module.split("."), a.name]) for a in node.names)


def test_no_layer_imports_a_later_one():
    backward = [
        (path.name, name)
        for path, layer, name in imports()
        if name[0] == "ocbf_traci"
        and layer in LAYERS
        and name[1:2]
        and name[1] in LAYERS[LAYERS.index(layer) + 1 :]
    ]
    assert backward == []


def test_only_cosim_touches_traci_or_libsumo():
    assert {layer for _, layer, name in imports() if name[0] in ("traci", "libsumo")} == {"cosim"}


def test_every_package_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)


def test_the_papers_method_reads_without_the_slot_method():
    from_paper = [name for path, _, name in imports() if path.parent.name == "paper"]
    assert from_paper
    assert [name for name in from_paper if "slot" in name] == []


def test_the_tests_and_the_benchmarks_share_only_the_testbed():
    root = PACKAGE.parent
    # The tests' helpers are on pytest's path, so they can be imported by their bare names too.
    tests = {"tests", *(path.stem for path in (root / "tests").glob("*.py"))}
    barred = {
        "tests": {"benchmarks"},
        "benchmarks": tests,
        "testbed": {"benchmarks", *tests},
    }
    crossing = []
    for folder, names in barred.items():
        for path in (root / folder).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            found = [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
            found += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
            crossing += [(path.name, name) for name in found if name.partition(".")[0] in names]
    assert crossing == []


def nodes(kind):
    for path in PACKAGE.rglob("*.py"):
        for node in nodes_in(path):
            if isinstance(node, kind):
                yield path.relative_to(PACKAGE).as_posix(), node


def layers_used_by(pattern):
    paths = set(PACKAGE.glob(pattern))
    assert paths
    return {name[1] for path, _, name in imports() if path in paths and name[0] == "ocbf_traci"}


def test_the_measures_share_nothing_with_the_guard():
    for module in ("results/short_gaps.py", "results/measure.py"):
        assert layers_used_by(module).isdisjoint({"step", "safety", "fleet"})


def test_a_step_knows_only_of_vehicles():
    assert layers_used_by("step/*.py") <= {"step", "traffic"}


def test_who_drives_a_vehicle_is_written_in_one_place():
    writers = [
        path
        for path, node in nodes(ast.Attribute)
        if node.attr == "driver" and isinstance(node.ctx, ast.Store)
    ]
    assert writers == ["fleet/authority.py"]


def test_sumos_driver_is_never_edited():
    edits = {"setTau", "setImperfection", "setMaxSpeed", "setActionStepLength"}
    edited = {
        (path, ast.unparse(node.args[0]) if node.args else "")
        for path, node in nodes(ast.Call)
        if getattr(node.func, "attr", "") in edits
    }
    # Two are the plugin's own types, which no vehicle drives with: one settles the stepping method,
    # and the other is a CAV's only while it waits to be inserted. The baseline `uncoordinated` is
    # SUMO's driver at other gaps, so it cannot do without.
    allowed = {("cosim/stepping.py", "SPARE_TYPE"), ("cosim/backlog.py", "stand_in")}
    assert edited <= allowed | {("cosim/uncoordinated.py", "name")}


def test_every_class_has_a_docstring():
    bare = [(path, node.name) for path, node in nodes(ast.ClassDef) if not ast.get_docstring(node)]
    assert bare == []
