import io
import math

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from howfar.reading.graphs import read_graph
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions


def as_file(content):
    """Bytes as they are, or text in which " / " parts the lines."""
    return io.BytesIO(
        content if isinstance(content, bytes) else content.replace(" / ", "\n").encode() + b"\n"
    )


def read(content, name="graph", **options):
    source = as_file(content) if isinstance(content, str | bytes) else content
    return read_graph(source, ReadOptions(**options), name=name)


def refusal(content, name="graph", error=InvalidInputError, **options):
    with pytest.raises(error) as caught:
        read(content, name, **options)
    return str(caught.value)


def ids_of(graph):
    return graph.ids.tolist()


def arcs_of(graph, arcs=None):
    """{(tail, head): weight}, by id."""
    ids, (first, head, weight) = ids_of(graph), arcs or graph.forward
    tails = np.repeat(np.arange(graph.vertices), np.diff(first))
    return {
        (ids[u], ids[v]): w for u, v, w in zip(tails.tolist(), head.tolist(), weight.tolist(), strict=True)
    }


def clean(edges, directed=False):
    """What `arcs_of` should give for these rows."""
    arcs = {}
    for u, v, weight in edges:
        for arc in [(u, v)] if directed else [(u, v), (v, u)]:
            if u != v:
                arcs[arc] = min(weight, arcs.get(arc, math.inf))
    return arcs


def as_matrix(graph):
    first, head, weight = graph.forward
    return csr_array((weight, head, first), shape=(graph.vertices, graph.vertices))


def distance(graph, u, v):
    ids = ids_of(graph)
    return dijkstra(as_matrix(graph), indices=ids.index(u))[ids.index(v)]


def warned(graph, words):
    return any(words in warning for warning in graph.reading.warnings)
