"""The same feed of speeds, to howfar and to a real OSRM, on Milan."""

import platform
import sys

import numpy as np
import pytest

import howfar
from bench import osrm
from bench.harness import MILAN
from bench.roads import points_on_roads, streets_of
from bench.updates import open_pieces, write_feed

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="needs OSRM's wheel"
)


def apart(ours, theirs):
    """By what share the cells differ: the median, and nine in ten."""
    both = np.isfinite(ours) & np.isfinite(theirs) & (theirs > 0)
    assert both.mean() > 0.95
    return np.quantile(np.abs(ours[both] / theirs[both] - 1), [0.5, 0.9])


def test_a_feed_gives_osrms_table_as_closely_as_no_feed_does(real_graph, tmp_path):
    streets, base = streets_of(map := real_graph(MILAN), "car"), osrm.for_traffic(map, tmp_path / "osrm")
    points, feed = points_on_roads(streets, 150), write_feed(tmp_path / "speeds.csv", open_pieces(streets), 1)

    def tables(oracle):
        with osrm.serving(base) as peer:
            return oracle.matrix(points, points), peer.table(points)[0]

    before = tables(howfar.build(map, tmp_path / "store"))
    osrm.customize(base, feed)
    after = tables(updated := howfar.update(tmp_path / "store", feed))
    assert updated.info.update.unmatched == 0
    assert (apart(*after) <= 1.25 * apart(*before)).all()
    assert apart(before[1], after[1])[0] > 5 * apart(*after)[0]  # so the feed did matter
