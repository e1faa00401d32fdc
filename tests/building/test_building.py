"""What a build accepts, what it refuses, and what it leaves behind."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import howfar
from howfar import stores
from howfar.building import stretch
from howfar.index import METHODS
from tests.cases import options_for, town
from tests.roads.towns import way, xml
from tests.server.support import grid_edges

EDGES = [(1, 2, 5), (2, 3, 7)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 0}, "--k must be a whole number from 1 to 64"),
        ({"k": 65}, "--k"),
        ({"k": 2.5}, "--k"),
        ({"epsilon": 0}, "from 0.01 to 1"),
        ({"method": "fast"}, "auto, thorup-zwick"),
        ({"method": "exact", "k": 3}, "would ignore --k"),
        ({"method": "auto", "k": 3}, "would ignore --k"),
        ({"k": 3, "compact": True}, "--method wulff-nilsen"),
        ({"k": 4, "max_stretch": 5}, "stretch of 7"),
        ({"shards": 0}, "--shards"),
        ({"max_size": "lots"}, "--max-size"),
        ({"memory": "0"}, "--memory"),
        ({"directed": True, "undirected": True}, "contradict"),
        ({"kk": 3}, "no option of a build"),
        ({"k": 3, "directed": True}, "2 one-way arcs.*--method exact.*--undirected"),
    ],
)
def test_a_bad_option_is_refused_and_leaves_nothing(tmp_path, options, cause):
    with pytest.raises(howfar.InvalidInputError, match=cause):
        howfar.build(EDGES, tmp_path / "new" / "store", **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        ([(v, v + 1, 2**52) for v in range(4)], r"2\^53"),
        ([(1, 2, 1e308), (2, 3, 1e308), (3, 4, 0.5)], "overflow"),
    ],
)
def test_distances_that_would_be_rounded_or_overflow_are_refused(tmp_path, method, edges, cause):
    with pytest.raises(howfar.InvalidInputError, match=cause):
        howfar.build(edges, tmp_path, **options_for(method))


@pytest.mark.parametrize("longest", [127, 128, 2**15 - 1, 2**15, 2**31 - 1, 2**31, 2**51 + 1])
def test_integer_distances_are_exact_at_the_edge_of_each_stored_type(tmp_path, longest):
    oracle = howfar.build([(0, 1, longest - 1), (1, 2, 1)], tmp_path, k=1)
    for strategy in oracle.info.strategies:
        assert oracle.distances([0, 0, 1], [2, 1, 2], strategy=strategy).tolist() == [longest, longest - 1, 1]


def test_one_way_arcs_are_counted_apart_from_uneven_twins(tmp_path):
    with pytest.raises(
        howfar.InvalidInputError, match="1 one-way arc and 2 whose reverse has another weight"
    ):
        howfar.build([(1, 2, 5), (2, 1, 6), (2, 3, 1)], tmp_path, k=2, directed=True)


def test_a_rebuild_keeps_the_shard_count_and_the_id_type(tmp_path):
    howfar.build(EDGES, tmp_path, k=2, shards=3, ids="string")
    info = howfar.build(EDGES, tmp_path, k=2).info
    assert (info.shards, info.id_type) == (3, "string")
    info = howfar.build(EDGES, tmp_path, k=2, shards=2, ids="int").info
    assert (info.shards, info.id_type) == (2, "int")
    with pytest.raises(howfar.InvalidInputError, match="--ids string"):
        howfar.build([("a", "b")], tmp_path, k=2)
    assert stores.describe(tmp_path) == info


def test_a_map_in_place_of_text_ids_is_refused_with_a_cure_that_works(tmp_path):
    (file := tmp_path / "street.osm").write_text(xml(way(0, 10, 20)))
    howfar.build([("a", "b")], store := tmp_path / "store")
    with pytest.raises(howfar.InvalidInputError, match=r"has ids that are text.*is a map.*--ids int\.$"):
        howfar.build(file, store)
    assert howfar.build(file, store, ids="int").info.id_type == "int"


def test_a_build_that_cannot_fit_its_memory_says_what_it_needs(tmp_path):
    with pytest.raises(howfar.LimitError, match=r"needs about .*MB of memory, but --memory is 10MB"):
        howfar.build(EDGES, tmp_path, k=2, memory="10MB")


def test_the_stretch_is_measured_a_window_at_a_time_and_comes_out_the_same(tmp_path, monkeypatch):
    edges = grid_edges(40)
    whole = howfar.build(edges, tmp_path / "whole", k=3).info
    spans, ask = [], stretch._ask

    def watched(manifest, context, us, vs):
        assert str(context.draft.folder) not in Path("/proc/self/maps").read_text()
        spans.append(np.ptp(vs))
        return ask(manifest, context, us, vs)

    monkeypatch.setattr(stretch, "_ask", watched)
    for name, value in (("_WINDOWS_IN_MEMORY", 2**62), ("_LEAST_WINDOW", whole.bytes // 8)):
        monkeypatch.setattr(stretch, name, value)
    in_windows = howfar.build(edges, tmp_path / "windows", k=3).info
    assert in_windows.measured_mean_stretch == whole.measured_mean_stretch > 1
    assert max(spans) < whole.vertices / 6


def test_a_grid_of_no_weight_is_contracted_as_well_as_one_of_unit_weights(tmp_path):
    """Of its routes, those with the fewest arcs are kept, so the two have the same routes."""
    ends = grid_edges(70)[:, :2]
    weightless, unit = (
        howfar.build(np.c_[ends, np.full(len(ends), weight)], tmp_path / str(weight), weight=3, compact=True)
        for weight in (0, 1)
    )
    assert len(weightless.path(0, 4899).vertices) == 139
    assert weightless.info.bytes < 1.15 * unit.info.bytes


def test_a_build_takes_fewer_threads_to_fit_its_memory(tmp_path):
    assert howfar.build(EDGES, tmp_path, k=2, memory="400MB", threads=64).distance(1, 3) == 12


def test_what_the_reader_warns_of_is_logged(tmp_path, caplog):
    howfar.build([(1, 2), (2, 1), (2, 3)], tmp_path)
    assert "--directed" in caplog.text


def test_clusters_that_spill_in_many_runs_give_the_same_oracle(tmp_path, monkeypatch):
    case = town(30)
    expected = case.build(tmp_path / "one", k=3).distances(*case.pairs)
    monkeypatch.setattr("howfar.index.bunches.thorup_zwick.clusters.RUN_ENTRIES", 100)
    runs = []
    store = tmp_path / "many"
    spilled = case.build(store, k=3, progress=lambda _: runs.append(len(list(store.rglob("run-*")))))
    assert max(runs) > 50
    assert np.array_equal(spilled.distances(*case.pairs), expected)
    assert not list(store.rglob("run-*"))


def test_after_warming_up_no_query_compiles(tmp_path):
    case = town(8)
    for method in METHODS:
        case.build(tmp_path / method, shards=2, **options_for(method))
    case.directed = True
    case.build(tmp_path / "directed", shards=2, ids="string")
    script = """
import pathlib, sys
import howfar.warmup
from howfar.partial import PartialOracle
from howfar.kernels.cache import KernelCache
howfar.warmup.compile_queries()
assert "pyarrow" not in sys.modules
KernelCache.load_overload = lambda self, *_: sys.exit(self._name + " was not ready")
for store in pathlib.Path(sys.argv[1]).iterdir():
    whole = PartialOracle(store)
    part = PartialOracle(store, shards=[0], fetch=lambda requests: list(map(whole.export_records, requests)))
    for oracle in whole, part:
        for strategy in oracle.info.strategies:
            oracle.bounds([0, 1], ["63", "2"], strategy=strategy)
            oracle.matrix(range(64), range(64), strategy=strategy)
            oracle.nearest(0, range(64), 3, strategy=strategy)
        if oracle.info.paths:
            oracle.path(0, 63)
print("ready")
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert done.stdout == "ready\n", done.stderr
