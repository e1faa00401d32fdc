"""Where an oracle is: in a store, or on a server. Both do the same things, so each verb is written once."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from howfar_cli.options import Access
from howfar_cli.printing import note
from howfar_cli.progress import announcing_compiles
from howfar_model.errors import DamagedStoreError, InvalidInputError, UnknownOracleError
from howfar_model.options import flag
from howfar_model.results import Info, OnProgress

if TYPE_CHECKING:
    from howfar import Oracle
    from howfar_client import Client, RemoteOracle


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Loading numba makes many lasting objects, and searching them for garbage slows a short command."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@dataclass(frozen=True)
class Stored:
    """A store on this machine."""

    path: str

    @contextmanager
    def open(self) -> Iterator[Oracle]:
        """The current generation."""
        import howfar

        with ExitStack() as stack:
            with _collector_paused():
                stack.enter_context(announcing_compiles())
                oracle = stack.enter_context(howfar.open(self.path))
            yield oracle

    def build(self, graph: str, progress: OnProgress, **keywords: Any) -> Info:
        import howfar

        with announcing_compiles(), howfar.build(graph, self.path, progress=progress, **keywords) as oracle:
            return oracle.info

    def update(self, changes: str | None, progress: OnProgress, to: str | None, **keywords: Any) -> Info:
        import howfar

        if to is not None and (not to or is_address(to)):
            raise InvalidInputError(f"--to must be a store's path, as ORACLE is, not {to!r}.")
        with (
            announcing_compiles(),
            howfar.update(self.path, changes, to=to, progress=progress, **keywords) as oracle,
        ):
            return oracle.info

    def describe(self) -> Info:
        from howfar import stores

        return stores.describe(self.path)

    def rollback(self) -> Info:
        from howfar import stores

        return stores.rollback(self.path)

    def cancel(self) -> None:
        from howfar import stores

        stores.cancel(self.path)

    def delete(self) -> None:
        from howfar import stores

        stores.delete(self.path)


@dataclass(frozen=True)
class Served:
    """An oracle on a server."""

    client: Client
    server: str
    name: str

    @contextmanager
    def open(self) -> Iterator[RemoteOracle]:
        """The current generation, so that one output never mixes two."""
        yield self.client.oracle(self.name, generation=self.describe().generation)

    def build(self, graph: str, progress: OnProgress, **keywords: Any) -> Info:
        return self.client.build(graph, self.name, progress=progress, **keywords).info

    def update(self, changes: str | None, progress: OnProgress, to: str | None, **keywords: Any) -> Info:
        if to is not None and is_address(to):
            server, name = split_oracle_address(to)
            if server != self.server:
                raise InvalidInputError(
                    f"--to must be on ORACLE's server. Write {self.server}/{name}, or {name}."
                )
            to = name
        updated = self.client.update(self.name, changes, to=to, progress=progress, **keywords).updated
        assert updated is not None
        return updated

    def describe(self) -> Info:
        return self.client.oracle(self.name).info

    def rollback(self) -> Info:
        return self.client.rollback(self.name)

    def cancel(self) -> None:
        self.client.cancel(self.name)

    def delete(self) -> None:
        self.client.delete(self.name)


def is_address(text: str) -> bool:
    """Whether `text` names a server. An unknown scheme is refused rather than made into a folder."""
    scheme, found, _ = text.partition("://")
    if found and scheme not in ("grpc", "grpcs"):
        raise InvalidInputError(
            f"{text} is neither a path nor an address. Write grpc://HOST:PORT/NAME for a server. "
            "A store goes to or from a bucket with `howfar copy`."
        )
    return bool(found)


def split_address(text: str) -> tuple[str, str]:
    """The server and the oracle's name, which may be empty."""
    scheme, _, rest = text.partition("://")
    hosts, _, name = rest.partition("/")
    return f"{scheme}://{hosts}", name.rstrip("/")


def split_oracle_address(text: str) -> tuple[str, str]:
    """The server and the oracle's name, which must be there."""
    server, name = split_address(text)
    if not name:
        raise InvalidInputError(
            f"{text} names no oracle. Write {server}/NAME; `howfar list` shows the names."
        )
    return server, name


@contextmanager
def locate(oracle: str, access: Access, **local_only: object) -> Iterator[Stored | Served]:
    """Where ORACLE points. `local_only` are options that a server sets for itself."""
    if not oracle:
        raise InvalidInputError("ORACLE is empty. Give a store's path, or grpc://HOST:PORT/NAME.")
    if not is_address(oracle):
        yield Stored(oracle)
        return
    for name, value in local_only.items():
        if value is not None:
            raise InvalidInputError(
                f"{flag(name)} is the server's choice. Give it to `howfar serve` instead."
            )
    from howfar_client import Client

    server, name = split_oracle_address(oracle)
    with Client(server, **vars(access)) as client:
        yield Served(client, server, name)


def oracles_in(root: str, access: Access) -> dict[str, Info]:
    """The oracles of a folder or of a server, by name."""
    if is_address(root):
        from howfar_client import Client

        server, name = split_address(root)
        if name:
            raise InvalidInputError(f"{root} is one oracle. List {server}, or use `howfar info`.")
        with Client(server, **vars(access)) as client:
            return client.list()
    from howfar import stores

    oracles = {}
    names = stores.list_stores(root)
    if not names:
        with suppress(UnknownOracleError, DamagedStoreError):
            stores.describe(root)
            raise InvalidInputError(f"{root} is one oracle. List the folder above it, or use `howfar info`.")
    for name in names:
        try:
            oracles[name] = stores.describe(Path(root, name))
        except UnknownOracleError:
            continue  # Its first build has not ended.
        except DamagedStoreError as error:
            note(f"warning: {name} is left out: {error}")
    return oracles
