"""OSRM, the peer on maps: installing it, preparing a map, and asking its server on loopback."""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar_model.points import Points

RELEASE = "osrm-bindings==26.10.*"
_SCRIPTS = {"car": "car.lua", "bike": "bicycle.lua", "foot": "foot.lua"}
_ONLY_FOR_PREPARING = (".ebg", ".enw", ".cnbg", ".cnbg_to_ebg", ".restrictions", ".turn_penalties_index")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def installed() -> Path:
    """OSRM's programs and profiles, in HOWFAR_OSRM or else in bench/work. The first call installs them.

    The wheel asks for Python 3.12, but its programs need no Python.
    """
    folder = Path(os.environ.get("HOWFAR_OSRM") or Path(__file__).with_name("work") / "osrm")
    if not (folder / "osrm" / "bin").is_dir():
        wheel_only = ["--no-deps", "--only-binary", ":all:", "--python-version", "3.12"]
        pip = [sys.executable, "-m", "pip", "install", "--quiet", *wheel_only, "--target", folder, RELEASE]
        subprocess.run(pip, check=True)
    return folder / "osrm"


def _script(profile: str, excludable: Sequence[str]) -> Path:
    """OSRM's car has a hierarchy for each class that it can exclude, which would count against it."""
    stock = installed() / "share" / "profiles" / _SCRIPTS[profile]
    classes = ", ".join(f"Set {{'{name}'}}" for name in excludable)
    script = stock.with_stem("-".join([stock.stem, "excluding", *excludable]))
    script.write_text(
        re.sub(r"(excludable = Sequence \{)(\s*Set \{.*?\},?)*", rf"\1{classes}", stock.read_text())
    )
    return script


@dataclass(frozen=True)
class Prepared:
    base: Path
    """What the names of the files start with."""
    seconds: float
    """To extract and contract."""

    @property
    def bytes(self) -> int:
        """Of the files that the server reads."""
        return sum(file.stat().st_size for file in self.base.parent.glob(f"{self.base.name}.*"))


def _run(program: str, *arguments: object) -> None:
    command = [installed() / "bin" / program, "--verbosity", "ERROR", *arguments]
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)


def prepare(
    map: Path,
    profile: str,
    folder: Path,
    threads: int | None = None,
    excludable: Sequence[str] = (),
    *,
    for_traffic: bool = False,
) -> Prepared:
    """Extract and contract a map in a folder of its own, on all cores unless told. Or else partition it."""
    folder.mkdir(parents=True, exist_ok=True)
    copy, base = (
        Path(shutil.copyfile(map, folder / f"map.osm{map.suffix.replace('.osm', '')}")),
        folder / "map.osrm",
    )
    common = ["--threads", threads] if threads else []
    script = _script(profile, excludable)
    start = time.perf_counter()
    _run("osrm-extract", *common, "--profile", script, copy)
    for program in ("osrm-partition", "osrm-customize") if for_traffic else ("osrm-contract",):
        _run(program, *common, base)
    seconds = time.perf_counter() - start
    for suffix in () if for_traffic else _ONLY_FOR_PREPARING:
        Path(f"{base}{suffix}").unlink(missing_ok=True)
    return Prepared(base, seconds)


def kept(map: Path, profile: str, excludable: Sequence[str] = (), *, for_traffic: bool = False) -> Path:
    """The base of a prepared map, kept beside the programs: preparing one for walkers takes minutes."""
    digest = hashlib.sha256(map.read_bytes()).hexdigest()[:12]
    folder = installed().with_name("maps") / "-".join(
        [map.name.partition(".")[0], profile, *excludable, *["mld"] * for_traffic, digest]
    )
    if not folder.is_dir():
        unfinished = folder.with_suffix(".unfinished")
        prepare(map, profile, unfinished, excludable=excludable, for_traffic=for_traffic)
        unfinished.rename(folder)
    return folder / "map.osrm"


def for_traffic(map: Path, folder: Path) -> Path:
    """The base of a map for MLD, in a new folder, since `customize` writes its speeds into the files."""
    return Path(shutil.copytree(kept(map, "car", for_traffic=True).parent, folder), "map.osrm")


def customize(base: Path, speeds: Path) -> None:
    """On all cores."""
    _run("osrm-customize", "--segment-speed-file", speeds, base)


@dataclass(frozen=True)
class Server:
    address: str
    pid: int

    def get(self, path: str) -> bytes:
        with _DIRECT.open(f"http://{self.address}{path}", timeout=600) as reply:
            return reply.read()

    def ask(self, service: str, points: Points, **options: str) -> Any:
        return json.loads(self.get(url(service, points, **options)))

    def table(self, points: Points, **options: str) -> tuple[NDArray, NDArray]:
        """Seconds and metres, which are `inf` where there is no route."""
        reply = self.ask("table", points, annotations="duration,distance", **options)
        durations, distances = (np.array(reply[name], float) for name in ("durations", "distances"))
        return np.where(np.isnan(durations), np.inf, durations), np.where(
            np.isnan(durations), np.inf, distances
        )


def url(service: str, points: Points, format: str = "json", **options: str) -> str:
    """The path and query of a request."""
    coordinates = ";".join(f"{lon:.6f},{lat:.6f}" for lon, lat in zip(points.lon, points.lat, strict=True))
    query = "&".join(f"{name}={value}" for name, value in options.items())
    return f"/{service}/v1/any/{coordinates}.{format}{'?' if query else ''}{query}"


@contextmanager
def serving(base: Path, threads: int = 1) -> Iterator[Server]:
    """osrm-routed on the files that `prepare` made. Without --ip it would listen on every address."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [installed() / "bin" / "osrm-routed", "--ip", "127.0.0.1", "--port", port, "--threads", threads]
    command += ["--max-table-size", 5000, "--verbosity", "ERROR", base]
    command += ["--algorithm", "mld" if Path(f"{base}.mldgr").exists() else "ch"]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        try:
            while not _listens(port):
                if process.poll() is not None:
                    raise RuntimeError(f"osrm-routed ended with status {process.returncode}")
                time.sleep(0.05)
            yield Server(f"127.0.0.1:{port}", process.pid)
        finally:
            process.kill()


def _listens(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False
