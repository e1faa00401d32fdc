import random
from collections import Counter

import pytest

from tests.reading.helpers import arcs_of, clean, ids_of, read, refusal, warned


@pytest.mark.parametrize("kind", ["dynamic", "positive", "unweighted"])
@pytest.mark.parametrize("options", [{}, {"unweighted": True}])
def test_removed_edge_is_gone_and_its_ends_stay(kind, options):
    graph = read(f"% asym {kind} / % 3 3 3 / 1 2 +1 10 / 2 3 +1 20 / 2 3 -1 30", **options)
    assert (ids_of(graph), arcs_of(graph), graph.reading.weights) == ([1, 2, 3], {(1, 2): 1}, "none")
    assert warned(graph, "without 1 that was removed")


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("% sym dynamic / 1 2 1 10 / 2 1 -1 20", []),
        ("% asym dynamic / 1 2 1 10 / 2 1 -1 20", [(1, 2)]),
        ("% asym dynamic / 1 2 -1 20 / 1 2 1 10", []),
        ("% asym dynamic / 1 2 1 10 / 1 2 -1 20 / 1 2 1 30", [(1, 2)]),
        ("% asym dynamic / 1 2 1 10 / 1 2 -1 10", []),
        ("% asym dynamic / 1 2 1 / 1 2 -1 / 2 3 -1 / 2 3 1", [(2, 3)]),
    ],
)
def test_rows_count_in_the_order_of_their_times(content, edges):
    assert list(arcs_of(read(content))) == edges


def test_same_as_playing_the_rows_one_by_one():
    rng = random.Random(0)
    rows = [(*rng.sample(range(1, 20), 2), rng.choice([1, -1]), rng.randrange(50)) for _ in range(2000)]
    counts = Counter()
    for u, v, change, _ in sorted(rows, key=lambda row: row[3]):
        counts[u, v] = max(0, counts[u, v] + change)
    graph = read(" / ".join(["% asym dynamic", *(" ".join(map(str, row)) for row in rows)]))
    assert set(arcs_of(graph)) == set(+counts)


def test_sign_is_no_removal():
    assert arcs_of(read("% sym signed / 1 2 -1", unweighted=True)) == clean([(1, 2, 1)])


def test_time_that_is_no_number_is_refused_only_where_it_matters():
    assert read("% sym positive / 1 2 1 10 / 2 3 1 ?").edges == 2
    assert "line 3: '?' is not a number" in refusal("% sym positive / 1 2 1 10 / 1 2 -1 ?")
