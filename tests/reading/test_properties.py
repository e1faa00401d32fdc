"""Random graphs, written by other libraries wherever one writes the format, then read back or damaged."""

import contextlib
import csv
import gzip
import io
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io

from howfar.reading.idlists import read_ids, read_pairs
from howfar_model.errors import HowfarError
from howfar_model.options import ReadOptions
from tests.reading.helpers import arcs_of, clean, ids_of, read

LETTERS = "abcXYZ019 ,;|\t\"'#%<&é😀"
DEBRIS = [*(bytes([byte]) for byte in b'\n\r\t ,;"#%-.e09<>{\0\xff'), b"nan", b"9" * 30, b"\n\n", b"\xff\xfe"]


def random_graph(seed, directed, named):
    """On 1 to n, or with awkward names; every vertex has an edge."""
    rng = random.Random(seed)
    count = rng.randint(3, 12)
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(range(1, count + 1))
    for u in [*graph, *rng.choices(list(graph), k=count)]:
        v = rng.choice([other for other in graph if other != u])
        graph.add_edge(
            u, v, weight=rng.choice([0, rng.randint(1, 10**6), rng.random() * 10 ** rng.randint(-9, 9)])
        )
    names = {u: f"x{''.join(rng.choices(LETTERS, k=3))}{u}" for u in graph}
    return nx.relabel_nodes(graph, names) if named else graph


def written_by(write):
    def writer(graph):
        file = io.BytesIO()
        write(graph, file)
        return file.getvalue()

    return writer


def table(**keywords):
    return lambda graph: nx.to_pandas_edgelist(graph).to_csv(**keywords).encode()


def lines(header, rows):
    return "\n".join([header, *(" ".join(map(str, row)) for row in rows), ""]).encode()


def dimacs(graph):
    arcs = graph.to_directed().edges(data="weight")
    return lines(f"c random\np sp {len(graph)} {len(arcs)}", [("a", *arc) for arc in arcs])


def konect(graph):
    kind = "asym" if graph.is_directed() else "sym"
    return lines(
        f"% {kind} posweighted\n% {graph.size()} {len(graph)} {len(graph)}", graph.edges(data="weight")
    )


def metis(graph):
    rows = [[each for v in graph[u] for each in (v, graph[u][v]["weight"])] for u in graph]
    return lines(f"{len(graph)} {graph.size()} 1", rows)


def matrix_market(graph, file):
    symmetry = "general" if graph.is_directed() else "symmetric"
    scipy.io.mmwrite(file, nx.to_scipy_sparse_array(graph, dtype=float), symmetry=symmetry)


# Each with whether it can hold any id, and whether it declares its direction.
WRITERS = {
    "csv": (table(index=False), True, False),
    "csv with an index": (table(quoting=csv.QUOTE_NONNUMERIC, lineterminator="\r\n"), True, False),
    "csv without a header": (table(index=False, header=False, quoting=csv.QUOTE_ALL), True, False),
    "european csv": (table(index=False, sep=";", decimal=","), True, False),
    "tsv": (table(index=False, sep="\t"), True, False),
    "whitespace": (written_by(nx.write_weighted_edgelist), False, False),
    "attributes": (written_by(nx.write_edgelist), False, False),
    "gzip": (lambda graph: gzip.compress(table(index=False)(graph), mtime=0), True, False),
    "parquet": (lambda graph: nx.to_pandas_edgelist(graph).to_parquet(), True, False),
    "konect": (konect, False, True),
    "dimacs": (dimacs, False, True),
    "metis": (metis, False, True),
    "mtx": (written_by(matrix_market), False, True),
    "graphml": (written_by(nx.write_graphml_xml), True, True),
}


@pytest.mark.parametrize("format", WRITERS)
def test_random_graph_reads_back(format):
    write, any_ids, declares = WRITERS[format]
    for seed in range(24):
        directed = seed % 2 == 1 and format != "metis"
        graph = random_graph(seed, directed, named=any_ids and seed % 3 > 0)
        found = read(write(graph), directed=None if declares else directed)
        assert arcs_of(found) == clean(graph.edges(data="weight"), directed), seed
        assert ids_of(found) == sorted(graph), seed


def has_every_id(ids):
    return np.ones(len(ids), bool)


def test_random_pairs_read_back():
    for seed in range(24):
        pairs = list(random_graph(seed, directed=True, named=True).edges)
        content = pd.DataFrame(pairs, columns=["source", "target"]).to_csv(index=False).encode()
        sides = read_pairs(io.BytesIO(content), ReadOptions(ids="string"), has_every_id).sides
        assert list(zip(*sides, strict=True)) == pairs


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(content) + 1) if rng.random() < 0.7 else rng.randrange(30)
        span = rng.choice([0, 1, 1, 5, len(content)])
        content[at : at + span] = rng.choice(
            [b"", rng.choice(DEBRIS), rng.randbytes(1), content[at : at + 20] * 2]
        )
    return bytes(content)


@pytest.mark.parametrize("format", WRITERS)
def test_mutated_file_gives_a_sound_graph_or_our_own_error(format, seeds=range(60)):
    write, any_ids, _ = WRITERS[format]
    originals = [write(random_graph(seed, False, named=any_ids and seed % 2)) for seed in range(4)]
    for seed in seeds:
        content = mutated(originals[seed % 4], random.Random(seed))
        with contextlib.suppress(HowfarError):
            options = ReadOptions(ids="string" if seed % 2 else "int")
            (read_pairs if seed % 3 else read_ids)(io.BytesIO(content), options, has_every_id, others=True)
        with contextlib.suppress(HowfarError):
            graph = read(content)
            assert ids_of(graph) == sorted(set(ids_of(graph))), seed
            assert all(u != v and 0 <= w < float("inf") for (u, v), w in arcs_of(graph).items()), seed


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_quick_ways_through_a_block_agree_with_the_general_one(separator):
    """A comment sends a block the general way. The first rows are sound, so that the layout is the same."""
    start = "u,v,name,length\n" + "1,2,x,3\n" * 200

    def outcome(rows):
        try:
            return arcs_of(read((start + rows).replace(",", separator).encode()))
        except HowfarError as error:
            return str(error)

    for seed in range(80):
        rng = random.Random(seed)
        row = list("20,31,yz,4.5")
        row[rng.randrange(len(row))] = rng.choice([*'0-+x,. \t"é\u00a0\n', "", "9" * 19])
        rows = "".join(row) + "\n"
        assert outcome(rows) == outcome(rows + "# end\n"), rows
