"""Vertex ids in queries."""

import itertools
import math
import pickle
import uuid
from decimal import Decimal

import numpy as np
import pytest

import howfar

ID_SETS = {
    "consecutive": [-2, -1, 0, 1, 2],
    "gaps": [3, 4, 6, 9, 11],
    "extremes": [-(2**63), -7, 2**33, 2**53 + 1, 2**63 - 1],
    "strings": ["007", "7", "Ísafjörður", "=1+1", "東京 🚉"],
}


def chain(ids, store):
    return howfar.build([(a, b, 1) for a, b in itertools.pairwise(ids)], store, k=1)


@pytest.mark.parametrize("kind", ID_SETS)
def test_ids_are_the_users_own_in_any_form(tmp_path, kind):
    ids = ID_SETS[kind]
    oracle = chain(ids, tmp_path)
    for form in (ids, tuple(ids), np.array(ids), [str(each) for each in ids], iter(ids)):
        assert oracle.distances([ids[0]] * 5, form).tolist() == [0, 1, 2, 3, 4]
    assert [oracle.distance(str(ids[0]), each) for each in np.array(ids)] == [0, 1, 2, 3, 4]
    assert oracle.path(ids[4], ids[0]).vertices == ids[::-1]
    assert oracle.nearest(ids[0], ids[::-1])[0].tolist() == ids
    assert sorted(oracle.sample_ids(9).tolist()) == sorted(ids)


@pytest.mark.parametrize("kind", ID_SETS)
def test_near_misses_are_unknown(tmp_path, kind):
    ids = ID_SETS[kind]
    oracle = chain(ids, tmp_path)
    strangers = [
        5,
        19,
        -3,
        2**63,
        2**64 + 3,
        -(2**63) - 1,
        2**53,
        "04",
        "+4",
        "4.0",
        " 4",
        "-0",
        "-",
        "",
        "\ud800",
    ]
    for stranger in strangers:
        assert math.isnan(oracle.distance(ids[0], stranger, missing="nan")), stranger
    assert np.isnan(oracle.matrix(ids * 4, strangers, missing="nan")).all()
    assert np.isnan(oracle.bounds(strangers, strangers, missing="nan")).all()


def test_an_integer_names_the_vertex_with_its_text(tmp_path):
    assert chain(ID_SETS["strings"], tmp_path).distance("007", 7) == 1


def test_many_scattered_ids_are_all_found(tmp_path):
    ids = np.unique(np.random.default_rng(0).integers(-(2**62), 2**62, 3000))
    for name, labels in [("int", ids.tolist()), ("string", [f"v{each}" for each in ids])]:
        oracle = howfar.build([(labels[0], each, i) for i, each in enumerate(labels)], tmp_path / name, k=2)
        assert oracle.info.id_type == name
        assert oracle.distances([labels[0]] * len(ids), labels).tolist() == list(range(len(ids)))


def test_the_error_names_the_first_unknown_id_and_its_place(tmp_path):
    oracle = chain([1, 2, 3], tmp_path)
    us, vs = np.ones((2, 100_000), np.int64)
    us[90_000], vs[70_000] = 8, 9
    with pytest.raises(KeyError, match=r"vertex 9 .*70000") as raised:
        oracle.distances(us, vs, threads=2)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (type(error), error.vertex, error.position) == (howfar.UnknownVertexError, 9, 70_000)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda oracle: oracle.distances([1, 2], [1]), "as many sources as targets"),
        (lambda oracle: oracle.matrix("12", "12"), "a list of vertex ids"),
        (lambda oracle: oracle.distances(np.ones((2, 2), int), [1, 2]), "flat list"),
        (lambda oracle: oracle.distance(1.5, 1), "1.5"),
        (lambda oracle: oracle.distance(None, 1), "None"),
        (lambda oracle: oracle.distance(True, 1), "True"),
        (lambda oracle: oracle.distances(np.array([2.0**60]), [1]), "no vertex id"),
        (lambda oracle: oracle.distance(1, 2, strategy="constant"), "tightest, linear, binary"),
        (lambda oracle: oracle.distance(1, 2, missing="skip"), "'raise' or 'nan'"),
        (lambda oracle: oracle.distance(1, 2, threads=0), "threads"),
        (lambda oracle: oracle.nearest(1, [2], count=-1), "count"),
        (lambda oracle: oracle.nearest(1, [2], within=math.nan), "within"),
        (lambda oracle: (oracle.close(), oracle.distance(1, 2)), "closed"),
    ],
)
def test_a_bad_query_names_its_cause(tmp_path, call, cause):
    with pytest.raises(howfar.InvalidInputError, match=cause):
        call(chain([1, 2, 3], tmp_path))


@pytest.mark.parametrize(
    ("typed", "twin"),
    [
        ("MCDONALD", "McDonald"),
        ("mcdonald.", "McDonald"),
        ("acme inc", "Acme Inc."),
        ("Zu\u0308rich", "Zürich"),
        ("málaga", "Ma\u0301laga"),
        ("STRASSE", "strasse"),
        ("Acme", None),
        ("McDonalds", None),
        ("", None),
        ("\U0010ffff", None),
    ],
)
def test_unknown_id_names_its_near_twin(tmp_path, typed, twin):
    ids = ["McDonald", "Mcdonalz", "Acme Inc.", "Acme Inc & Co", "Zürich", "Ma\u0301laga", "strasse", "mc"]
    oracle = howfar.build([(each, "hub") for each in ids], tmp_path)
    for ask in (lambda: oracle.distance("hub", typed), lambda: oracle.matrix(["hub", typed], ["hub"])):
        with pytest.raises(howfar.UnknownVertexError) as caught:
            ask()
        assert caught.value.vertex == typed
        assert f"Did you mean {twin!r}" in str(caught.value) if twin else "mean" not in str(caught.value)


@pytest.mark.parametrize("ids", [(1, 2), ("a", "b")])
def test_empty_id_gives_nan_only_when_asked(tmp_path, ids):
    pandas = pytest.importorskip("pandas")
    oracle, (u, v) = howfar.build([(*ids, 4)], tmp_path), ids
    columns = [[u, None], [u, math.nan], pandas.Series([u, None]), pandas.array([u, None])]
    for column in (*columns, np.ma.array([u, u], mask=[False, True])):
        np.testing.assert_array_equal(oracle.distances(column, [v, v], missing="nan"), [4, np.nan])
        np.testing.assert_array_equal(oracle.matrix([v], column, missing="nan"), [[4, np.nan]])
        assert oracle.nearest(v, column, missing="nan")[0].tolist() == [u]
        with pytest.raises(howfar.InvalidInputError, match="at position 1"):
            oracle.distances(column, [v, v])
    assert (
        math.isnan(oracle.distance(None, v, missing="nan"))
        and oracle.path(u, math.nan, missing="nan") is None
    )


def test_ids_from_a_database_are_asked_as_they_are(tmp_path):
    oracle = howfar.build([(str(key := uuid.UUID(int=7)), "12", 4)], tmp_path)
    assert oracle.distance(key, Decimal("12.000")) == oracle.distances([key], [Decimal(12)])[0] == 4
