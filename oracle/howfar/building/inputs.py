"""Whatever a build is given, as a Graph: a map goes to `roads`, and all else to `reading`."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import cast

from howfar.graph.graph import Graph
from howfar.reading.graphs import read_graph
from howfar.reading.source import File, Source, open_source
from howfar_model.columns import refuse_options
from howfar_model.errors import InvalidInputError
from howfar_model.objects import is_file
from howfar_model.options import PROFILES, ReadOptions

FROM_A_FILE = " from a file"
"""Said of a profile in the report, since a changed copy may keep the name of the original."""
_MAP_FORMATS = ("osm", "pbf", "osm.pbf")
_MAP_START = re.compile(rb"(?s)\0\0..\n\tOSMHeader|(?:\xef\xbb\xbf)?\s*(?:<[?!].{0,4096}?)?<osm[\s>]")
_SET_BY_A_MAP = ("source", "target", "also", "unweighted", "directed", "header", "coordinates")


def read_input(
    source: object, options: ReadOptions, *, name: str | None = None, max_unpacked_bytes: int | None = None
) -> Graph:
    """Read a map, or anything that `read_graph` takes. `name` stands for the file in messages."""
    if not (isinstance(source, Source) or is_file(source)):
        return read_graph(source, options, name=name, max_unpacked_bytes=max_unpacked_bytes)
    with open_source(cast(File, source), name, max_unpacked_bytes) as opened:
        if not is_map(opened, options.format):
            return read_graph(opened, options, max_unpacked_bytes=max_unpacked_bytes)
        refuse_options(options, "a map", *_SET_BY_A_MAP)
        if options.weight not in (None, "duration", "length"):
            raise InvalidInputError(f"on a map, --weight is duration or length, not {options.weight!r:.60}.")
        from howfar.roads import read_map  # Only a map needs osmium.

        graph = read_map(opened, options)
    if options.profile in (None, *PROFILES):
        return graph
    return replace(graph, reading=replace(graph.reading, columns=graph.reading.columns + FROM_A_FILE))


def is_map(source: Source, format: str | None) -> bool:
    """Whether the file is OpenStreetMap's, by --format or else by its name or content."""
    if format is not None:
        return str(format).lower() in _MAP_FORMATS
    return source.suffix in (".osm", ".pbf") or bool(_MAP_START.match(source.head))
