import re
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from howfar_model import errors
from howfar_model.edges import EdgeList
from howfar_model.options import BuildOptions, ReadOptions, flag
from howfar_proto import messages
from howfar_proto.arrays import get_array, get_ids, put_array
from howfar_proto.edges import edge_batches, edge_list_of
from howfar_proto.status import KINDS, error_of, status_of
from howfar_proto.v1.build_pb2 import EdgeBatch
from howfar_proto.v1.query_pb2 import MatrixResponse, QueryResponse
from howfar_server.settings import Settings
from tests.server.support import fails, ids

DOCS = Path(__file__).parents[2] / "docs"
ERRORS = [each for each in vars(errors).values() if isinstance(each, type) and issubclass(each, Exception)]


@pytest.mark.parametrize("kind", ERRORS)
def test_every_error_arrives_as_itself(kind):
    sent = kind("007", 3) if kind is errors.UnknownVertexError else kind("the cause. The cure.")
    code, details, trailers = status_of(sent)
    arrived = error_of(
        SimpleNamespace(code=lambda: code, details=lambda: details, trailing_metadata=lambda: trailers)
    )
    assert (type(arrived), str(arrived)) == (kind, str(sent))


def test_an_error_about_a_huge_id_fits_in_its_header(connection):
    with fails("NOT_FOUND", "is not in the graph", errors.UnknownVertexError):
        connection.query("line", "𝄞" * 100_000)


@pytest.mark.parametrize("size", [0, 1, 15, 16, 2048, 300_000])
def test_an_array_is_encoded_as_protobuf_would(size):
    cells, message = np.random.default_rng(size).random((size, 2)).T[:, ::-1], MatrixResponse()
    put_array(message, "distances", cells)
    assert message == MatrixResponse(distances=cells.ravel().tolist())
    assert np.array_equal(get_array(message, "distances"), cells.ravel())


@pytest.mark.parametrize("values", [[-(2**63), 2**63 - 1], ["a\0", "", "é", "007"], []])
def test_ids_survive_the_wire(values):
    assert get_ids(ids(values)).tolist() == values


def test_an_array_is_found_behind_fields_of_every_kind():
    upper, lower = np.random.default_rng(0).random((2, 300))
    reply = QueryResponse(distance=1, distances=upper, lower_bound=2, lower_bounds=lower, generation="g")
    assert get_array(reply, "lower_bounds").tolist() == lower.tolist()
    block = MatrixResponse(first_row=2**20, rows=300, distances=upper)
    assert get_array(block, "distances").tolist() == upper.tolist()


def test_options_survive_the_wire():
    for read in (ReadOptions(), ReadOptions(source=1, target="1", weight="", directed=False, header=False)):
        assert messages.read_options_of(messages.read_options_message(read)) == read
    for options in (
        BuildOptions(),
        BuildOptions(k=2, epsilon=1, seed=2**63 - 1, paths=False, max_size=10**12),
    ):
        assert messages.build_options_of(messages.build_options_message(options)) == options


def test_edges_survive_being_cut_into_batches():
    names = np.array([f"é{number}" for number in range(500)], object)
    edges = EdgeList(names[:99], np.arange(99), np.arange(99) / 7, names, False, "networkx", "by name")
    batches = list(edge_batches(edges, 1000))
    assert max(batch.ByteSize() for batch in batches) <= 1000
    joined = edge_list_of(batches)
    assert all(
        np.array_equal(getattr(joined, each.name), getattr(edges, each.name)) for each in fields(edges)
    )


@pytest.mark.parametrize(
    ("batches", "cause"),
    [
        ([([1, 2], [3], [])], "2 sources, 1 targets"),
        ([([1, 2], [3, 4], [1])], "1 weights"),
        ([([1], [2], [1]), ([2], [3], [])], "others have none"),
        ([([1], [2], [1]), ([2], [3], [-1])], "position 1: weight -1 is negative"),
    ],
)
def test_edge_batches_that_do_not_add_up_are_refused(batches, cause):
    with pytest.raises(errors.InvalidInputError, match=cause):
        edge_list_of(
            EdgeBatch(sources=ids(us), targets=ids(vs), weights=weights) for us, vs, weights in batches
        )


def test_the_manual_has_every_status_and_every_option():
    rows = set(re.findall(r"^\| `([A-Z_]+)` \| `([A-Z_]+)`", (DOCS / "grpc.md").read_text(), re.MULTILINE))
    assert rows == {(kind.code.name, kind.reason) for kind in KINDS if kind.error is not errors.DeadlineError}
    manual = (DOCS / "operations.md").read_text()
    assert [each.name for each in fields(Settings) if flag(each.name) not in manual] == ["root"]
