"""The entry point: the table of verbs, and the one place where a failure becomes a message."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Annotated, NoReturn

import typer

from howfar_cli.parsing import Verb, with_option_groups
from howfar_cli.printing import note
from howfar_cli.verbs import (
    admin,
    analysis,
    build,
    copy,
    demo,
    evaluate,
    loadtest,
    nearest,
    path,
    queries,
    serve,
    update,
    vertices,
)
from howfar_model.errors import HowfarError
from howfar_model.results import READING_LOG

_BROKEN_PIPE = 141  # what a shell reports for SIGPIPE, which Windows lacks
_VERBS: dict[str, Callable[..., None]] = {
    "demo": demo.demo,
    "build": build.build,
    "update": update.update,
    "query": queries.query,
    "matrix": queries.matrix,
    "nearest": nearest.nearest,
    "path": path.path,
    "aggregate": analysis.aggregate,
    "isochrones": analysis.isochrones,
    "loads": analysis.loads,
    "snap": vertices.snap,
    "ids": vertices.ids,
    "contains": vertices.contains,
    "info": admin.info,
    "list": admin.list_oracles,
    "verify": admin.verify,
    "copy": copy.copy,
    "rollback": admin.rollback,
    "cancel": admin.cancel,
    "delete": admin.delete,
    "evaluate": evaluate.evaluate,
    "serve": serve.serve,
    "loadtest": loadtest.loadtest,
}


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("howfar", version("howfar"))
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_print_version)
    ] = False,
) -> None:
    """Shortest-path distances, always with a proven bound: true <= answer <= stretch x true.

    ORACLE is a store's path, or grpc://HOST:PORT/NAME (grpcs:// with TLS). To see it work: howfar demo
    """


def make_app() -> typer.Typer:
    """The whole command, with every verb."""
    app = typer.Typer(
        callback=_overview,
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for name, verb in _VERBS.items():
        app.command(name, cls=Verb)(with_option_groups(verb))
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    command = typer.main.get_command(make_app())
    try:
        # Not `command.main`, which has its own ideas about Ctrl-C and broken pipes.
        with command.make_context("howfar", list(arguments) or ["--help"]) as context:
            command.invoke(context)
        sys.stdout.flush()
    except typer.Exit as stop:
        return stop.exit_code
    except typer.TyperException as error:
        verb = [word for word in arguments[:1] if word in _VERBS]
        return _fail(f"{error.format_message()}\nSee `{' '.join(['howfar', *verb])} --help`.", status=2)
    except KeyboardInterrupt:
        return _fail("interrupted.", status=128 + signal.SIGINT)
    except BrokenPipeError:
        # As in `howfar ... | head`: the reader has all that it wants.
        return _BROKEN_PIPE
    except Exception as error:
        if os.environ.get("HOWFAR_TRACEBACK"):
            raise
        return _fail(_explain(error))
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, HowfarError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):  # a build explains its own
        return "out of memory. Work on a part of the input at a time, or allow the process more."
    cause = "".join(str(error).splitlines()[:1])
    return f"{type(error).__name__}: {cause}\nThis is a bug in howfar. HOWFAR_TRACEBACK=1 shows where."


def _fail(message: str, status: int = 1) -> int:
    note(f"howfar: {message}")
    return status


def _terminate(number: int, _: FrameType | None) -> NoReturn:
    """Unwind, so that temporary files and child processes are cleared away."""
    sys.exit(128 + number)


def main() -> NoReturn:
    """Run the command that `sys.argv` holds, and exit."""
    # gRPC's core writes its own lines about faults that the command explains in one.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    READING_LOG.disabled = True  # The summary of a build has the same warnings.
    for number in {signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _terminate)
    status = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:
        # Reported already. Without this, Python would try again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    # Python would spend a quarter of a query's time collecting numba's objects on its way out.
    gc.freeze()
    sys.exit(status)
