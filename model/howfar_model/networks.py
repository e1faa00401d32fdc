"""The graphs of networkx, igraph, rustworkx and NetworKit as lists of edges. None of them is imported."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from math import inf
from operator import itemgetter
from typing import Any

import numpy as np

from howfar_model.columns import refuse_options
from howfar_model.edges import EdgeList
from howfar_model.errors import InvalidInputError
from howfar_model.frames import objects
from howfar_model.nodes import NAMED_WORDS, NAMING, named_points, own_locations, own_names
from howfar_model.options import ReadOptions
from howfar_model.queries import IdArray, as_ids
from howfar_model.tables import attributed_edges
from howfar_model.weights import as_weights

Edge = tuple[Any, Any, Mapping[Any, Any]]
_CONVERTED = "__networkx_node__"
"""Where rustworkx keeps a node that came from networkx."""


def from_networkx(graph: Any, options: ReadOptions) -> EdgeList:
    """The nodes themselves are the ids."""
    directed = graph.is_directed()
    if callable(options.weight):
        edges, directed = _weighed_by_networkx(graph, options.weight, options.also is not None), True
    else:
        edges = list(graph.edges(data=True))
    attributes = _node_attributes([data for _, data in graph.nodes(data=True)])
    if options.ids != "name":
        attributes = {key: values for key, values in attributes.items() if key not in NAMING}
    return _network("networkx", list(graph), attributes, edges, directed, graph.graph.get("crs"), options)


def _weighed_by_networkx(graph: Any, weigh: Callable[..., object], singly: bool) -> list[Edge]:
    """networkx asks for each direction, with all the parallel edges of a multigraph at once."""
    edges: list[Edge] = []
    for u, neighbours in graph.adjacency():
        for v, data in neighbours.items():
            if not graph.is_multigraph():
                edges.append((u, v, _weighed(data, weigh(u, v, data))))
            elif singly:
                edges += [(u, v, _weighed(each, weigh(u, v, {key: each}))) for key, each in data.items()]
            else:
                try:
                    edges.append((u, v, _weighed({}, weigh(u, v, data))))
                except KeyError as error:
                    raise InvalidInputError(
                        f"the weight function found no {error} for the edge {(u, v)!r}. As in networkx, on a "
                        "multigraph it gets a dictionary of the parallel edges, by their keys."
                    ) from error
    return edges


def _weighed(data: Mapping[Any, Any], weight: object) -> Mapping[Any, Any]:
    """None hides an edge."""
    return {**data, "weight": inf if weight is None else weight}


def from_igraph(graph: Any, options: ReadOptions) -> EdgeList:
    """The ids are the vertices' names, if they have any, and else their numbers."""
    if callable(options.weight):
        raise InvalidInputError("the weight of an igraph graph is an attribute of its edges. Give its name.")
    keys = graph.es.attributes()
    values = zip(*(graph.es[key] for key in keys), strict=True) if keys else [()] * graph.ecount()
    edges = [
        (u, v, dict(zip(keys, row, strict=True)))
        for (u, v), row in zip(graph.get_edgelist(), values, strict=True)
    ]
    attributes = {key: graph.vs[key] for key in graph.vs.attributes()}
    crs = graph["crs"] if "crs" in graph.attributes() else None
    if "_nx_name" in attributes:
        attributes["name"] = attributes["_nx_name"]
    return _network(
        "igraph",
        range(graph.vcount()),
        attributes,
        edges,
        graph.is_directed(),
        crs,
        options,
        named="name" in attributes,
    )


def from_rustworkx(graph: Any, options: ReadOptions) -> EdgeList:
    """The ids are what the nodes hold, if that is text, and else their indices."""

    def attributes_of(held: object) -> Mapping[Any, Any]:
        given = held if isinstance(held, Mapping) else {} if held is None else {"weight": held}
        return _weighed(given, options.weight(held)) if callable(options.weight) else given

    edges = [(u, v, attributes_of(held)) for u, v, held in graph.weighted_edge_list()]
    held = graph.nodes()
    if converted := all(isinstance(each, Mapping) and _CONVERTED in each for each in held):
        held = [{**each, "name": each[_CONVERTED]} for each in held]
    attributes = _node_attributes(
        [
            each if isinstance(each, Mapping) else {"name": each} if isinstance(each, str | int) else {}
            for each in held
        ]
    )
    directed, named = hasattr(graph, "in_degree"), converted or all(isinstance(each, str) for each in held)
    return _network(
        "rustworkx", list(graph.node_indices()), attributes, edges, directed, None, options, named=named
    )


def from_networkit(graph: Any, options: ReadOptions) -> EdgeList:
    """The ids are the nodes' numbers, in which those that were removed leave gaps."""
    refuse_options(options, "a NetworKit graph", "weight", "also")
    nodes = np.fromiter(graph.iterNodes(), np.int64)
    own_names((), {}, options, by_default=False)  # It refuses --ids name.
    edges = np.fromiter(graph.iterEdgesWeights(), [("u", np.int64), ("v", np.int64), ("weight", np.float64)])
    tails, heads = as_ids(edges["u"]), as_ids(edges["v"])
    weights = None
    if graph.isWeighted() and not options.unweighted:
        weights = as_weights(edges["weight"], lambda at: f"the edge ({tails[at]}, {heads[at]})")
    return EdgeList(
        tails,
        heads,
        weights,
        vertices=nodes[~np.isin(nodes, (tails, heads))],
        directed=graph.isDirected(),
        format="networkit",
        columns="no weights" if weights is None else "the graph's weights",
    )


def _node_attributes(records: Sequence[Mapping[Any, Any]]) -> dict[str, Sequence[Any]]:
    """Those that name a node or place it."""
    keys = [key for key in dict.fromkeys(chain.from_iterable(records)) if isinstance(key, str)]
    used = [
        *(keys[at] for point in named_points(keys) for at in point),
        *(key for key in keys if key in NAMING),
    ]
    return {key: [record.get(key) for record in records] for key in used}


def _network(
    kind: str,
    nodes: Sequence[Any],
    attributes: Mapping[str, Sequence[Any]],
    edges: Sequence[Edge],
    directed: bool,
    crs: object,
    options: ReadOptions,
    *,
    named: bool = False,
) -> EdgeList:
    names, lost = own_names(nodes, attributes, options, by_default=named)
    ids = _distinct_ids(nodes if names is None else names)
    positions = dict(zip(nodes, range(len(nodes)), strict=True))
    tails, heads = (
        np.fromiter(map(positions.get, map(itemgetter(end), edges)), np.int64, len(edges)) for end in (0, 1)
    )
    listed = attributed_edges(
        ids[tails],
        ids[heads],
        list(map(itemgetter(2), edges)),
        replace(options, weight="weight" if edges else None) if callable(options.weight) else options,
        lambda at: f"the edge {tuple(ids[[tails[at], heads[at]]].tolist())!r}",
        directed,
    )
    isolated = np.ones(len(ids), bool)
    isolated[tails] = isolated[heads] = False
    located, unplaced = own_locations(ids, attributes, crs, options)
    words = "weight from a function" if callable(options.weight) else listed.columns
    return replace(
        listed,
        vertices=ids[isolated],
        format=kind,
        columns=words if names is None else f"{words}, {NAMED_WORDS}",
        located=located,
        warnings=(*listed.warnings, *lost, *unplaced),
    )


def _distinct_ids(nodes: Sequence[Any]) -> IdArray:
    try:
        ids = as_ids(objects(nodes))
    except InvalidInputError as error:
        raise InvalidInputError(
            f"node {error} Rename the nodes first, as with networkx.relabel_nodes(graph, str)."
        ) from None
    if ids.dtype == object and len(set(ids)) < len(ids):
        names, counts = np.unique(ids, return_counts=True)
        name = names[counts.argmax()]
        raise InvalidInputError(f"the nodes {name} and {name!r} would be one vertex. Rename one of them.")
    return ids
