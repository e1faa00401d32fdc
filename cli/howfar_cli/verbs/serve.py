"""howfar serve"""

from dataclasses import fields, make_dataclass
from typing import Annotated, Any

from typer import Argument, Option

from howfar_cli.options import AsJson
from howfar_cli.printing import print_result
from howfar_model.locations import as_folder
from howfar_model.machine import require_linux
from howfar_model.options import flag
from howfar_model.sizes import format_size
from howfar_server.settings import Addresses, Settings

_TYPE_BY_METAVAR = {"": bool, "N": int, "S": float}


def _options() -> list[tuple[str, Any, None]]:
    """A flag and a variable for each setting. Sizes and lists stay text, which Settings reads."""
    options = []
    for setting in fields(Settings):
        metavar, help = setting.metadata["metavar"], setting.metadata["help"]
        if setting.name == "root":
            continue
        if default := getattr(Settings, setting.name):
            help += f" Default: {format_size(default) if metavar == 'SIZE' else default}."
        described = Option(
            flag(setting.name), metavar=metavar or None, help=help, envvar=f"HOWFAR_{setting.name.upper()}"
        )
        options.append((setting.name, Annotated[_TYPE_BY_METAVAR.get(metavar, str) | None, described], None))
    return options


_Given: Any = make_dataclass("_Given", _options())


def serve(
    root: Annotated[str, Argument(metavar="ROOT", help="The folder of stores.", envvar="HOWFAR_ROOT")],
    *,
    given: _Given,
    json: AsJson = False,
) -> None:
    """Serve the stores in a folder over gRPC, and with --http over HTTP too.

    It prints its addresses once it is ready, logs to standard error, and drains on SIGTERM.
    Tokens come from files, or from HOWFAR_QUERY_TOKEN and HOWFAR_ADMIN_TOKEN.
    """
    require_linux()
    chosen: dict[str, Any] = {name: value for name, value in vars(given).items() if value is not None}
    settings = Settings(root=as_folder(root), **chosen)

    def announce(addresses: Addresses) -> None:
        text = f"Serving {root} at {'grpcs' if settings.tls_cert else 'grpc'}://{addresses.grpc}"
        if addresses.http:
            text += f" and {'https' if settings.tls_cert else 'http'}://{addresses.http}"
        if addresses.metrics:
            text += f", with metrics at http://{addresses.metrics}/metrics"
        print_result(addresses._asdict(), text, json)

    from howfar_server import supervisor

    supervisor.serve(settings, on_ready=announce)
