"""Servers that start with an empty root, and follow a real S3 server."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import pytest

from howfar import stores
from howfar_model.errors import InvalidInputError
from howfar_server.settings import Settings
from tests.buckets import S3Bucket
from tests.server.support import LINE, Connection, build_line, repeating
from tests.servers import eventually, free_addresses, running_server
from tests.storage.support import flip_a_byte, manifest_of, republish


class Site:
    """A bucket, a folder in which its stores are built, and a server that mirrors it."""

    def __init__(self, bucket, folder):
        self.bucket, self.built, self.root = bucket, folder / "built", folder / "root"
        self.url = f"{bucket.url}/maps"

    def publish(self, name, weight, **options):
        build_line(self.built / name, weight, **options)
        return self.send(name)

    def send(self, name):
        return stores.copy(self.built / name, f"{self.url}/{name}").generation

    def serving(self, root=None, **settings):
        return running_server(root or self.root, mirror=self.url, mirror_seconds=0.2, **settings)

    def await_answer(self, name, generation):
        eventually(lambda: self.connection.serves(name, generation))
        return self.connection.query(name).distance

    def await_faults(self, **counts):
        def faults():
            samples = self.server.samples("howfar_mirror_faults")
            return {each.labels["reason"]: each.value for each in samples if each.value}

        eventually(lambda: faults().keys() == counts.keys(), pause=0.1)
        assert all(faults().get(reason, 0) >= count for reason, count in counts.items())


@pytest.fixture(scope="module")
def shared_site(s3_server, tmp_path_factory):
    site = Site(S3Bucket(s3_server), tmp_path_factory.mktemp("site"))
    site.publish("line", 1)
    build_line(site.root / "own", 7)
    with site.serving() as site.server, Connection(site.server) as site.connection:
        assert site.connection.names() == ["line", "own"]
        yield site


@pytest.fixture
def site(shared_site):
    """Whatever a test does to the bucket, no call to `line` fails."""
    with repeating(partial(shared_site.connection.query, "line")) as replies:
        yield shared_site
    assert {reply.distance for reply in replies} == {1}
    assert not shared_site.server.events("internal_error")


def test_new_generations_updates_and_rollbacks_are_followed(site):
    assert site.await_answer("new", first := site.publish("new", 2)) == 2
    assert site.await_answer("new", site.publish("new", 3)) == 3
    stores.rollback(site.built / "new")
    fetched = site.server.metric("howfar_mirror_fetched_bytes_total")
    assert site.send("new") == first and site.await_answer("new", first) == 2
    republish(site.built / "new")
    assert site.await_answer("new", site.send("new")) == 2
    assert site.server.metric("howfar_mirror_fetched_bytes_total") == fetched > 0
    site.bucket.delete("maps/new/")


@pytest.mark.slow
def test_a_deletion_is_followed_and_spares_the_roots_own_stores(site):
    site.await_answer("gone", site.publish("gone", 2))
    site.bucket.delete("maps/gone/")
    eventually(lambda: site.connection.names() == ["line", "own"])
    eventually(lambda: sorted(os.listdir(site.root)) == ["line", "own"])
    site.await_faults()


@pytest.mark.slow
def test_a_bucket_that_is_down_or_silent_fails_no_call(site):
    site.bucket.server.stop()
    try:
        site.await_faults(unreachable=1)
    finally:
        site.bucket.server.start()
    site.await_faults()
    assert site.server.events("mirror_failed", reason="unreachable") and site.server.events(
        "mirror_recovered"
    )

    answering = threading.Event()
    site.bucket.server.before = lambda method, path: answering.wait(60) and None
    try:
        eventually(lambda: site.server.metric("howfar_mirror_lag_seconds") > 2)
    finally:
        answering.set()
    eventually(lambda: site.server.metric("howfar_mirror_lag_seconds") < 2)


@pytest.mark.slow
@pytest.mark.parametrize(("lost", "reason"), [("maps/", "empty"), ("maps/line/current.json", "damaged")])
def test_a_bucket_that_is_emptied_by_mistake_loses_no_store(site, lost, reason):
    site.bucket.delete(lost)
    eventually(lambda: site.server.metric("howfar_mirror_faults", reason=reason))
    eventually(lambda: site.server.metric("howfar_mirror_lag_seconds") > 6, pause=0.2)  # a deletion takes 5
    assert stores.verify(site.root / "line")
    site.send("line")
    site.await_faults()


@pytest.mark.slow
def test_a_damaged_generation_is_not_served_until_it_is_mended(site):
    good = site.publish("hurt", 2)
    site.await_answer("hurt", good)
    bad = build_line(site.built / "hurt", 4)
    checksum = manifest_of(site.built / "hurt").files["shard-0000.lmdb"].sha256
    damaged = threading.Event()

    def hold_the_download(method, path):
        if method == "GET" and path.endswith(checksum):
            damaged.wait(60)

    site.bucket.server.before = hold_the_download
    site.send("hurt")
    site.bucket.put(site.bucket.key_of(checksum), b"damaged")
    damaged.set()
    site.await_faults(damaged=1)
    assert site.await_answer("hurt", good) == 2
    site.send("hurt")
    assert site.await_answer("hurt", bad) == 4
    site.await_faults()

    flip_a_byte(site.root / "hurt/generations" / good / "common.lmdb")
    stores.rollback(site.built / "hurt")
    assert site.await_answer("hurt", site.send("hurt")) == 2
    site.bucket.delete("maps/hurt/")


def test_a_file_or_a_store_that_the_mirror_loses_is_fetched_again(site):
    site.await_answer("lossy", generation := site.publish("lossy", 5))
    (file := site.root / "lossy/generations" / generation / "shard-0000.lmdb").unlink()
    eventually(file.exists)
    assert site.await_answer("lossy", generation) == 5
    eventually(lambda: not site.server.metric("howfar_store_damaged", oracle="lossy"))
    stores.delete(site.root / "lossy")
    eventually(file.exists)
    assert site.await_answer("lossy", generation) == 5
    site.bucket.delete("maps/lossy/")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Badly Named", "%2e%2e", "..", ""])
def test_names_in_the_bucket_never_lead_outside_the_root(site, name):
    before = sorted(os.listdir(site.root.parent))
    for key in site.bucket.sizes("maps/line/"):
        site.bucket.put(key.replace("line", name), site.bucket.get(key))
    assert f"maps/{name}/current.json" in site.bucket.sizes()
    assert site.await_answer("later", site.publish("later", 6)) == 6
    assert sorted(os.listdir(site.root.parent)) == before and name not in os.listdir(site.root)
    site.bucket.delete(f"maps/{name}/"), site.bucket.delete("maps/later/")


@pytest.mark.slow
def test_a_mirror_is_ready_only_once_it_can_answer_and_restarts_without_the_bucket(bucket, tmp_path):
    site = Site(bucket, tmp_path)
    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        starting = pool.submit(stack.enter_context, site.serving())
        try:
            eventually(lambda: bucket.server.requests.count(("GET", f"/{bucket.name}")) > 25)
            assert not starting.done()
        finally:
            site.publish("line", 3)
        with Connection(starting.result()) as connection:
            assert connection.query("line").distance == 3
    bucket.server.stop()
    try:
        with site.serving() as server, Connection(server) as connection:
            assert connection.query("line").distance == 3
    finally:
        bucket.server.start()


@pytest.mark.slow
def test_a_new_mirror_falls_back_on_the_previous_generation(bucket, tmp_path):
    site = Site(bucket, tmp_path)
    site.publish("line", 1), site.publish("line", 2)
    bucket.flip_a_byte(bucket.key_of(manifest_of(site.built / "line").files["shard-0000.lmdb"].sha256))
    with site.serving() as server, Connection(server) as connection:
        assert connection.query("line").distance == 1
        assert server.metric("howfar_mirror_faults", reason="damaged") == 1


@pytest.mark.slow
def test_a_silent_bucket_does_not_hold_up_the_exit(bucket, tmp_path):
    def stall(method, path):
        if bucket.name in path:
            asked.set()
            answering.wait(60)

    asked, answering = threading.Event(), threading.Event()
    bucket.server.before = stall
    flags = ["--mirror", bucket.url, "--listen", "127.0.0.1:0", "--metrics", "off", "--workers", "1"]
    with subprocess.Popen([sys.executable, "-m", "howfar_cli", "serve", tmp_path, *flags]) as server:
        try:
            assert asked.wait(60)
            server.terminate()
            assert server.wait(15) == 0
        finally:
            server.kill()
            answering.set()


@pytest.mark.slow
def test_each_server_fetches_only_its_own_shards(bucket, tmp_path):
    site, peers = Site(bucket, tmp_path), free_addresses(2)
    site.publish("line", 1, shards=2)
    with ExitStack() as stack:
        for shard, address in enumerate(peers):
            stack.enter_context(
                site.serving(tmp_path / str(shard), listen=address, own_shards=[shard], peers=peers)
            )
        site.connection = stack.enter_context(Connection(peers[0]))
        for weight in (2, 3):
            site.await_answer("line", generation := site.publish("line", weight, shards=2))
            assert site.connection.query("line", 0, LINE - 1).distance == weight * (LINE - 1)
    for shard in (0, 1):
        files = sorted(os.listdir(tmp_path / f"{shard}/line/generations" / generation))
        assert files == ["common.lmdb", "manifest.json", f"shard-000{shard}.lmdb"]


@pytest.mark.slow
def test_a_mirror_that_is_given_further_shards_fetches_them_before_it_listens(bucket, tmp_path):
    site = Site(bucket, tmp_path)
    site.publish("line", 1, shards=2)
    stores.Origin(site.url, site.root, [0]).fetch("line", (), lambda: None, lambda _: None)
    with site.serving() as server, Connection(server) as connection:
        assert connection.query("line", 0, LINE - 1).distance == LINE - 1
        assert not server.events("generation_rejected")


@pytest.mark.slow
def test_peers_that_skip_different_generations_keep_the_one_that_they_share(tmp_path):
    """Each has an origin of its own, which stands for the moments at which it looks at the bucket."""

    def publish(weight, *shards):
        generation = build_line(tmp_path / "built", weight, shards=2)
        for shard in shards:
            stores.copy(tmp_path / "built", tmp_path / f"origin-{shard}/line")
        return generation

    def serving(shard):
        origin = {"mirror": str(tmp_path / f"origin-{shard}"), "mirror_seconds": 0.2}
        own = {"listen": peers[shard], "own_shards": [shard], "peers": peers, "record_cache": 0}
        return running_server(tmp_path / str(shard), **origin, **own)

    peers = free_addresses(2)
    publish(1, 0, 1)
    with ExitStack() as stack:
        servers = [stack.enter_context(serving(shard)) for shard in (0, 1)]
        connection = stack.enter_context(Connection(peers[0]))
        eventually(lambda: not any(each.metric("howfar_ownerless_shards") for each in servers))
        for weight in (2, 3, 4, 5):
            generation, server = publish(weight, weight % 2), servers[weight % 2]
            eventually(partial(server.events, "generation_held_back", generation=generation))
            assert connection.query("line", 0, LINE - 1).distance == LINE - 1
        eventually(partial(connection.serves, "line", publish(6, 0, 1)))
        assert connection.query("line", 0, LINE - 1).distance == 6 * (LINE - 1)


def test_a_mirror_takes_no_builds(tmp_path):
    with pytest.raises(InvalidInputError, match="howfar copy"):
        Settings(root=tmp_path, mirror="s3://maps", allow_build=True)
