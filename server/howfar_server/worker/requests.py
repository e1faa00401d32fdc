"""The fields that several questions share, as the library takes them, and held to the server's limits."""

from __future__ import annotations

from collections.abc import Sequence

from howfar.index.protocol import Distances
from howfar.oracle import Oracle
from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.points import Points
from howfar_model.queries import PlaceArray, as_ids, check_pairs
from howfar_proto.arrays import count_ids, get_places, put_array, put_measures
from howfar_proto.v1 import query_pb2 as pb
from howfar_proto.v1.common_pb2 import Ids


def one_id(oracle: Oracle, text: str) -> int | str:
    """An integer id as an int, so that an error names it as the library would. "007" is not 7."""
    if oracle.info.id_type == "int" and len(text) < 19:
        try:
            return number if str(number := int(text)) == text else text
        except ValueError:
            pass
    return text


def places(message: Ids, what: str, most: int) -> PlaceArray:
    check_limit(count_ids(message), what, most, "--max-batch")
    return get_places(message)


def sides(
    oracle: Oracle, request: pb.QueryRequest | pb.PathsRequest, most: int
) -> tuple[PlaceArray, PlaceArray]:
    """As `as_sides` gives them: their lengths differ only if one is single."""
    has = request.HasField
    if (has("source") or has("target")) and (
        has("source") == has("sources") or has("target") == has("targets")
    ):
        raise InvalidInputError(
            "give source and target for one pair, or else sources and targets for a batch. "
            "For one against many, give source and targets, or sources and target."
        )
    us = as_ids([one_id(oracle, request.source)]) if has("source") else places(request.sources, "pairs", most)
    vs = as_ids([one_id(oracle, request.target)]) if has("target") else places(request.targets, "pairs", most)
    if len(us) != len(vs) and not (has("source") or has("target") or _is_one_point(us) or _is_one_point(vs)):
        check_pairs(len(us), len(vs))
    return us, vs


def _is_one_point(side: PlaceArray) -> bool:
    return isinstance(side, Points) and len(side) == 1


def measures(names: Sequence[str], several: bool = True) -> Sequence[str]:
    """Each makes the answer longer, so none may be repeated."""
    if len(names) > 1 and not several:
        raise InvalidInputError("bounds are for one measure at a time.")
    if len(names) > 1 and len(set(names)) < len(names):
        raise InvalidInputError("the request names a measure twice. Name each once.")
    return names


def choice(request: pb.NearestRequest | pb.NearestEachRequest) -> tuple[int | None, float | None, bool]:
    count = min(request.count, 2**63 - 1) if request.HasField("count") else None
    return count, within(request), request.reverse


def within(
    request: pb.QueryRequest | pb.MatrixRequest | pb.NearestRequest | pb.NearestEachRequest,
) -> float | None:
    return request.within if request.HasField("within") else None


def put_distances(
    response: pb.QueryResponse | pb.MatrixResponse, measures: Sequence[str], distances: Distances
) -> None:
    """Never in `distances` if a measure was named: that is where a server that knows none would answer."""
    if measures:
        put_measures(response, measures, distances)
    else:
        put_array(response, "distances", distances)


def check_limit(count: int, what: str, limit: int, option: str) -> None:
    if count > limit:
        raise LimitError(
            f"the request has {count:,} {what}, and this server's limit is {limit:,}. "
            f"Split the request, or raise the limit with {option}."
        )
