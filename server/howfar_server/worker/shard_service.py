"""ShardService: what a server does for its peers."""

from __future__ import annotations

from collections.abc import Iterator

from howfar.partial import PartialOracle
from howfar.records.view import NO_HUB
from howfar.sharding.transfer import WHOLE, RecordRequest
from howfar_model.errors import InvalidInputError
from howfar_proto.arrays import get_array, put_array
from howfar_proto.v1 import shard_pb2 as pb
from howfar_server.worker.calls import Call, take_time
from howfar_server.worker.catalogue import Catalogue

_MESSAGE_BYTES = 2 << 20
_MOST_RECORDS_IN_PLACE, _MOST_LEGS_IN_PLACE = 64, 2


class ShardService:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue

    def ListShards(self, request: pb.ListShardsRequest, call: Call) -> pb.ListShardsResponse:
        return pb.ListShardsResponse(
            owned=[
                pb.OwnedShards(
                    oracle=name,
                    generation=oracle.info.generation,
                    shards=self._catalogue.own_shards(oracle),
                    needed=self._catalogue.is_needed(name, oracle.info.generation),
                )
                for name, oracle in self._catalogue.held()
            ]
        )

    def FetchRecords(self, request: pb.FetchRecordsRequest, call: Call) -> Iterator[pb.FetchRecordsResponse]:
        oracle = self._named(request)
        info = oracle.info
        for entry, wanted in enumerate(request.wanted):
            columns, vertices = tuple(wanted.columns), get_array(wanted, "vertices")
            if len(set(columns)) < len(columns):
                raise InvalidInputError("a fetch names each column once.")
            toward = wanted.toward if wanted.HasField("toward") else NO_HUB
            column_bytes = sum(info.parts.get(column, 0) for column in columns)
            most_bytes = wanted.most_bytes if wanted.HasField("most_bytes") else WHOLE
            record_bytes = min(column_bytes // info.vertices, most_bytes * len(columns))
            step = max(_MESSAGE_BYTES // (record_bytes + 1), 2)
            most = min(step, _MOST_RECORDS_IN_PLACE) if toward == NO_HUB else _MOST_LEGS_IN_PLACE
            if len(request.wanted) > 1 or len(vertices) > most:
                take_time(call)
            for start in range(0, max(len(vertices), 1), step):
                reply = oracle.export_records(
                    RecordRequest(wanted.shard, columns, vertices[start : start + step], toward, most_bytes)
                )
                response = pb.FetchRecordsResponse(entry=entry)
                put_array(response, "vertices", reply.vertices)
                for sizes, data in zip(reply.sizes, reply.data, strict=True):
                    put_array(response.columns.add(data=data), "sizes", sizes)
                yield response

    def AnswerPairs(self, request: pb.AnswerPairsRequest, call: Call) -> pb.AnswerPairsResponse:
        """It takes no turn at the cores: the call that waits for it holds one, on another server."""
        take_time(call)
        pairs = get_array(request, "sources"), get_array(request, "targets")
        response = pb.AnswerPairsResponse()
        put_array(response, "distances", self._named(request).answer_forwarded(request.strategy, *pairs))
        return response

    def _named(self, request: pb.FetchRecordsRequest | pb.AnswerPairsRequest) -> PartialOracle:
        if not request.generation:
            raise InvalidInputError("a call from a peer must name its generation.")
        return self._catalogue.find(request.oracle, request.generation)
