"""ShardService: the owner's side of a fetch."""

from __future__ import annotations

from collections.abc import Iterator

from howfar.records.remote import NO_HUB, RecordRequest
from howfar_model.errors import InvalidInputError
from howfar_proto.arrays import get_array, put_array
from howfar_proto.v1 import shard_pb2 as pb
from howfar_server.worker.calls import Call
from howfar_server.worker.catalogue import Catalogue

_MESSAGE_BYTES = 2 << 20


class ShardService:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue

    def ListShards(self, request: pb.ListShardsRequest, call: Call) -> pb.ListShardsResponse:
        return pb.ListShardsResponse(
            owned=[
                pb.OwnedShards(
                    oracle=name, generation=oracle.info.generation, shards=self._catalogue.own_shards(oracle)
                )
                for name, oracle in self._catalogue.held()
            ]
        )

    def FetchRecords(self, request: pb.FetchRecordsRequest, call: Call) -> Iterator[pb.FetchRecordsResponse]:
        if not request.generation:
            raise InvalidInputError("a fetch must name its generation.")
        oracle = self._catalogue.find(request.oracle, request.generation)
        info = oracle.info
        for entry, wanted in enumerate(request.wanted):
            columns, vertices = tuple(wanted.columns), get_array(wanted, "vertices")
            if len(set(columns)) < len(columns):
                raise InvalidInputError("a fetch names each column once.")
            toward = wanted.toward if wanted.HasField("toward") else NO_HUB
            column_bytes = sum(info.parts.get(column, 0) for column in columns)
            step = max(_MESSAGE_BYTES * info.vertices // (column_bytes + 1), 2)
            for start in range(0, max(len(vertices), 1), step):
                reply = oracle.export_records(
                    RecordRequest(wanted.shard, columns, vertices[start : start + step], toward)
                )
                response = pb.FetchRecordsResponse(entry=entry)
                put_array(response, "vertices", reply.vertices)
                for sizes, data in zip(reply.sizes, reply.data, strict=True):
                    put_array(response.columns.add(data=data), "sizes", sizes)
                yield response
