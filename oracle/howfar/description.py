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
    "entries",
    "seed",
    "created",
    "notes",
)


def update_columns(manifest: Manifest) -> dict[str, str]:
    """The names that an update looks for first in its table, by their roles: those that the build knew."""
    named: dict[str, str] = manifest.oracle.get("recipe", {}).get("columns", {})
    return named | dict(zip(("weight", "also"), manifest.oracle.get("measures", ()), strict=False))


def info_of(manifest: Manifest) -> Info:
    oracle = manifest.oracle
    strategies = {name: float(stretch) for name, stretch in oracle["strategies"]}
    places = oracle.get("places", {})
    zones = oracle.get("zones", 0)  # each has a hidden vertex, and an arc to it
    files = {
        name: manifest.files[name].size for name in manifest.array_files if name not in manifest.common_files
    }
    default = next(iter(strategies))
    return Info.from_dict(
        {name: oracle[name] for name in _STORED}
        | {
            "reading": oracle["reading"] | {"left_out": oracle.get("left_out", {})},
            "strategies": strategies,
            "strategy": default,
            "stretch": strategies[default],
            "paths": oracle.get("paths", "hops" in oracle["columns"] or manifest.needs_graph),
            "graph": "graph" in oracle,
            "live": manifest.needs_graph,
            "update": oracle.get("update"),
            "parts": oracle["columns"] | oracle["common"] | files,
            "vertices": places.get("junctions", oracle["vertices"] - zones),
            "edges": places.get("stretches", oracle["edges"] - zones),
            "compact": oracle.get("compact", False),
            "measures": oracle.get("measures", ()),
            "coordinates": bool(places),
            "profile": places.get("profile"),
            "vehicle": places.get("vehicle", {}),
            "avoid": places.get("avoid", ()),
            "map_checksum": places.get("checksum"),
            "credit": places.get("credit"),
            "map_date": places.get("date"),
            "measured_mean_stretch": oracle.get("measured_stretch", {}).get("mean"),
            "measured_p99_stretch": oracle.get("measured_stretch", {}).get("p99"),
            "shards": manifest.shards,
            "bytes": manifest.total_bytes,
            "generation": manifest.generation,
        }
    )
