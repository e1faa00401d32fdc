"""The RPCs, as the .proto files declare them, and their names in the metrics. Nothing else lists them."""

from __future__ import annotations

from howfar_proto.v1 import build_pb2, query_pb2, shard_pb2

QUERY_SERVICE = query_pb2.DESCRIPTOR.services_by_name["QueryService"]
BUILD_SERVICE = build_pb2.DESCRIPTOR.services_by_name["BuildService"]
SHARD_SERVICE = shard_pb2.DESCRIPTOR.services_by_name["ShardService"]
OTHER = "http/other"
"""An HTTP request that is turned away before it is known which call it is."""


def of_connect(rpc: str) -> str:
    return f"http/{rpc}"


def of_osrm(service: str) -> str:
    return f"osrm/{service}"


def kinds() -> dict[str, str]:
    """What each value of the label `rpc` stands for. The alerts and the dashboard choose by this."""
    queries = {
        name: "info" if name in ("Describe", "List") else "query" for name in QUERY_SERVICE.methods_by_name
    }
    return {
        **queries,
        **dict.fromkeys(BUILD_SERVICE.methods_by_name, "admin"),
        **dict.fromkeys(SHARD_SERVICE.methods_by_name, "shard"),
        **{of_connect(name): kind for name, kind in queries.items()},
        **dict.fromkeys(map(of_osrm, ("table", "route", "nearest")), "query"),
        OTHER: "other",
    }
