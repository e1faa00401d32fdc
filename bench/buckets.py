"""Copies to and from an S3 server on loopback, and how soon a mirror answers from them."""

from __future__ import annotations

import multiprocessing
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from unittest import mock

from obstore.store import S3Store

import howfar
from bench.harness import NY, Section, Setting, Target
from bench.servers import TOKEN, serving
from bench.timing import in_turns, timed
from howfar import stores
from howfar_client import Client
from howfar_server.settings import Settings
from tests.buckets import S3Server

_TURNS = 3


def _serve_s3(parent: Connection) -> None:
    server = S3Server()
    parent.send((server.environment, server.new_bucket()))
    parent.poll(None)  # until the parent closes its end, or dies


@contextmanager
def _bucket() -> Iterator[str]:
    """The URL of a bucket on a server in another process, which the environment names meanwhile."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_serve_s3, args=[theirs])
    process.start()
    theirs.close()
    with ours:
        environment, name = ours.recv()
        others = {key: value for key, value in os.environ.items() if not key.startswith("AWS_")}
        with mock.patch.dict(os.environ, others | environment, clear=True):
            yield f"s3://{name}"
    process.join()


def _files(store: Path) -> list[Path]:
    return stores.generation_files(store, stores.generations(store).current)


def _there_and_back(store: Path, url: str, work: Path) -> Section:
    bucket, back = S3Store.from_url(url, client_options={"allow_http": True}), work / "back"

    def put() -> None:
        for file in _files(store):
            bucket.put(f"trip/{file.name}", file)

    def get() -> None:
        back.mkdir()
        for file in _files(store):
            with (back / file.name).open("wb") as copy:
                copy.writelines(bucket.get(f"trip/{file.name}"))

    def clear() -> float:
        bucket.delete([each["path"] for each in bucket.list("trip").collect()])
        shutil.rmtree(back)
        return 0

    rounds = {
        "put": timed(put),
        "get": timed(get),
        "after obstore": clear,
        "up": timed(lambda: stores.copy(store, f"{url}/trip")),
        "down": timed(lambda: stores.copy(f"{url}/trip", back)),
        "after howfar": clear,
    }
    seconds = in_turns(rounds, _TURNS, in_a_row=1)
    ratio = (seconds["up"] + seconds["down"]) / (seconds["put"] + seconds["get"])
    return Section(
        "To a bucket and back",
        f"NY, a store of {stores.describe(store).bytes / 1e6:.0f} MB, and moto's S3 server on loopback. "
        "Only `howfar copy` works out checksums, and syncs what it writes to the disk.",
        ["", "up, s", "down, s"],
        [
            ["obstore's put and get", seconds["put"], seconds["get"]],
            ["`howfar copy`", seconds["up"], seconds["down"]],
        ],
        [Target("there and back, against obstore", ratio, at_most=1.5, unit="×")],
    )


def _mirror(sources: list[Path], url: str, work: Path) -> Section:
    """Three stores take turns, so that the mirror, which keeps two generations, never has the next one."""
    stores.copy(sources[-1], f"{url}/maps/ny")
    rows = []
    with (
        serving(work / "root", "--mirror", f"{url}/maps") as server,
        Client(server.address, token=TOKEN) as client,
    ):
        for source in sources:
            generation = stores.copy(source, f"{url}/maps/ny").generation
            copied, incoming, began, ended = time.monotonic(), work / "root/ny/drafts", None, None
            while (oracle := client.oracle("ny")).info.generation != generation:
                assert time.monotonic() < copied + 600, "the mirror did not follow"
                if incoming.exists():
                    began, ended = began or time.monotonic(), time.monotonic()
                time.sleep(0.02)
            oracle.distance(1, 2)
            whole, download = time.monotonic() - copied, ended - began
            rows.append([whole, download, whole - download])
    interval = Settings.mirror_seconds
    return Section(
        "From a copy to a mirror's answer",
        f"Seconds from the end of `howfar copy` of a new build of NY until a mirror answers from it. The "
        f"mirror looks every {interval:g} seconds.",
        ["in all", "the download", "beyond the download"],
        rows,
        [
            Target(
                "the longest wait beyond the download",
                max(row[2] for row in rows),
                at_most=interval + 1,
                unit="s",
            )
        ],
    )


def run(setting: Setting) -> list[Section]:
    sources = [setting.work / f"ny-{seed}" for seed in range(3)]
    for seed, store in enumerate(sources):
        howfar.build(setting.graph(NY), store, k=4, seed=seed).close()
    with _bucket() as url:
        return [_there_and_back(sources[0], url, setting.work), _mirror(sources, url, setting.work)]
