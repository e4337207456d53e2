"""The picture of `inspect --draw`."""

import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from ocbf_traci.cli.main import main


def test_a_zone_is_coloured_only_from_where_it_begins(tmp_path, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda *a, **k: (figures.append(a[0]), save(*a, **k)))
    words = ["--scenario", "single-lane", "--zone-length", "100", "--draw", tmp_path / "a.svg"]
    assert main(["inspect", *map(str, words)]) == 0
    lanes = figures[0].axes[0].collections[0]
    drawn = zip(lanes.get_segments(), lanes.get_colors(), strict=True)
    coloured = [shape for shape, colour in drawn if to_hex(colour) != to_hex("0.7")]
    assert min(x for shape in coloured for x, _ in shape) == pytest.approx(288, abs=1)
