"""The blocking client: the asyncio client's own methods, run over a transport that never suspends."""

from __future__ import annotations

import functools
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from howfar_client.building import run_build
from howfar_client.client import AsyncClient, BaseClient
from howfar_client.oracle import AsyncRemoteOracle, BaseOracle
from howfar_client.transport import Blocking, finish
from howfar_client.updating import run_update
from howfar_model.display import info_html
from howfar_model.errors import HowfarError
from howfar_model.options import BuildKeywords, UpdateKeywords
from howfar_model.queries import Place, as_sought
from howfar_model.results import Info, OnProgress

P = ParamSpec("P")
T = TypeVar("T")


def _blocking(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Any, P], T]:
    @functools.wraps(method)
    def call(self: Any, /, *args: P.args, **keywords: P.kwargs) -> T:
        return finish(method(self, *args, **keywords))

    return call


def _iterating(
    method: Callable[Concatenate[Any, P], AsyncIterator[T]],
) -> Callable[Concatenate[Any, P], Iterator[T]]:
    async def next_of(items: AsyncIterator[T]) -> T | None:
        return await anext(items, None)

    def rest(item: T | None, items: AsyncIterator[T]) -> Iterator[T]:
        while item is not None:
            yield item
            item = finish(next_of(items))

    @functools.wraps(method)
    def call(self: Any, /, *args: P.args, **keywords: P.kwargs) -> Iterator[T]:
        items = method(self, *args, **keywords)
        # The first is fetched now, so that bad arguments fail at the call, as they do in the library.
        return rest(finish(next_of(items)), items)

    return call


class RemoteOracle(BaseOracle):
    """An oracle on a server, with the queries of `howfar.Oracle`. One generation answers each call."""

    distance = _blocking(BaseOracle._distance)
    distances = _blocking(AsyncRemoteOracle.distances)
    bounds = _blocking(AsyncRemoteOracle.bounds)
    matrix = _blocking(AsyncRemoteOracle.matrix)
    matrix_blocks = _iterating(AsyncRemoteOracle.matrix_blocks)
    nearest = _blocking(AsyncRemoteOracle.nearest)
    nearest_each = _blocking(AsyncRemoteOracle.nearest_each)
    path = _blocking(AsyncRemoteOracle.path)
    paths = _blocking(AsyncRemoteOracle.paths)
    aggregate = _blocking(AsyncRemoteOracle.aggregate)
    isochrones = _blocking(AsyncRemoteOracle.isochrones)
    loads = _blocking(AsyncRemoteOracle.loads)
    snap = _blocking(AsyncRemoteOracle.snap)
    ids = _blocking(AsyncRemoteOracle.ids)
    contains = _blocking(AsyncRemoteOracle.contains)
    sample_ids = _blocking(AsyncRemoteOracle.sample_ids)

    def __contains__(self, u: Place) -> bool:
        place = as_sought(u)
        return place is not None and bool(self.contains(place)[0])

    @property
    def info(self) -> Info:
        """What the oracle is at this moment. Each use asks the server."""
        return finish(self._info())

    def _repr_html_(self) -> str | None:
        """None, if the server does not answer, makes a notebook show the plain `repr`."""
        try:
            return info_html(self.info, f"howfar_client.RemoteOracle {self.name}")
        except HowfarError:
            return None


class Client(BaseClient):
    """A client whose calls block. Any number of threads may share it."""

    _transport = Blocking()

    def oracle(self, name: str, *, generation: str | None = None) -> RemoteOracle:
        """The oracle of this name. Each call uses its current generation, unless one is named here."""
        return RemoteOracle(self._splitter, name, generation)

    def build(
        self, graph: Any, name: str, *, progress: OnProgress | None = None, **keywords: Unpack[BuildKeywords]
    ) -> RemoteOracle:
        finish(run_build(self._caller, graph, name, progress, keywords))
        return self.oracle(name)

    def update(
        self,
        name: str,
        changes: Any = None,
        *,
        remove: Any = None,
        reset: bool = False,
        to: str | None = None,
        progress: OnProgress | None = None,
        **keywords: Unpack[UpdateKeywords],
    ) -> RemoteOracle:
        info = finish(run_update(self._caller, name, changes, remove, reset, to, progress, keywords))
        oracle = self.oracle(to or name)
        oracle.updated = info
        return oracle

    build.__doc__ = AsyncClient.build.__doc__
    update.__doc__ = AsyncClient.update.__doc__
    list = _blocking(AsyncClient.list)
    rollback = _blocking(AsyncClient.rollback)
    cancel = _blocking(AsyncClient.cancel)
    delete = _blocking(AsyncClient.delete)
    close = _blocking(AsyncClient.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
