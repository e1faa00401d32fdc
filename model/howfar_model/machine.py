"""What this process may use: the system, and the machine's cores and memory, or less under a limit."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path, PurePosixPath

from howfar_model.errors import HowfarError
from howfar_model.sizes import format_size

_THIS_PROCESS = Path("/proc/self")


def require_linux() -> None:
    """Or a system like it: stores and servers rest on its file locks."""
    if find_spec("fcntl") is None:
        raise HowfarError("stores and servers need Linux. From here, ask a server: grpc://HOST:PORT/NAME.")


def usable_cores(process: Path = _THIS_PROCESS) -> int:
    """A quota of 1.5 cores counts as 2, since one thread would leave a part of it unused."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _tightest(process, "cpu", _cores_in)))


def usable_memory(process: Path = _THIS_PROCESS) -> int:
    """In bytes."""
    return int(min(_memory_limits(process).values()))


def memory_in_words(process: Path = _THIS_PROCESS) -> str:
    """How much there is, and what sets that limit."""
    limits = _memory_limits(process)
    tightest = min(limits, key=limits.__getitem__)
    return f"{tightest} {format_size(int(limits[tightest]))}"


def _memory_limits(process: Path) -> dict[str, float]:
    import resource  # which a client on Windows lacks

    def soft(kind: int) -> float:
        return math.inf if (limit := resource.getrlimit(kind)[0]) == resource.RLIM_INFINITY else limit

    page, mapped = os.sysconf("SC_PAGE_SIZE"), 0
    with suppress(OSError):  # not Linux
        size, _, _, _, _, data, _ = map(int, (process / "statm").read_text().split())
        mapped = page * (size - data)  # libraries and files take addresses too
    return {
        "this machine has": page * os.sysconf("SC_PHYS_PAGES"),
        "this container has": _tightest(process, "memory", _bytes_in),
        "ulimit -d allows": soft(resource.RLIMIT_DATA),
        "ulimit -v leaves": max(soft(resource.RLIMIT_AS) - mapped, 0),
    }


def _cores_in(group: Path) -> float:
    period = int(_words(group, "cpu.max", "cpu.cfs_period_us")[-1])
    return _number(group, "cpu.max", "cpu.cfs_quota_us") / period


def _bytes_in(group: Path) -> float:
    return _number(group, "memory.max", "memory.limit_in_bytes")


def _number(group: Path, *files: str) -> float:
    word = _words(group, *files)[0]
    return math.inf if word in ("max", "-1") else int(word)


def _words(group: Path, version_2: str, version_1: str) -> list[str]:
    return (group / (version_2 if (group / version_2).exists() else version_1)).read_text().split()


@cache
def _tightest(process: Path, controller: str, limit_in: Callable[[Path], float]) -> float:
    """A group's limit also binds all the groups inside it."""
    tightest = math.inf
    with suppress(OSError):  # not Linux
        for group in _groups(process, controller):
            with suppress(OSError, ValueError, IndexError):  # a group without this controller
                tightest = min(tightest, limit_in(group))
    return tightest


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's cgroup and of those around it, as far up as they are mounted."""
    memberships = (line.split(":", 2) for line in _lines(process / "cgroup"))
    # Version 2 has one hierarchy, which names no controller.
    paths = {name: PurePosixPath(path) for _, names, path in memberships for name in names.split(",")}
    for line in _lines(process / "mountinfo"):
        _, _, _, root, mounted_at, *_, kind, _, options = map(_unescaped, line.split(" "))
        if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
            path = paths.get("" if kind == "cgroup2" else controller, PurePosixPath(root))
            inner = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
            yield from (Path(mounted_at, each) for each in (inner, *inner.parents))


def _lines(file: Path) -> list[str]:
    return os.fsdecode(file.read_bytes()).split("\n")[:-1]


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)
