"""Maps beside OSRM: how far the answers agree, and the time and space that they take."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

import howfar
from bench import osrm
from bench.harness import MILAN, RHINE_NECKAR, Section, Setting, Target
from bench.isolated import timed_build
from bench.timing import in_turns, timed
from howfar import Points
from howfar.building.inputs import read_input
from howfar.graph.geometry import DEGREE, EARTH_RADIUS, Streets
from howfar_model.options import ReadOptions

MAPS = {"Milan": MILAN, "Rhine-Neckar": RHINE_NECKAR}
MEASURES = ["duration", "length"]
STOPS = 1000
TRAVELLERS = [("car", ()), ("car", ("motorway",)), ("bike", ()), ("foot", ())]
"""Each is a profile that OSRM has too, and what it avoids."""
QUANTILES = {"median": 0.5, "nine in ten": 0.9, "99 in 100": 0.99}
WORST = {"Milan": 10, "Rhine-Neckar": 7}
METRES_A_DEGREE = np.radians(EARTH_RADIUS)
APART = 1.0
"""A point that the two place further apart than this many metres is on another road for each."""


class Part(NamedTuple):
    """What one map adds to a section."""

    rows: list[list[object]]
    targets: list[Target]


def streets_of(map: Path, profile: str, avoid: Sequence[str] = ()) -> Streets:
    return read_input(map, ReadOptions(profile=profile, avoid=avoid)).geometry


def points_on_roads(streets: Streets, count: int, seed: int = 1) -> Points:
    """Each somewhere between two neighbouring nodes of a road, be it private or on an island of the graph."""
    first, shape = streets.segments[:2]
    begins_a_piece = np.repeat(streets.stoppable, np.diff(first))
    begins_a_piece[first[1:] - 1] = False
    rng = np.random.default_rng(seed)
    rows, share = rng.choice(np.flatnonzero(begins_a_piece), count), rng.random((count, 1))
    lon, lat = ((shape[rows] * share + shape[rows + 1] * (1 - share)) / DEGREE).round(6).T
    return Points(lon=lon, lat=lat, within=np.inf)


def _flat(lon: NDArray, lat: NDArray, latitude: float) -> NDArray:
    """Metres east and north, near a latitude."""
    return np.column_stack([lon * np.cos(np.radians(latitude)), lat]) * METRES_A_DEGREE


def _goals(name: str, profile: str, avoid: Sequence[str], measure: str) -> dict[str, float]:
    """The most that each of the QUANTILES may be, in per cent."""
    if profile != "car":
        return {"median": 10}
    if avoid:
        return {"median": 2} if measure == "duration" else {}
    return {"median": 3, "nine in ten": 10} | ({"99 in 100": WORST[name]} if measure == "duration" else {})


def agreement(name: str, map: Path, profile: str, store: Path, avoid: Sequence[str] = ()) -> Part:
    points = points_on_roads(streets_of(map, profile, avoid), STOPS)
    excluding = {"exclude": ",".join(avoid)} if avoid else {}
    with howfar.open(store) as oracle, osrm.serving(osrm.kept(map, profile, avoid)) as peer:
        ours, theirs = oracle.matrix(points, points, measure=MEASURES), peer.table(points, **excluding)
        here = np.array(oracle.snap(points)[:2])
        sources = peer.ask("table", points, destinations="0", **excluding)["sources"]
    there = np.array([each["location"] for each in sources])
    placed_apart = np.hypot(*_flat(*(here - there.T), points.lat[0]).T) > APART
    one_sided = 100 * np.mean(np.isfinite(ours[0]) != np.isfinite(theirs[0]))
    compared = np.isfinite(ours[0]) & np.isfinite(theirs[0]) & (theirs[0] > 0) & (theirs[1] > 0)

    label = ", ".join([name, profile, *(f"without {each}s" for each in avoid)])
    part = Part([], [])
    if profile == "car" and not avoid:
        part.targets.append(
            Target(f"{label}: cells that only one side reaches", one_sided, at_most=1, unit="%")
        )
    for measure, mine, other in zip(MEASURES, ours, theirs, strict=True):
        off = 100 * np.abs(mine[compared] / other[compared] - 1)
        found = {what: float(np.quantile(off, share)) for what, share in QUANTILES.items()}
        part.rows.append([label, measure, *found.values(), one_sided, int(placed_apart.sum())])
        part.targets.extend(
            Target(f"{label}: {measure}, {what}", found[what], at_most=goal, unit="%")
            for what, goal in _goals(name, profile, avoid, measure).items()
        )
    return part


def building(name: str, map: Path, store: Path) -> Part:
    ours, theirs = timed_build(map, store), osrm.prepare(map, "car", store.with_name(f"{store.name}-osrm"))
    size = ours.result.bytes
    return Part(
        [[name, ours.seconds, theirs.seconds, size / 1e6, theirs.bytes / 1e6, ours.peak_bytes / 1e6]],
        [
            Target(
                f"{name}: building, times OSRM's speed", theirs.seconds / ours.seconds, at_least=1, unit="×"
            ),
            Target(f"{name}: the store, times OSRM's files", size / theirs.bytes, at_most=3, unit="×"),
        ],
    )


def matrices(name: str, map: Path, store: Path) -> Part:
    points = points_on_roads(streets_of(map, "car"), STOPS)
    request = osrm.url("table", points, "flatbuffers", annotations="duration,distance")
    with howfar.open(store) as oracle, osrm.serving(osrm.kept(map, "car")) as peer:
        rounds = {
            "ours": timed(lambda: oracle.matrix(points, points, measure=MEASURES, threads=1)),
            "theirs": timed(lambda: peer.get(request)),
        }
        ours, theirs = in_turns(rounds, turns=3).values()
    target = Target(f"{name}: the matrix, times OSRM's speed", theirs / ours, at_least=10, unit="×")
    return Part([[name, 1e3 * ours, 1e3 * theirs]], [target])


def many_to_one(name: str, map: Path, store: Path, count: int = 2000) -> Part:
    points = points_on_roads(streets_of(map, "car"), count)
    request, one = osrm.url("table", points, "flatbuffers", destinations="0"), points[0]
    with howfar.open(store) as oracle, osrm.serving(osrm.kept(map, "car")) as peer:
        rounds = {
            "ours": timed(lambda: oracle.distances(points, one, threads=1)),
            "theirs": timed(lambda: peer.get(request)),
        }
        ours, theirs = in_turns(rounds, turns=5).values()
    target = Target(f"{name}: many points to one, times OSRM's speed", theirs / ours, at_least=20, unit="×")
    return Part([[name, 1e3 * ours, 1e3 * theirs]], [target])


def snapping(name: str, map: Path, store: Path, count: int = 1_000_000) -> Part:
    streets = streets_of(map, "car")
    nodes = streets.segments.shape[np.unique(streets.shape_ids, return_index=True)[1]] / DEGREE
    latitude, rng, on_roads = nodes[0, 1], np.random.default_rng(1), points_on_roads(streets, count)
    tree = KDTree(_flat(*nodes.T, latitude))
    clouds = {
        "beside roads": np.column_stack([on_roads.lon, on_roads.lat]) + rng.normal(0, 3e-4, (count, 2)),
        "anywhere": rng.uniform(*np.quantile(nodes, [0.001, 0.999], axis=0), (count, 2)),
    }
    part = Part([], [])
    with howfar.open(store) as oracle:
        for where, (lon, lat) in ((where, cloud.T) for where, cloud in clouds.items()):
            points, flat = Points(lon=lon, lat=lat, within=np.inf), _flat(lon, lat, latitude)
            rounds = {
                "ours": timed(partial(oracle.snap, points, threads=1)),
                "theirs": timed(partial(tree.query, flat)),
            }
            ours, theirs = in_turns(rounds, turns=2, in_a_row=1).values()
            part.rows.append([f"{name}, {where}", ours, theirs])
            what = f"{name}, {where}: snapping, times the KDTree's time"
            part.targets.append(Target(what, ours / theirs, at_most=3, unit="×"))
    return part


def _section(title: str, method: str, header: list[str], parts: list[Part]) -> Section:
    rows, targets = ([each for part in parts for each in part[field]] for field in range(2))
    return Section(title, method, header, rows, targets)


def run(setting: Setting) -> list[Section]:
    maps = {name: setting.graph(file) for name, file in MAPS.items()}
    cars = [(name, map, setting.work / f"{name}-car") for name, map in maps.items()]
    built = [building(*car) for car in cars]
    agreed = []
    for (name, map), (profile, avoid) in product(maps.items(), TRAVELLERS):
        if not (store := setting.work / "-".join([name, profile, *avoid])).exists():
            howfar.build(map, store, profile=profile, avoid=avoid).close()
        agreed.append(agreement(name, map, profile, store, avoid))
    return [
        _section(
            "Agreement with OSRM",
            "The difference in each cell, as a share of OSRM's, between 1,000 random points on the profile's "
            "roads. The last two columns have the cells that only one side reaches, and the points that the "
            "two place on different roads. [Maps](maps.md#beside-osrm) "
            "explains the differences.",
            ["", "", "median, %", "nine in ten, %", "99 in 100, %", "one side, %", "placed apart"],
            agreed,
        ),
        _section(
            "From a map to a store",
            "For a car, on all cores, with default options and with howfar's imports. OSRM extracts and "
            "contracts, without its hierarchies that avoid tolls, motorways and ferries, and its size is "
            "that of the files that it serves from.",
            ["", "howfar, s", "OSRM, s", "howfar, MB", "OSRM, MB", "howfar's peak MB"],
            built,
        ),
        _section(
            "A matrix from points on a map",
            "1,000 × 1,000 durations and lengths on one thread, snapping included. howfar runs in the "
            "process. OSRM answers on loopback in its binary format, which spares it writing JSON.",
            ["", "howfar, ms", "OSRM, ms"],
            [matrices(*car) for car in cars],
        ),
        _section(
            "Many points to one",
            "Durations from 2,000 points to one of them, on one thread, snapping included.",
            ["", "howfar, ms", "OSRM, ms"],
            [many_to_one(*car) for car in cars],
        ),
        _section(
            "Snapping points to roads",
            "A million points on one thread: some 30 m from a road, or anywhere on the map. howfar finds the "
            "nearest spot on a road. scipy's KDTree finds only the nearest node, in a plane.",
            ["", "howfar, s", "KDTree, s"],
            [snapping(*car) for car in cars],
        ),
    ]
