"""Sums within reach and loads on NY, and isochrones on Milan."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np

import howfar
from bench import peers
from bench.harness import MILAN, NY, Section, Setting, Target
from bench.isolated import isolated
from bench.timing import in_turns, timed

WITHIN_REACH, ZONES, LIMITS, STARTS, SPOTS = 2000, 500, (300, 600, 900), 5, 20_000
KINDS = ("full", "compact")


def _jobs(vertices: int) -> np.ndarray:
    return np.random.default_rng(1).integers(100, size=vertices).astype(float)


def _arcs(file: Path) -> object:
    from scipy.sparse import csr_array

    from howfar.building.inputs import read_input
    from howfar_model.options import ReadOptions

    first, head, weight = read_input(file, ReadOptions()).forward
    return csr_array((weight, head, first.astype(np.int32)), shape=(len(first) - 1,) * 2)


def _our_sums(store: Path, radius: int) -> tuple[np.ndarray, float]:
    ids = (oracle := howfar.open(store)).ids()
    oracle.aggregate(ids[:2000], ids, within=radius, threads=1)  # which loads the kernels
    start = time.process_time()
    return oracle.aggregate(ids, ids, _jobs(len(ids)), radius, threads=1), time.process_time() - start


def _pandanas_sums(file: Path, radius: int, cores: int) -> tuple[np.ndarray, float]:
    import pandas as pd

    peers.silence()
    network, _ = peers.pandana_network(file, cores)
    network.set(pd.Series(network.node_ids), pd.Series(_jobs(len(network.node_ids))))
    start = time.process_time()
    network.precompute(radius)
    return network.aggregate(radius, "sum", "flat").to_numpy(), time.process_time() - start


def _sums(setting: Setting) -> Section:
    with howfar.open(setting.work / "full") as oracle:
        _, _, nearest = oracle.nearest_each(oracle.sample_ids(200), None, WITHIN_REACH)
        radius = int(np.median(nearest[WITHIN_REACH - 1 :: WITHIN_REACH]))
    ours = isolated(_our_sums, setting.work / "full", radius)
    theirs = isolated(_pandanas_sums, setting.graph(NY), radius, setting.cores)
    assert np.allclose(ours.result[0], theirs.result[0]), "the two disagree"
    return Section(
        "Sums within reach",
        f"A sum for every vertex of NY, at a radius of {radius:,}, within which the median vertex has "
        f"{WITHIN_REACH:,} others. CPU seconds on one thread, each in a process of its own, whose peak "
        "memory is given. pandana's time is that of `precompute` and `aggregate`.",
        ["", "seconds", "peak MB"],
        [
            [who, each.result[1], each.peak_bytes / 1e6]
            for who, each in (("howfar", ours), ("pandana", theirs))
        ],
        [
            Target("sums against pandana's", theirs.result[1] / ours.result[1], at_least=3, unit="×"),
            Target(
                "their peak memory, as a share of pandana's",
                ours.peak_bytes / theirs.peak_bytes,
                at_most=0.25,
            ),
        ],
    )


def _loads(setting: Setting) -> Section:
    from scipy.sparse.csgraph import dijkstra

    arcs, rng = _arcs(setting.graph(NY)), np.random.default_rng(2)
    zones, amounts = rng.choice(arcs.shape[0], ZONES, replace=False), rng.integers(1, 9, ZONES**2)
    seconds, travelled, start = {}, 0, time.process_time()
    for zone, row in zip(zones, amounts.reshape(ZONES, ZONES), strict=True):
        travelled += dijkstra(arcs, indices=zone, return_predecessors=True)[0][zones] @ row
    seconds["scipy's trees alone"] = theirs = time.process_time() - start
    for kind in KINDS:
        ids = (oracle := howfar.open(setting.work / kind)).ids()
        us, vs = ids[zones].repeat(ZONES), np.tile(ids[zones], ZONES)
        oracle.loads(us[:ZONES], vs[:ZONES])
        start = time.process_time()
        tails, heads, loads = oracle.loads(us, vs, amounts, threads=1)
        seconds[f"{kind} labels"] = time.process_time() - start
        assert loads @ arcs[ids.searchsorted(tails), ids.searchsorted(heads)] == travelled, "the two disagree"
    return Section(
        "Loads on edges",
        f"All {ZONES**2:,} trips between {ZONES} random vertices of NY, in CPU seconds on one thread. scipy "
        "only grows a tree of shortest routes from each, and puts nothing on it.",
        ["", "seconds"],
        list(seconds.items()),
        [Target("loads against scipy's trees", theirs / seconds["full labels"], at_least=3, unit="×")],
    )


def _drawn(oracle: howfar.Oracle, file: Path) -> Path:
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path as Outline

    axes = (figure := Figure((7, 6), layout="constrained")).subplots()
    areas = oracle.isochrones(howfar.Points(lon=9.19, lat=45.47), LIMITS[::-1])["features"]
    for area, colour in zip(areas, ("#fde3a7", "#f7b267", "#e8674a"), strict=True):
        rings = [Outline(ring, closed=True) for part in area["geometry"]["coordinates"] for ring in part]
        label = f"{area['properties']['within'] // 60} minutes"
        axes.add_patch(PathPatch(Outline.make_compound_path(*rings), fc=colour, lw=0, label=label))
    segments = oracle._engine.streets.segments
    roads = np.split(segments.shape / 1e7, segments.shape_first[1:-1])
    axes.add_collection(LineCollection(roads, lw=0.2, color="#333"))
    axes.set(xlim=(9.08, 9.31), ylim=(45.405, 45.55), aspect=1.426, xticks=[], yticks=[])
    axes.set_xlabel(oracle.info.credit, size=7)
    axes.legend(loc="lower right")
    figure.savefig(file, dpi=110)
    return file


def _isochrones(setting: Setting) -> Section:
    import shapely
    from scipy.sparse.csgraph import dijkstra

    oracle, arcs = howfar.build(setting.graph(MILAN), setting.work / "milan"), _arcs(setting.graph(MILAN))
    junctions, rng = oracle.snap(oracle.ids()), np.random.default_rng(3)
    lon, lat = (rng.uniform(each.min(), each.max(), 4 * SPOTS) for each in junctions[:2])
    snapped = oracle.snap(howfar.Points(lon=lon, lat=lat, within=30), missing="nan")
    spots = howfar.Points(lon=snapped.lon[snapped.metres <= 30], lat=snapped.lat[snapped.metres <= 30])[
        :SPOTS
    ]
    starts = [spots[at] for at in range(STARTS)]
    right = np.zeros((STARTS, len(LIMITS)))
    for start, row in zip(starts, right, strict=True):
        true = oracle.distances(start, spots)
        for at, feature in enumerate(oracle.isochrones(start, LIMITS)["features"]):
            area = shapely.geometry.shape(feature["geometry"])
            assert area.is_valid
            row[at] = np.mean(shapely.contains_xy(area, spots.lon, spots.lat) == (true <= LIMITS[at]))
    roots = rng.integers(arcs.shape[0], size=STARTS).tolist()
    rounds = {
        "three isochrones": timed(lambda: [oracle.isochrones(each, LIMITS) for each in starts], 1e6 * STARTS),
        "scipy's Dijkstra": timed(lambda: [dijkstra(arcs, indices=each) for each in roots], 1e6 * STARTS),
    }
    ours, theirs = (best := in_turns(rounds, 4)).values()
    return Section(
        "Isochrones",
        f"Milan by car, at 5, 10 and 15 minutes from each of {STARTS} random points. scipy searches the "
        f"whole graph of turns, which it gets ready-made. The polygons are held against `distances` at "
        f"{len(spots):,} random points on the roads.",
        ["", "milliseconds"],
        list(best.items()),
        [
            Target("three isochrones against one Dijkstra", ours / theirs, at_most=5, unit="×"),
            Target(
                "points on the right side, in the worst isochrone", 100 * right.min(), at_least=97, unit="%"
            ),
        ],
        [_drawn(oracle, setting.plots / "isochrones.png")],
    )


def run(setting: Setting) -> list[Section]:
    for kind in KINDS:
        howfar.build(
            setting.graph(NY), setting.work / kind, method="exact", compact=kind == "compact"
        ).close()
    return [_sums(setting), _loads(setting), _isochrones(setting)]
