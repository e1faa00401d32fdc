"""One open generation: its ids, its places, its index and their planner."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from typing import NoReturn

import numpy as np

from howfar.description import info_of
from howfar.graph.graph import Vertices
from howfar.index import method_named
from howfar.index.method import Method
from howfar.index.protocol import Index
from howfar.places.spatial_index import SpatialIndex, StreetIndex, open_spatial_index
from howfar.query.nearby import Nearby
from howfar.query.planner import Planner
from howfar.records.graph import stored_graph
from howfar.records.ids import IdTable, open_ids
from howfar.records.view import View
from howfar.records.zones import ZonedIds
from howfar_storage.generation import Generation
from howfar_storage.store import Store


class Engine:
    """Immutable, so any number of threads may share it. The store stays mapped while it lives."""

    def __init__(
        self,
        store: str | os.PathLike[str],
        name_of_generation: str | None = None,
        shards: Collection[int] | None = None,
        open_index: Callable[[Method, View], Index] = Method.open,
    ) -> None:
        generation = Generation(Store(store).folder(name_of_generation), shards)
        description = generation.manifest.oracle
        self.info = info_of(generation.manifest)
        self.store = os.path.realpath(store)
        self.view = View(generation)
        self.spatial: SpatialIndex | None = open_spatial_index(self.view, description.get("places"))
        self.streets = self.spatial if isinstance(self.spatial, StreetIndex) else None
        self.zones: int = description.get("zones", 0)
        ids = open_ids(self.view, self.info.id_type)
        self.ids: IdTable = ZonedIds(ids, self.zones) if self.zones else ids
        self.index = open_index(method_named(self.info.method), self.view)
        self.graph = graph = stored_graph(generation)
        self.is_exact = set(self.info.strategies.values()) == {1}
        """An approximate store keeps to its own answers, which a search of its graph would better."""
        nearby = Nearby(self.view, graph, self.streets, self.zones, self.is_exact) if graph else None
        self.planner = Planner(self.index, nearby.kernel if nearby else None)

    def __reduce__(self) -> NoReturn:
        raise TypeError("an engine holds addresses of this process. Pickle its Oracle instead.")

    def numbers(self) -> Vertices:
        """Of all the ids."""
        return np.arange(self.zones, self.zones + self.info.vertices, dtype=np.int32)
