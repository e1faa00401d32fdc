"""What users wrote against the releases. It runs there and here, so it imports only what all have."""

import asyncio
import math
from dataclasses import asdict
from pathlib import Path

import howfar
import howfar_client
from howfar import stores
from howfar_client import AsyncClient, Client, HowfarError

TOWNS = Path(__file__).parents[2] / "examples" / "towns.csv"


def home():
    return Path(howfar_client.__file__)


def methods():
    from howfar.methods import METHODS  # where the releases have it

    return list(METHODS)


def build(graph, store, options):
    return howfar.build(graph, store, **options).info.generation


def _outcome(ask):
    try:
        return ask()
    except HowfarError as error:
        return type(error).__name__, getattr(error, "vertex", None), getattr(error, "position", None)


def _route(path):
    return path and (path.vertices, path.length)


def questions(oracle, ids):
    """The outcome of each kind of question, in plain values."""
    info, us, vs = oracle.info, ids * 3, (ids[::-1] + ids[5:] + ids * 2)[: 3 * len(ids)]
    answers = {
        "pair": [oracle.distance(ids[0], each) for each in ids[:9]],
        "missing": math.isnan(oracle.distance(ids[0], "nowhere", missing="nan")),
        "unknown": _outcome(lambda: oracle.distances(ids[:3], [*ids[:2], "nowhere"])),
        "uneven": _outcome(lambda: oracle.distances(ids[:1], ids[:2])),
        "blocks": [block.tolist() for block in oracle.matrix_blocks(ids[:4], ids, cells=len(ids))],
        "paths": [_outcome(lambda each=each: _route(oracle.path(ids[1], each))) for each in ids],
        "no candidates": [each.tolist() for each in oracle.nearest(ids[0], [])],
        "sample": sorted(oracle.sample_ids(10**6).tolist()),
    }
    for name in info.strategies:
        answers[name] = {
            "pairs": oracle.distances(us, vs, strategy=name).tolist(),
            "bounds": [each.tolist() for each in oracle.bounds(us, vs, strategy=name)],
            "matrix": oracle.matrix(ids, ids, strategy=name).tolist(),
            "nearest": [
                each.tolist() for each in oracle.nearest(ids[2], ids, 7, reverse=True, strategy=name)
            ],
        }
    return answers


def of_store(store, ids):
    with howfar.open(store) as oracle:
        return questions(oracle, ids)


def of_server(address, name, ids):
    with Client(address) as client:
        return questions(client.oracle(name), ids)


def trips(oracle):
    """The questions about points on a map, which the first release lacks."""
    ids = oracle.ids()
    lon, lat = oracle.path(ids[0], ids[-1]).coordinates.T
    points = howfar.Points(lon=lon + 1e-4, lat=lat + 1e-4)
    return {
        "pairs": oracle.distances(points, ids[0], measure="length").tolist(),
        "matrix": oracle.matrix(points, points).tolist(),
        "nearest": [each.tolist() for each in oracle.nearest_each(points, ids)],
        "paths": [(path.coordinates.tolist(), path.measures) for path in oracle.paths(points, ids[-1])],
    }


def table_of_store(store, lon, lat):
    with howfar.open(store) as oracle:
        points = howfar.Points(lon=lon, lat=lat)
        return [oracle.matrix(side, side).tolist() for side in (points, oracle.ids())]


def trips_of_store(store):
    with howfar.open(store) as oracle:
        return trips(oracle)


def trips_of_server(address, map_file):
    with Client(address) as client:
        answers = trips(client.build(map_file, "trips"))
        client.delete("trips")
        return answers


def described(store):
    return asdict(stores.verify(store))


def listed(address):
    with Client(address) as client:
        return {name: asdict(info) for name, info in client.list().items()}


def looking_after(address, name):
    """Two uploads, a rollback and a deletion, and what is served after each."""

    async def ask_at_once():
        async with AsyncClient(address) as client:
            return await asyncio.gather(*(client.oracle(name).distance("Ashby", v) for v in ("Elm", "Holt")))

    with Client(address) as client:
        seen = [client.build(TOWNS, name, method="exact").distance("Ashby", "Elm")]
        seen.append(client.build([("Ashby", "Elm", 1.5)], name, k=2).distance("Ashby", "Elm"))
        seen.append(client.rollback(name).method)
        seen.append(asyncio.run(ask_at_once()))
        client.delete(name)
        return [*seen, _outcome(lambda: client.oracle(name).info)[0]]
