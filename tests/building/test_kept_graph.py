"""A store keeps its graph: in place for kernels, and whole for a later build."""

import json
from dataclasses import replace

import numpy as np
import pytest

import howfar
from howfar import stores
from howfar.building.kept_graph import load_graph
from howfar.graph.geometry import Coordinates
from howfar.kernels.jit import kernel
from howfar.reading.assemble import graph_from_arrays
from howfar.reading.graphs import read_graph
from howfar.reading.zones import with_zones
from howfar.records.graph import (
    TOPOLOGY,
    WEIGHTS,
    StoredArcs,
    arcs_of,
    head_of,
    pack_weights,
    secondary_weight_of,
    stored_graph,
    unpack_weights,
    weight_of,
)
from howfar_model.options import ReadOptions
from howfar_storage.generation import Generation
from howfar_storage.store import Store
from tests.cases import random_case
from tests.roads.towns import way, xml
from tests.storage.support import flip_a_byte


def generation_of(store, shards=None):
    return Generation(Store(store).folder(), shards)


@kernel
def _fill(arcs, table):
    for vertex in range(len(table)):
        for arc in arcs_of(arcs, vertex):
            table[vertex, head_of(arcs, arc), 0] = weight_of(arcs, arc)
            table[vertex, head_of(arcs, arc), 1] = secondary_weight_of(arcs, arc)


def table_of(arcs, vertices):
    """By tail, head and measure."""
    table = np.full((vertices, vertices, 2), -1.0)
    _fill(arcs, table)
    return table


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    ("weights", "width"),
    [("unit", 0), ("ties", 1), ("zeros", 2), ("millions", 4), ("past 32 bits", 8), ("floats", 8)],
)
def test_kernels_read_the_arcs_that_were_given(tmp_path, weights, width, directed):
    case = random_case(weights, 1, 40, directed)
    assert case.build(tmp_path).info.graph
    expected = np.full((40, 40, 2), -1.0)
    for (u, v), weight in case.lightest.items():
        expected[u, v] = (weight, 0) if u != v else -1
    generation = generation_of(tmp_path)
    graph = stored_graph(generation)
    assert (graph.forward.first_width, graph.forward.weight_width) == (4, width)
    assert np.array_equal(table_of(graph.forward, graph.vertices), expected)
    assert np.array_equal(table_of(graph.backward, graph.vertices), expected.transpose(1, 0, 2))


@pytest.mark.parametrize(
    ("heaviest", "width"), [(254, 1), (255, 2), (2**16 - 1, 4), (2**32 - 2, 4), (2**32 - 1, 8), (0.1, 8)]
)
def test_every_width_holds_a_closed_arc(heaviest, width):
    given = np.array([heaviest, np.inf, 0])
    graph = graph_from_arrays([0, 0, 1], [1, 2, 2], vertices=3, directed=True).with_weights(given)
    packed = pack_weights(graph.weights, directed=True)
    assert packed["weight"].itemsize == width
    assert np.array_equal(unpack_weights(packed).forward, given)
    first, head, weight = (np.pad(each, (0, 8)) for each in (*graph.topology.forward, packed["weight"]))
    arcs = StoredArcs(first.ctypes.data, 8, head.ctypes.data, *(weight.ctypes.data, width) * 2)
    assert np.array_equal(table_of(arcs, 3)[[0, 0, 1], [1, 2, 2]].T, [given, given])


def named():
    return read_graph([("Zoë", "Al", 1.5), ("Al", "Bo", 2), ("Cy", "Di", 0)], ReadOptions())


def zoned():
    graph = graph_from_arrays(
        [0, 1, 2, 3], [1, 2, 3, 1], [5, 6, 7, 300], vertices=4, directed=True, secondary=[1, 2, 3, 0.5]
    )
    where = Coordinates(np.array([9, 9.1, 9.2, np.nan]), np.array([45, 45.1, 45.2, np.nan]))
    return with_zones(replace(graph, ids=graph.ids + 1, geometry=where), 2)


def unweighted():
    return read_graph([(10, 30), (30, 20)], ReadOptions())


@pytest.mark.parametrize("make", [named, zoned, unweighted])
def test_the_loaded_graph_builds_the_same_files(tmp_path, make):
    first = howfar.build(make(), tmp_path / "first").info
    second = howfar.build(load_graph(generation_of(tmp_path / "first")), tmp_path / "second").info
    assert (
        generation_of(tmp_path / "first").manifest.files == generation_of(tmp_path / "second").manifest.files
    )
    assert replace(first, generation="", created="") == replace(second, generation="", created="")


def test_a_map_keeps_its_turns_in_both_measures(tmp_path):
    (tmp_path / "town.osm").write_text(xml(way(0, 10, 20), way(10, 11)))
    howfar.build(tmp_path / "town.osm", tmp_path / "store")
    graph = load_graph(generation_of(tmp_path / "store"))
    assert graph.ids.tolist() == list(range(6))  # three streets, each both ways
    assert graph.directed and graph.measures == ("duration", "length") and graph.secondary.forward.min() > 0


def test_new_weights_leave_the_topology_file_as_it_was(tmp_path):
    howfar.build(named(), tmp_path)
    before = generation_of(tmp_path)
    graph = load_graph(before)
    assert howfar.build(graph.with_weights(2 * graph.forward.weight), tmp_path).distance("Zoë", "Bo") == 7
    old, new = before.manifest.files, generation_of(tmp_path).manifest.files
    assert old[TOPOLOGY] == new[TOPOLOGY] and old[WEIGHTS] != new[WEIGHTS]


def test_the_graph_is_the_first_thing_to_go(tmp_path):
    case = random_case("millions", 1)
    whole = case.build(tmp_path, method="exact").info
    assert case.build(tmp_path, method="exact", max_size=whole.bytes + 32).info.graph  # the manifest notes it
    for short in (1, whole.parts[TOPOLOGY] + whole.parts[WEIGHTS]):
        info = case.build(tmp_path, method="exact", max_size=whole.bytes - short).info
        assert (info.graph, info.paths, info.entries) == (False, True, whole.entries)
        assert info.bytes == sum(file.stat().st_size for file in Store(tmp_path).folder().iterdir())


def test_without_paths_there_is_no_graph(tmp_path):
    assert not howfar.build(named(), tmp_path, paths=False).info.graph
    assert stored_graph(generation_of(tmp_path)) is None
    with pytest.raises(howfar.InvalidInputError, match=r"does not keep its graph.*--no-paths"):
        load_graph(generation_of(tmp_path))


def test_only_the_owner_of_every_shard_needs_the_graph(tmp_path):
    random_case("ties", 1).build(tmp_path, shards=2)
    folder = Store(tmp_path).folder()
    assert json.loads((folder / "manifest.json").read_text())["format_version"] == 1
    flip_a_byte(folder / WEIGHTS)
    with pytest.raises(howfar.DamagedStoreError, match=r"weights\.arrays does not match"):
        stores.verify(tmp_path)
    size = (folder / WEIGHTS).stat().st_size
    (folder / WEIGHTS).unlink()
    assert stores.verify(tmp_path, shards=[1]) and stored_graph(generation_of(tmp_path, [1])) is None
    with pytest.raises(howfar.DamagedStoreError, match=r"weights\.arrays is missing"):
        generation_of(tmp_path, [0, 1])
    for byte in (b"\0", b"\xff"):
        (folder / WEIGHTS).write_bytes(byte * size)
        with pytest.raises(howfar.DamagedStoreError, match=r"weights\.arrays cannot be opened"):
            howfar.open(tmp_path)
