"""What HTTP calls are named in the metrics, where they stand beside the RPCs of gRPC."""

from __future__ import annotations

from howfar_proto.v1 import query_pb2

QUERY_SERVICE = query_pb2.DESCRIPTOR.services_by_name["QueryService"]
OTHER = "http/other"
"""A request that is turned away before it is known which call it is."""


def of_connect(rpc: str) -> str:
    return f"http/{rpc}"


def of_osrm(service: str) -> str:
    return f"osrm/{service}"


ALL = (
    *map(of_connect, QUERY_SERVICE.methods_by_name),
    *map(of_osrm, ("table", "route", "nearest")),
    OTHER,
)
