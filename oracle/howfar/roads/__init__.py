"""OpenStreetMap files as graphs: all that knows about roads, profiles and turns."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

from howfar.graph.graph import Graph
from howfar.reading.source import Source
from howfar.roads.extract import read_extract
from howfar.roads.files import copy_map
from howfar.roads.graphs import road_graph
from howfar.roads.profile import adapted, load_profile, misspellings
from howfar.roads.ways import road_keys
from howfar_model.errors import LimitError
from howfar_model.options import NumberedIdsError, ReadOptions


def read_map(source: Source, options: ReadOptions) -> Graph:
    """The roads of an .osm.pbf file or of OpenStreetMap's XML, as `options.profile` travels them."""
    if options.ids == "string":
        raise NumberedIdsError(f"{source.name} is a map, whose ids are numbers. Leave out --ids string.")
    profile = adapted(load_profile(options.profile), options.vehicle or {}, options.avoid or ())
    try:
        with tempfile.TemporaryDirectory(prefix="howfar-map-") as folder:
            extract = read_extract(copy_map(source, Path(folder)), road_keys(profile))
    except OSError as error:
        raise LimitError(
            f"cannot unpack {source.name} in the temporary folder: {error.strerror or error}. "
            "Make room there, or name another in TMPDIR."
        ) from None
    graph = road_graph(extract, profile, source.name, options)
    warnings = (*graph.reading.warnings, *misspellings(profile))
    return replace(graph, reading=replace(graph.reading, warnings=warnings))
