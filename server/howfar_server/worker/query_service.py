"""QueryService. The RPC `NearestEach` is answered by `answer` in `questions/nearest_each.py`, and so on.

Each call runs on one thread: the workers, not the kernels, fill the cores.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

from google.protobuf.descriptor import MethodDescriptor

from howfar_proto.messages import info_message
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.rpcs import QUERY_SERVICE
from howfar_server.worker import questions
from howfar_server.worker.calls import Call, take_time
from howfar_server.worker.job import Job, Resources


class QueryService:
    """It has a method for each RPC. Only those that are not one question to one oracle are written here."""

    Query: Callable[[pb.QueryRequest, Call], pb.QueryResponse]

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        for method in QUERY_SERVICE.methods:
            if not hasattr(self, method.name):
                setattr(self, method.name, _handler(method, resources))

    def QueryStream(
        self, requests: Iterator[pb.QueryStreamRequest], call: Call
    ) -> Iterator[pb.QueryStreamResponse]:
        for request in requests:
            yield pb.QueryStreamResponse(answer=self.Query(request.query, call))

    def List(self, request: pb.ListRequest, call: Call) -> pb.ListResponse:
        take_time(call)
        served = self._resources.catalogue.served()
        return pb.ListResponse(
            oracles=[pb.ListedOracle(name=name, info=info_message(o.info)) for name, o in served]
        )


def _handler(method: MethodDescriptor, resources: Resources) -> Callable[[Any, Call], Any]:
    """Finds the generation, has the question answered, and fills in what all replies say of themselves."""
    module = re.sub("(?<=.)(?=[A-Z])", "_", method.name).lower()
    answer = import_module(f"{questions.__name__}.{module}").answer
    has_generation = "generation" in method.output_type.fields_by_name
    has_stretch = "stretch" in method.output_type.fields_by_name
    has_directed = "directed" in method.output_type.fields_by_name
    takes_strategy = "strategy" in method.input_type.fields_by_name

    def signed(response: Any, request: Any, job: Job) -> Any:
        info = job.oracle.info
        if has_generation:
            response.generation = info.generation
        if job.directed and has_directed:
            response.directed = True
        if has_stretch:
            strategy = request.strategy if takes_strategy else "tightest"
            response.stretch = info.strategies[strategy] if strategy else info.stretch
        return response

    def reply(request: Any, call: Call) -> Any:
        job = Job(resources, request, call)
        return signed(answer(request, job), request, job)

    def stream(request: Any, call: Call) -> Iterator[Any]:
        job = Job(resources, request, call)
        for response in answer(request, job):
            yield signed(response, request, job)

    return stream if method.server_streaming else reply
