"""The wheel carries its data, and runs in any folder."""

import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def test_the_wheel_runs_beside_a_users_own_baseline_module(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    [wheel] = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["ocbf_traci"]

    work = tmp_path / "work"
    (work / "sumo").mkdir(parents=True)
    (work / "baseline.py").write_text("raise SystemExit('the wrong baseline')", encoding="utf-8")
    script = (
        "from importlib.metadata import entry_points\n"
        "from ocbf_traci.scenario import shipped\n"
        "print(shipped.DRIVER_FOLDER, flush=True)\n"
        "[command] = entry_points(group='console_scripts', name='ocbf-traci')\n"
        "raise SystemExit(command.load()('--controller human --duration 5 --out out'.split()))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=work,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(site / "ocbf_traci" / "baseline"))
    assert (work / "out" / "report.html").is_file()


def test_all_of_sumos_packages_are_held_to_one_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = dict(each.partition("==")[::2] for each in project["dependencies"])
    [version] = {
        pins[name] for name in ("eclipse-sumo", "libsumo", "sumo-data", "sumolib", "traci")
    }
    assert version.replace(".", "").isdigit()


def test_help_imports_nothing_heavy():
    script = (
        "import sys\n"
        "from ocbf_traci.cli.main import build_parser\n"
        "build_parser().format_help()\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, encoding="utf-8")
    heavy = {"numpy", "scipy", "matplotlib", "cvxpy", "pydantic", "rich", "libsumo", "traci"}
    assert not heavy & set(loaded.split())
