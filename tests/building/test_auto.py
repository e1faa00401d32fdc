import re

import networkx as nx
import numpy as np
import pytest

import howfar
from howfar import stores
from howfar.building import auto, budget
from howfar.index.hub_labels.forecast import Forecast
from howfar_model.sizes import parse_size
from tests.cases import bytes_needed

VERTICES = 2000


@pytest.fixture(scope="module")
def expander():
    """No few vertices lie on most of its shortest paths, so its labels are long."""
    return list(nx.random_regular_graph(6, VERTICES, seed=1).edges)


@pytest.fixture(scope="module")
def sizes(expander, tmp_path_factory):
    """The bytes of each oracle, when it is asked for by name."""
    folder = tmp_path_factory.mktemp("sizes")
    asked = {"exact": {"method": "exact"}} | {k: {"k": k} for k in (1, 2, 3, 4)}
    return {name: bytes_needed(howfar.build(expander, folder / str(name), **asked[name])) for name in asked}


def choice(info):
    return info.k or info.method


def size_that_would_do(refusal):
    return parse_size(re.search(r"give --max-size (\w[\w.]*B)", str(refusal.value))[1], "the advice")


def bytes_on_disk(store, info):
    return sum(file.stat().st_size for file in next(store.rglob(info.generation)).iterdir())


def test_with_no_options_a_small_graph_is_exact_and_says_why(expander, tmp_path):
    info = howfar.build(expander, tmp_path).info
    assert (info.method, info.stretch) == ("exact", 1)
    assert re.search("auto chose exact.*default budget of 64MiB", info.notes[0])


@pytest.mark.parametrize("expected", ["exact", 2, 3])
def test_it_takes_the_most_accurate_oracle_that_fits(expander, sizes, tmp_path, expected):
    size = sizes[expected] + 1000  # room for the note
    assert next(name for name in sizes if sizes[name] <= size) == expected
    info = howfar.build(expander, tmp_path, max_size=size).info
    assert choice(info) == expected
    assert bytes_on_disk(tmp_path, info) == info.bytes <= size
    if expected != "exact":
        assert re.search(f"k = {expected}, the smallest k that fits --max-size.*Exact labels", info.notes[0])


def test_a_little_too_few_bytes_give_the_next_best(expander, sizes, tmp_path):
    info = howfar.build(expander, tmp_path, max_size=sizes["exact"] - 1000).info
    assert choice(info) == 2
    assert info.bytes < sizes["exact"]


def test_the_default_budget_counts_the_distances_but_not_the_hops(expander, tmp_path, monkeypatch):
    parts = howfar.build(expander, tmp_path / "exact", method="exact").info.parts
    monkeypatch.setattr(auto, "_LEAST_BUDGET", 0)
    monkeypatch.setattr(auto, "_BYTES_A_VERTEX", (parts["bunches"] + parts["hops"] // 2) // VERTICES)
    assert howfar.build(expander, tmp_path / "fits").info.method == "exact"
    monkeypatch.setattr(auto, "_BYTES_A_VERTEX", parts["bunches"] // 2 // VERTICES)
    stages = []
    info = howfar.build(expander, tmp_path / "over", progress=lambda at: stages.append(at.stage)).info
    assert info.method == "thorup-zwick"
    assert info.parts["bunches"] <= 1.1 * parts["bunches"] / 2
    assert "growing labels" not in stages
    assert howfar.build(expander, tmp_path / "promised", max_stretch=1).info.method == "search"


def test_labels_that_the_sample_underrates_are_stopped_as_they_grow(expander, sizes, tmp_path, monkeypatch):
    monkeypatch.setattr(Forecast, "keys", 0.0)
    reports = []
    info = howfar.build(expander, tmp_path, max_size=sizes[3] + 1000, progress=reports.append).info
    last = [report for report in reports if report.stage == "growing labels"][-1]
    assert last.done < last.total - 1
    assert choice(info) == 3
    with pytest.raises(howfar.LimitError) as refusal:
        howfar.build(expander, tmp_path, max_size=sizes[3], method="exact")
    assert sizes["exact"] < size_that_would_do(refusal) < 1.02 * sizes["exact"]


def test_labels_of_unknown_size_are_not_taken_for_the_smallest(expander, sizes, tmp_path, monkeypatch):
    monkeypatch.setattr(Forecast, "keys", 0.0)
    monkeypatch.setattr(Forecast, "fewest_keys", 0.0)
    with pytest.raises(howfar.LimitError, match="The smallest by estimate, thorup-zwick") as refusal:
        howfar.build(expander, tmp_path, max_size="200kB")
    assert size_that_would_do(refusal) < 1.02 * sizes[4] < sizes["exact"]


def test_small_oracles_are_measured_since_their_estimates_rank_them_wrongly(tmp_path):
    edges = list(nx.barabasi_albert_graph(1500, 8, seed=1).edges)
    with pytest.raises(howfar.LimitError) as refusal:
        howfar.build(edges, tmp_path, max_size="100kB")
    least = min(bytes_needed(howfar.build(edges, tmp_path, k=k)) for k in range(3, 8))
    assert least <= size_that_would_do(refusal) < 1.02 * least


def test_the_choice_is_the_same_on_any_threads_and_shards(expander, sizes, tmp_path):
    size = (sizes["exact"] + sizes[2]) // 2
    first, second = (
        howfar.build(expander, tmp_path / str(count), max_size=size, threads=count, shards=count)
        for count in (1, 4)
    )
    assert (choice(first.info), first.info.notes) == (choice(second.info), second.info.notes)
    every = np.arange(200)
    np.testing.assert_array_equal(first.matrix(every, every), second.matrix(every, every))


def test_shards_that_alone_break_the_budget_are_named_and_change_no_choice(expander, sizes, tmp_path):
    with pytest.raises(howfar.LimitError, match="Lower --shards") as refusal:
        howfar.build(expander, tmp_path, max_size=sizes["exact"] + 1000, shards=8)
    info = howfar.build(expander, tmp_path, max_size=size_that_would_do(refusal), shards=8).info
    assert (info.method, info.shards) == ("exact", 8)


@pytest.mark.parametrize(
    ("options", "measure"),
    [
        ({}, True),
        ({"max_stretch": 1}, True),
        ({"max_stretch": 4.9}, True),
        ({"method": "exact"}, True),
        ({"k": 2}, True),
        ({"directed": True}, True),
        ({"max_stretch": 1}, False),
        ({"k": 2}, False),
    ],
    ids=str,
)
def test_a_refusal_says_what_size_would_do_and_leaves_the_store(
    expander, tmp_path, monkeypatch, options, measure
):
    if not measure:
        monkeypatch.setattr(budget, "_QUICK_TO_MEASURE", 0)
    before = howfar.build([(1, 2, 5)], tmp_path).info
    files = sorted(tmp_path.rglob("*"))
    with pytest.raises(howfar.LimitError, match="--max-size 20kB") as refusal:
        howfar.build(expander, tmp_path, max_size="20kB", **options)
    assert (stores.describe(tmp_path), sorted(tmp_path.rglob("*"))) == (before, files)
    assert howfar.open(tmp_path).distance(1, 2) == 5

    size = size_that_would_do(refusal)
    info = howfar.build(expander, tmp_path, max_size=size, **options).info
    assert size / 2 < info.bytes <= size
    assert info.stretch <= options.get("max_stretch", np.inf)


def test_a_promised_stretch_is_never_traded_for_size(expander, sizes, tmp_path):
    assert howfar.build(expander, tmp_path, max_size=sizes[3] + 1000, max_stretch=5).info.stretch == 5
    info = howfar.build(expander, tmp_path, max_size=sizes[3] + 1000, max_stretch=4.99).info
    assert (info.method, info.stretch) == ("search", 1)
    assert re.search(r"auto chose search.*no labels fit.*nor does.*at most 4\.99", info.notes[0])
    with pytest.raises(howfar.LimitError, match=r"stretch of at most 4\.99.*search.*give --max-size"):
        howfar.build(expander, tmp_path, max_size=info.bytes // 2, max_stretch=4.99)


@pytest.mark.parametrize("paths", [True, False])
def test_a_directed_graph_whose_labels_do_not_fit_is_searched(expander, tmp_path, paths):
    arcs, stages = expander + [(v, u) for u, v in expander[1:]], []
    options = {"directed": True, "max_size": "400kB", "paths": paths}
    oracle = howfar.build(arcs, tmp_path, progress=lambda at: stages.append(at.stage), **options)
    assert bytes_on_disk(tmp_path, oracle.info) == oracle.info.bytes <= 400_000
    assert re.search(
        "auto chose search.*no labels fit --max-size 400kB.*a directed graph", oracle.info.notes[0]
    )
    assert "growing labels" not in stages
    assert oracle.distance(0, 99) == nx.shortest_path_length(nx.DiGraph(arcs), 0, 99)


def test_compact_labels_of_a_small_world_are_given_up_from_a_sample(real_graph, tmp_path):
    stages, options = [], {"directed": True, "max_size": "20MB"}
    oracle = howfar.build(
        real_graph("p2p-Gnutella31.txt"), tmp_path, progress=lambda at: stages.append(at.stage), **options
    )
    assert oracle.info.method == "search" and "contracting the graph" not in stages


def test_a_directed_graph_whose_labels_outgrow_the_memory_is_searched(expander, tmp_path):
    info = howfar.build(
        expander + [(v, u) for u, v in expander[1:]], tmp_path, directed=True, memory="310MiB"
    ).info
    assert re.search("auto chose search.*exact method needs about .* of memory", info.notes[0])


def test_the_default_budget_never_refuses_a_directed_graph(expander, tmp_path, monkeypatch):
    monkeypatch.setattr(auto, "_LEAST_BUDGET", 0)
    monkeypatch.setattr(auto, "_BYTES_A_VERTEX", 1)
    info = howfar.build(expander, tmp_path, directed=True).info
    assert (info.method, info.directed) == ("exact", True)
    assert "as a directed graph needs" in info.notes[0]


def test_too_little_memory_stops_the_build_rather_than_change_the_answers(expander, tmp_path):
    stages = []
    with pytest.raises(howfar.LimitError, match=r"exact method needs about .* of memory.*--memory.*--k 4"):
        howfar.build(expander, tmp_path, memory="310MiB", progress=lambda at: stages.append(at.stage))
    assert "growing labels" not in stages
