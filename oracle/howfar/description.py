"""What a manifest says about its oracle."""

from __future__ import annotations

from howfar_model.results import Info
from howfar_storage.manifest import Manifest

_STORED = (
    "method",
    "k",
    "epsilon",
    "levels",
    "directed",
    "id_type",
    "vertices",
    "edges",
    "entries",
    "seed",
    "created",
    "reading",
    "notes",
)


def info_of(manifest: Manifest) -> Info:
    oracle = manifest.oracle
    strategies = {name: float(stretch) for name, stretch in oracle["strategies"]}
    default = next(iter(strategies))
    return Info.from_dict(
        {name: oracle[name] for name in _STORED}
        | {
            "strategies": strategies,
            "strategy": default,
            "stretch": strategies[default],
            "paths": "hops" in oracle["columns"],
            "parts": oracle["columns"] | oracle["common"],
            "shards": manifest.shards,
            "bytes": manifest.total_bytes,
            "generation": manifest.generation,
        }
    )
