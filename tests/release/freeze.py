"""`python -m tests.release.freeze` adds what is new to the stores and the surface that releases keep.

It never changes what is there already.
"""

import json
import shutil
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import howfar
from howfar.index import METHODS
from tests.cases import Case, options_for, random_case
from tests.release.surface import SURFACE, current_surface

STORES = Path(__file__).with_name("stores")
VERTICES = 40
ZONES = "<FIRST THRU NODE> 2\n2 1 0 0 1\n1 3 0 0 1\n2 3 0 0 9\n3 2 0 0 4\n"
"""The short way from 2 to 3 leads through the zone."""


def _cases():
    """Every method, and between them every column, id type and width of a stored distance."""
    for method, weights in zip(
        METHODS, ["millions", "1e-9 to 1e12", "zeros", "floats", "unit"] * 9, strict=False
    ):
        yield method, random_case(weights, 1, VERTICES), options_for(method)
    yield "directed", random_case("zeros", 2, VERTICES, directed=True), {"method": "exact", "ids": "string"}
    spokes = [(0, v, 1) for v in range(1, 12)] + [(v, 1, 1) for v in range(20, 32)]
    hubs = Case(random_case("unit", 7, VERTICES, directed=True).edges + spokes, VERTICES, directed=True)
    yield "search-with-landmarks", hubs, {"method": "search"}
    ties = random_case("ties", 3, VERTICES)
    scattered = Case([(u**7, v**7, weight) for u, v, weight in ties.edges], VERTICES)
    yield "many-levels", scattered, {"k": 16, "no_paths": True}
    yield "compact", random_case("millions", 6, VERTICES), {"method": "exact", "compact": True}
    directed = random_case("zeros", 7, 3 * VERTICES, directed=True)
    yield "compact-separators", directed, {"method": "separators", "compact": True}


def _build_landmarks(case, store, **options):
    """Exact labels of so small a graph would fit any budget that has room for landmarks."""
    with pytest.MonkeyPatch.context() as patch:
        bunches = {"method": "thorup-zwick", "k": 3}
        patch.setattr("howfar.building.auto._candidates", lambda _, given: [replace(given, **bunches)])
        oracle = case.build(store, max_size="900kB", **options)
    assert "landmarks" in oracle.info.notes[-1]
    return oracle


def _kinds(scratch):
    """Each store's name, its edges if a plain search of those gives its distances, and what builds it."""
    for name, case, options in _cases():
        yield name, case.edges, partial(case.build, **options)
    expander = Case([(u, v, 1) for u, v in nx.random_regular_graph(10, 600, seed=1).edges], 600)
    yield "landmarks", expander.edges, partial(_build_landmarks, expander)
    case, rng = random_case("ties", 4, VERTICES, directed=True), np.random.default_rng(5)
    table = pd.DataFrame(case.edges, columns=["u", "v", "minutes"]).assign(km=lambda rows: rows.index % 7 / 4)
    nodes = pd.DataFrame({"id": range(VERTICES), "lon": rng.random(VERTICES), "lat": rng.random(VERTICES)})
    options = {"weight": "minutes", "also": "km", "coordinates": nodes, "directed": True, "method": "exact"}
    for name, compact in (("two-measures", False), ("compact-two-measures", True)):
        yield name, case.edges, partial(howfar.build, table, compact=compact, **options)
    (scratch / "zones.tntp").write_text(ZONES)
    yield "zones", None, partial(howfar.build, scratch / "zones.tntp")
    town = partial(howfar.build, Path(__file__).parents[2] / "examples/town.osm")
    yield "map", None, town
    yield "map-separators", None, partial(town, method="separators", compact=True)
    yield "map-by-length", None, partial(town, weight="length", profile="truck", avoid=["toll"])


def answers_of(oracle, ids):
    answers = {name: oracle.matrix(ids[:8], ids, strategy=name).tolist() for name in oracle.info.strategies}
    for name in oracle.info.measures:
        answers[f"measure {name}"] = oracle.matrix(ids[:8], ids, measure=name).tolist()
    if oracle.info.coordinates:
        lon, lat, _ = oracle.snap(ids[:8])
        points = howfar.Points(lon=lon.round(4) + 0.0002, lat=lat.round(4) + 0.0001)
        answers["points"] = oracle.matrix(points, points).tolist()
        answers["lines"] = [
            path and path.coordinates.round(6).tolist() for path in oracle.paths(points[0], points)
        ]
    return answers


def _freeze(name, edges, build, scratch):
    with build(scratch / name, shards=2) as oracle:
        ids = oracle.ids().tolist() if edges is None else sorted({end for edge in edges for end in edge[:2]})
        expected = {"edges": edges, "info": oracle.info.to_dict(), "answers": answers_of(oracle, ids)}
    (manifest,) = (scratch / name).glob("generations/*/manifest.json")
    folder = STORES / f"format-{json.loads(manifest.read_text())['format_version']}"
    shutil.copytree(scratch / name, folder / name)
    (folder / name / "expected.json").write_text(json.dumps(expected) + "\n")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for name, edges, build in _kinds(Path(scratch)):
            if not any(STORES.glob(f"*/{name}")):
                _freeze(name, edges, build, Path(scratch))
    released = SURFACE.read_text().splitlines() if SURFACE.exists() else []
    SURFACE.write_text("".join(f"{line}\n" for line in sorted({*released, *current_surface()})))


if __name__ == "__main__":
    main()
