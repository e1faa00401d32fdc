"""A release, laid beside the checkout, so that a topic can time both in one run, and a test try both.

It is the last one, unless a commit is given. It runs on this interpreter and its dependencies. A function
that is sent to it must belong to a module whose top-level imports exist in the release too, and its arguments
and result must pickle.
"""

from __future__ import annotations

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from bench.isolated import Outcome, measured

COMMITS = ("0deae75", "c385fc5")
"""The releases, oldest first."""
COMMIT = COMMITS[-1]
NO_WORSE = 1.05
"""A cost over the release's. Two runs of the same code differ by about this much."""
_CHECKOUT = Path(__file__).parents[1]
_PACKAGES = ("cli", "client", "model", "oracle", "proto", "server", "storage")
_OWN_PROTOBUF = {"0deae75": "protobuf>=7.37,<8"}
"""For a release whose generated code needs a newer one than the checkout does."""
COMMAND = (sys.executable, "-P", "-m", "howfar_cli")
"""`howfar`: the release's under `environment()`, and otherwise the checkout's."""


def is_in_history() -> bool:
    """The releases are not in a shallow clone, or in an archive of the source."""
    look = ["git", "cat-file", "-e", f"{COMMITS[0]}^{{commit}}"]
    return bool(shutil.which("git")) and not subprocess.call(look, cwd=_CHECKOUT, stderr=subprocess.DEVNULL)


@cache
def _folder(commit: str) -> Path:
    folder = _CHECKOUT / "bench" / "work" / f"release-{commit}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, *_PACKAGES], cwd=_CHECKOUT)
        partial = tempfile.mkdtemp(dir=folder.parent)
        try:
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(partial, filter="data")
            if protobuf := _OWN_PROTOBUF.get(commit):
                pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
                subprocess.run([*pip, "--target", Path(partial, "proto"), protobuf], check=True)
            os.rename(partial, folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return folder


def environment(commit: str = COMMIT) -> dict[str, str]:
    """Under which a process, and its children, import the release."""
    folders = [*(_folder(commit) / package for package in _PACKAGES), _CHECKOUT]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, folders))}


def howfar(*arguments: object, commit: str = COMMIT) -> str:
    """Run the release's command, and return what it prints."""
    return subprocess.check_output([*COMMAND, *map(str, arguments)], env=environment(commit), text=True)


class Process:
    """An interpreter that waits for its turns."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def call(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        self._connection.send((function, arguments, keywords))
        result, failure = self._connection.recv()
        if failure:
            raise RuntimeError(f"{function.__name__} failed in the other process:\n{failure}")
        return result

    def keep(self, make: Callable[..., Callable[..., Any]], *arguments: Any) -> Callable[..., Any]:
        """`make(*arguments)` returns a function, such as a round. That stays there, and this calls it."""
        number = self.call(_keep, make, arguments)
        return lambda *given: self.call(_call_kept, number, given)


@contextmanager
def running(*, released: bool = True, commit: str = COMMIT) -> Iterator[Process]:
    """A process of the release, or else of the checkout, so that both sides of a ratio are treated alike."""
    ours, theirs = Pipe()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-c", f"from bench.release import _obey; _obey({theirs.fileno()})"],
            pass_fds=[theirs.fileno()],
            cwd=_CHECKOUT,
            env=environment(commit) if released else None,
        )
    with process, ours:
        yield Process(ours)


def isolated(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Outcome:
    """As `bench.isolated.isolated`, in the release."""
    with running() as process:
        return process.call(measured, function, arguments, keywords)


_kept: list[Callable[..., Any]] = []


def _keep(make: Callable[..., Callable[..., Any]], arguments: tuple) -> int:
    _kept.append(make(*arguments))
    return len(_kept) - 1


def _call_kept(number: int, arguments: tuple) -> Any:
    return _kept[number](*arguments)


def _obey(descriptor: int) -> None:
    os.set_inheritable(descriptor, False)
    parent = Connection(descriptor)
    while True:
        try:
            function, arguments, keywords = parent.recv()
            parent.send((function(*arguments, **keywords), None))
        except EOFError:
            return
        except Exception:
            parent.send((None, traceback.format_exc()))
