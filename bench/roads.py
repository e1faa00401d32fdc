"""Maps beside OSRM: how far the answers agree, and the time and space that they take."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple
from urllib.error import HTTPError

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
from howfar.partial import PartialOracle
from howfar_model.options import ReadOptions
from howfar_model.points import join_points
from howfar_server.web.osrm.errors import NoRoute
from howfar_server.web.osrm.questions import Question
from howfar_server.web.osrm.route import route_reply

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
HOUSE = 5.0
"""The metres from a house to the middle of its street."""
ROUTES, SAME_PLACE = 300, 10.0


class Part(NamedTuple):
    """What one map adds to a section."""

    rows: list[list[object]]
    targets: list[Target]


def streets_of(map: Path, profile: str, avoid: Sequence[str] = ()) -> Streets:
    return read_input(map, ReadOptions(profile=profile, avoid=avoid)).geometry


def _node_pairs(streets: Streets, count: int, seed: int) -> tuple[NDArray, NDArray, NDArray]:
    """The degrees of two neighbouring nodes of a road, and of a spot between them."""
    first, shape = streets.segments[:2]
    begins_a_piece = np.repeat(streets.stoppable, np.diff(first))
    begins_a_piece[first[1:] - 1] = False
    rng = np.random.default_rng(seed)
    rows, share = rng.choice(np.flatnonzero(begins_a_piece), count), rng.random((count, 1))
    one, other = shape[rows], shape[rows + 1]
    return one / DEGREE, other / DEGREE, (one * share + other * (1 - share)) / DEGREE


def points_on_roads(streets: Streets, count: int, seed: int = 1) -> Points:
    """Each somewhere between two neighbouring nodes of a road, be it private or on an island of the graph."""
    lon, lat = _node_pairs(streets, count, seed)[2].round(6).T
    return Points(lon=lon, lat=lat, within=np.inf)


def drivers_and_houses(streets: Streets, count: int) -> tuple[Points, Points]:
    """Points that head one way or the other along their road, and points beside it that want the kerb."""
    one, other, spots = _node_pairs(streets, count, seed=2)
    east, north = _flat(*(other - one).T, spots[0, 1]).T
    along = np.arctan2(east, north) + np.pi * np.random.default_rng(2).integers(2, size=count)
    aside = np.column_stack([np.cos(along) / np.cos(np.radians(spots[0, 1])), -np.sin(along)])
    (lon, lat), (house_lon, house_lat) = (
        each.round(6).T for each in (spots, spots + aside * HOUSE / METRES_A_DEGREE)
    )
    return (
        Points(lon=lon, lat=lat, within=np.inf, heading=np.degrees(along).round() % 360),
        Points(lon=house_lon, lat=house_lat, within=np.inf, side="kerb"),
    )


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


def _directed_table(sources: Points, targets: Points, format: str = "json", **options: str) -> str:
    """The URL that asks OSRM for the same."""
    both, count = join_points([sources, targets]), len(sources)
    if both.heading is not None:
        options["bearings"] = ";".join("" if np.isnan(each) else f"{each:.0f},45" for each in both.heading)
    if both.side is not None:
        options["approaches"] = ";".join("curb" if each else "" for each in both.side)
    rows, columns = (";".join(map(str, each)) for each in (range(count), range(count, len(both))))
    return osrm.url("table", both, format, sources=rows, destinations=columns, **options)


def directed_agreement(name: str, map: Path, store: Path) -> Part:
    streets = streets_of(map, "car")
    plain, (drivers, houses) = points_on_roads(streets, STOPS), drivers_and_houses(streets, STOPS)
    tables = {"a heading on every source": (drivers, plain), "the kerb on every target": (plain, houses)}
    part = Part([], [])
    with howfar.open(store) as oracle, osrm.serving(osrm.kept(map, "car")) as peer:
        for what, ends in tables.items():
            theirs = np.array(json.loads(peer.get(_directed_table(*ends)))["durations"], float)
            heeding = oracle.matrix(*ends)
            ignoring = oracle.matrix(*(Points(lon=end.lon, lat=end.lat, within=np.inf) for end in ends))
            compared = np.isfinite(heeding) & np.isfinite(ignoring) & (theirs > 0)
            found, without = (
                np.quantile(100 * np.abs(ours[compared] / theirs[compared] - 1), [0.5, 0.9]).tolist()
                for ours in (heeding, ignoring)
            )
            part.rows.append([f"{name}, {what}", *found, *without])
            part.targets.extend(
                Target(f"{name}, {what}: {quantile}", value, at_most=goal, unit="%")
                for quantile, value, goal in zip(QUANTILES, found, (2, 8), strict=False)
            )
    return part


def _turns(leg: dict) -> list[tuple[str, NDArray]]:
    """The side and the place of each step that turns."""
    told = (step["maneuver"] for step in leg["steps"][1:-1])
    turning = [each for each in told if each["modifier"] != "straight"]
    return [(each["modifier"].split()[-1], np.array(each["location"])) for each in turning]


def _shared_turns(leg: dict, other: dict) -> list[bool]:
    """For each turn of the first, whether the other has it."""
    others = _turns(other)
    return [
        any(
            side == its_side and np.hypot(*_flat(*(here - there), here[1])[0]) <= SAME_PLACE
            for its_side, there in others
        )
        for side, here in _turns(leg)
    ]


def steps(name: str, map: Path, store: Path) -> Part:
    points, ours = points_on_roads(streets_of(map, "car"), 2 * ROUTES, seed=3), PartialOracle(store).map
    options, legs = {"steps": True, "annotations": {"nodes"}, "overview": "false"}, []
    with osrm.serving(osrm.kept(map, "car")) as peer:
        for ends in (points[start : start + 2] for start in range(0, len(points), 2)):
            question = Question("car", np.column_stack([ends.lon, ends.lat]), options, {})
            with suppress(NoRoute, HTTPError):
                replies = (
                    route_reply(ours, ours.stops(question.line), question),
                    peer.ask("route", ends, steps="true", annotations="nodes", overview="false"),
                )
                legs.append([reply["routes"][0]["legs"][0] for reply in replies])
    agreeing = [both for both in legs if np.array_equal(*(leg["annotation"]["nodes"] for leg in both))]
    shares = {
        whose: 100 * np.mean([shared for both in agreeing for shared in _shared_turns(*both[::order])])
        for whose, order in (("OSRM's turns that howfar has", -1), ("howfar's turns that OSRM has", 1))
    }
    targets = [Target(f"{name}: {whose}", share, at_least=85, unit="%") for whose, share in shares.items()]
    return Part([[name, len(agreeing), *shares.values()]], targets)


def building(name: str, map: Path, store: Path) -> Part:
    ours, theirs = timed_build(map, store), osrm.prepare(map, "car", store.with_name(f"{store.name}-osrm"))
    size = ours.result.bytes
    return Part(
        [[name, ours.seconds, theirs.seconds, size / 1e6, theirs.bytes / 1e6, ours.peak_bytes / 1e6]],
        [
            Target(
                f"{name}: building, times OSRM's speed", theirs.seconds / ours.seconds, at_least=1, unit="×"
            ),
            Target(f"{name}: the store, times OSRM's files", size / theirs.bytes, at_most=1, unit="×"),
        ],
    )


def matrices(name: str, map: Path, store: Path) -> Part:
    streets, both = streets_of(map, "car"), "duration,distance"
    points, drivers = points_on_roads(streets, STOPS), drivers_and_houses(streets, STOPS)[0]
    tables = {
        name: (points, osrm.url("table", points, "flatbuffers", annotations=both)),
        f"{name}, with headings": (
            drivers,
            _directed_table(drivers, points, "flatbuffers", annotations=both),
        ),
    }
    part = Part([], [])
    with howfar.open(store) as oracle, osrm.serving(osrm.kept(map, "car")) as peer:
        for label, (sources, request) in tables.items():
            rounds = {
                "ours": timed(partial(oracle.matrix, sources, points, measure=MEASURES, threads=1)),
                "theirs": timed(partial(peer.get, request)),
            }
            ours, theirs = in_turns(rounds, turns=3).values()
            part.rows.append([label, 1e3 * ours, 1e3 * theirs])
            what = f"{label}: the matrix, times OSRM's speed"
            part.targets.append(Target(what, theirs / ours, at_least=12, unit="×"))
    return part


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
            "Headings and the kerb, beside OSRM",
            "The difference in each duration of a car's 1,000 × 1,000 table, as a share of OSRM's. A source "
            "heads one way or the other along its road, and a target lies 5 m beside its own. The last two "
            "columns show how far off the answers would be without the headings and sides.",
            ["", "median, %", "nine in ten, %", "ignored: median, %", "ignored: nine in ten, %"],
            [directed_agreement(*car) for car in cars],
        ),
        _section(
            "Steps, beside OSRM",
            "Of 300 random routes, those on which both pass the same nodes. A turn is any step that does not "
            "go straight on. The other has it if it turns to the same side within 10 m.",
            ["", "routes", "OSRM's turns that howfar has, %", "howfar's turns that OSRM has, %"],
            [steps(*car) for car in cars],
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
