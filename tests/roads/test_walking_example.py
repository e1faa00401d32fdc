import re
import runpy
import sys
from pathlib import Path

import pytest

import howfar
from tests.roads.towns import DEGREES_A_BLOCK, way, xml

EXAMPLE = Path(__file__).parents[2] / "examples" / "walking.py"


def test_the_picture_shows_how_much_of_a_street_is_within_the_walk(tmp_path, monkeypatch, capsys):
    image = pytest.importorskip("matplotlib.image")
    # A street of 8 blocks with a site at each end: in 3 minutes, a walker covers one block from each.
    monkeypatch.chdir(tmp_path)
    Path("street.osm").write_text(xml(way(0, 80)))
    Path("sites.csv").write_text(f"name,lon,lat\nWest,0,0\nEast,{8 * DEGREES_A_BLOCK},0\n")
    howfar.build("street.osm", "store", profile="foot").close()
    monkeypatch.setattr(sys, "argv", ["walking.py", "store", "sites.csv", "walk.png", "--minutes", "3"])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert re.match("25% of the streets drawn are within 3 minutes", capsys.readouterr().out)
    colours = (255 * image.imread("walk.png")[..., :3]).round()
    assert (colours == 204).all(axis=2).sum(axis=1).max() == pytest.approx(600, abs=20)  # 6 grey blocks of 10
