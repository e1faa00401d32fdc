"""howfar info, list, verify, rollback, cancel and delete"""

from typing import Annotated

from typer import Argument, Option

from howfar_cli.options import Access, AsJson, OracleArgument
from howfar_cli.places import is_address, locate, oracles_in
from howfar_cli.printing import note, print_result, table
from howfar_cli.summary import print_info
from howfar_model.errors import InvalidInputError
from howfar_model.sizes import format_size


def info(oracle: OracleArgument, *, access: Access, json: AsJson = False) -> None:
    """Say what an oracle is, and what it guarantees."""
    with locate(oracle, access) as place:
        print_info(place.describe(), json)


def list_oracles(
    root: Annotated[str, Argument(metavar="ROOT", help="A folder of stores, or grpc://HOST:PORT.")],
    *,
    access: Access,
    json: AsJson = False,
) -> None:
    """List the oracles of a folder or of a server."""
    oracles = sorted(oracles_in(root, access).items())
    rows = [("name", "method", "generation", "stretch", "vertices", "size")] + [
        (
            name,
            info.method,
            info.generation,
            f"{info.stretch:g}",
            f"{info.vertices:,}",
            format_size(info.bytes),
        )
        for name, info in oracles
    ]
    print_result([{"name": name, **info.to_dict()} for name, info in oracles], table(rows, left=3), json)


def verify(
    store: Annotated[str, Argument(metavar="STORE", help="A store's path.")],
    *,
    own_shards: Annotated[
        str | None, Option(metavar="0,1,4-7", help="Check only what a server with these shards reads.")
    ] = None,
    json: AsJson = False,
) -> None:
    """Check a store's files against their checksums."""
    if is_address(store):
        raise InvalidInputError(
            "verify takes a store's path. A server checks each generation before serving it."
        )
    from howfar import stores
    from howfar_server.settings import shard_numbers

    shards = None if own_shards is None else shard_numbers(own_shards)
    sound = stores.verify(store, shards=shards)
    checked = [shard for shard in range(sound.shards) if shards is None or shard in shards]
    text = (
        f"Generation {sound.generation} is whole: all {format_size(sound.bytes)} match their checksums."
        if len(checked) == sound.shards
        else f"Generation {sound.generation}: the common part and {len(checked)} of {sound.shards} shards "
        "match their checksums. The others were not checked."
    )
    result = {"ok": True, "generation": sound.generation, "bytes": sound.bytes, "checked_shards": checked}
    print_result(result, text, json)


def rollback(oracle: OracleArgument, *, access: Access, json: AsJson = False) -> None:
    """Make the previous generation the current one."""
    with locate(oracle, access) as place:
        current = place.rollback()
    note(f"Rolled {oracle} back. A second rollback undoes this.")
    print_info(current, json)


def cancel(oracle: OracleArgument, *, access: Access, json: AsJson = False) -> None:
    """Stop a running build. The oracle stays as it was."""
    with locate(oracle, access) as place:
        place.cancel()
    print_result({"cancelled": True}, "Cancelled the build.", json)


def delete(oracle: OracleArgument, *, access: Access, json: AsJson = False) -> None:
    """Remove an oracle with all its generations.

    Anything that is not a store is refused.
    """
    with locate(oracle, access) as place:
        place.delete()
    print_result({"deleted": True}, "Deleted the oracle.", json)
