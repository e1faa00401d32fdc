"""The manifests as kustomize renders them, and their pods' commands as processes."""

import os
import socket
import subprocess
from collections import Counter
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from shutil import copytree
from tempfile import TemporaryDirectory

import numpy as np
import pytest
import yaml

import howfar
from howfar import stores
from howfar_client import Client
from howfar_model.errors import UnauthenticatedError
from howfar_server.settings import Settings
from tests.deploy.support import (
    DEPLOY,
    address_of,
    check,
    container_environment,
    image_command,
    image_environment,
    started,
    tool,
)
from tests.server.support import Authority, Connection, build_line
from tests.servers import eventually, free_addresses

PROBES = ("startupProbe", "readinessProbe", "livenessProbe")
VARIANTS = [(layout, tls) for layout in ("replicated", "sharded") for tls in (False, True)]


@cache
def rendered(layout, tls=False):
    """The objects by kind and name. TLS is turned on as a user would: by uncommenting its line."""
    with TemporaryDirectory() as folder:
        file = copytree(DEPLOY / "kubernetes", Path(folder, "kubernetes")) / layout / "kustomization.yaml"
        if tls:
            file.write_text(file.read_text().replace("# components:", "components:"))
        objects = yaml.safe_load_all(check("kubectl", "kustomize", file.parent))
    return {(each["kind"], each["metadata"]["name"]): each for each in objects}


def workload(layout, tls=False):
    return rendered(layout, tls)["StatefulSet" if layout == "sharded" else "Deployment", "howfar"]["spec"]


def container(layout, tls=False):
    return workload(layout, tls)["template"]["spec"]["containers"][0]


def variables(container, pod):
    """A container's environment, as the kubelet fills it in."""
    known = {"metadata.name": pod, "requests.cpu": "1"}

    def value(entry):
        source = entry.get("valueFrom", {})
        field = source.get("fieldRef", {}).get("fieldPath") or source.get("resourceFieldRef", {}).get(
            "resource"
        )
        return known[field] if source else entry["value"]

    return {entry["name"]: value(entry) for entry in container["env"]}


def mirroring(layout, bucket):
    """The variables of the pods' ConfigMap and Secret, once an operator has filled them in."""
    name = container(layout)["envFrom"][0]["configMapRef"]["name"]
    shipped = rendered(layout)["ConfigMap", name]["data"]
    url = shipped["HOWFAR_MIRROR"].replace("YOUR-BUCKET", bucket.name)
    return shipped | {"HOWFAR_MIRROR": url} | bucket.server.environment


def test_manifests_follow_the_schemas(tmp_path):
    objects = [each for variant in VARIANTS for each in rendered(*variant).values()]
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(objects))
    for version in ([], ["--kubernetes-version=1.27"]):
        report = check("kubernetes-validate", "--strict", *version, tmp_path / "all.yaml")
        assert report.count(" passed ") == len(objects)  # a kind that it does not know is only a warning


@pytest.mark.parametrize(("layout", "tls"), VARIANTS)
def test_pods_are_confined_probed_and_given_time_to_drain(layout, tls):
    template, server = workload(layout, tls)["template"], container(layout, tls)
    assert template["spec"]["securityContext"]["runAsNonRoot"]
    assert server["securityContext"]["readOnlyRootFilesystem"]
    written = {each["mountPath"]: each["name"] for each in server["volumeMounts"] if not each.get("readOnly")}
    assert list(written) == [image_environment()["HOWFAR_ROOT"], "/tmp"]
    assert all({"name": name, "emptyDir": {}} in template["spec"]["volumes"] for name in written.values())
    assert ("ServiceAccount", template["spec"]["serviceAccountName"]) in rendered(layout, tls)

    port = int(image_environment()["HOWFAR_LISTEN"].split(":")[1])
    assert {"name": "grpc", "containerPort": port} in server["ports"]
    http = int(image_environment()["HOWFAR_HTTP"].split(":")[1])
    assert {"name": "http", "containerPort": http} in server["ports"]
    offered = rendered(layout, tls)["Service", "howfar"]["spec"]["ports"]
    assert {each["targetPort"] for each in offered} == {"grpc", "http"}
    for probe in PROBES:
        actions = {kind: server[probe][kind] for kind in ("grpc", "tcpSocket") if kind in server[probe]}
        assert actions == {"tcpSocket" if tls else "grpc": {"port": port}}
    pause = int(server["lifecycle"]["preStop"]["exec"]["command"][-1])
    assert template["spec"]["terminationGracePeriodSeconds"] > pause + Settings.drain_seconds
    for (kind, _), each in rendered(layout, tls).items():
        assert kind != "Service" or each["spec"]["selector"] == template["metadata"]["labels"]


def test_peers_are_found_through_the_headless_service():
    name, port = variables(container("sharded"), "howfar-0")["HOWFAR_PEERS"].split(":")
    service = rendered("sharded")["Service", name]["spec"]
    assert workload("sharded")["serviceName"] == name
    assert (service["clusterIP"], service["ports"][0]["port"]) == ("None", int(port))


@pytest.fixture
def shards_of(tmp_path):
    """Runs the StatefulSet's command up to where it starts the server."""
    (tmp_path / "start-howfar").write_text('#!/bin/sh\necho "$@"')
    (tmp_path / "start-howfar").chmod(0o755)

    def run(ordinal, **changes):
        pod = container("sharded")
        environment = variables(pod, f"my-howfar-{ordinal}") | changes
        environment["PATH"] = f"{tmp_path}{os.pathsep}{os.defpath}"
        *verb, shards = subprocess.check_output(pod["command"], env=environment, text=True).split()
        assert verb == ["serve", "--own-shards"]
        return Settings(root=tmp_path, own_shards=shards).own_shards

    return run


def test_statefulset_gives_each_shard_two_owners(shards_of):
    owned = [shards_of(ordinal) for ordinal in range(workload("sharded")["replicas"])]
    assert owned == [(0, 1, 2, 3), (4, 5, 6, 7), (8, 9, 10, 11)] * 2


@pytest.mark.parametrize(("shards", "slices"), [(1, 1), (5, 5), (7, 3), (64, 11)])
def test_any_number_of_shards_is_dealt_out_evenly(shards_of, shards, slices):
    owned = [shards_of(ordinal, SHARDS=str(shards), SLICES=str(slices)) for ordinal in range(2 * slices)]
    assert Counter(shard for each in owned for shard in each) == dict.fromkeys(range(shards), 2)
    assert max(map(len, owned)) - min(map(len, owned)) <= 1


def test_more_slices_than_shards_are_refused(shards_of, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        shards_of(0, SHARDS="2", SLICES="3")
    assert "SLICES must be at most SHARDS" in capfd.readouterr().err


def test_deployment_answers_from_an_empty_disk_once_it_passes_its_probe(tmp_path, kernels, bucket):
    pod = variables(container("replicated"), "howfar-abc") | mirroring("replicated", bucket)
    build_line(tmp_path / "built", 3)
    stores.copy(tmp_path / "built", pod["HOWFAR_MIRROR"] + "/line")
    with (
        started(
            image_command(), container_environment(tmp_path / "disk", kernels, tmp_path, **pod)
        ) as server,
        Connection(address_of(server)) as kubelet,
    ):
        assert kubelet.status() == "SERVING"
        assert kubelet.query("line").distance == 3


def test_sharded_pods_under_tls_answer_every_pair_together(tmp_path, kernels, edges, truth, bucket):
    tool("openssl")
    pod, authority = container("sharded", tls=True), Authority(tmp_path)
    (tmp_path / "query").write_text("secret")
    for file, name in ((authority.cert, "tls.crt"), (authority.key, "tls.key"), (authority.ca, "ca.crt")):
        (tmp_path / name).symlink_to(file)
    secrets = next(each["mountPath"] for each in pod["volumeMounts"] if each["name"] == "secrets")
    given = variables(pod, "") | mirroring("sharded", bucket)
    howfar.build(edges, tmp_path / "built", k=1, shards=int(given["SHARDS"]), threads=1).close()
    stores.copy(tmp_path / "built", given["HOWFAR_MIRROR"] + "/grid")
    addresses = free_addresses(int(given["SLICES"]))

    def start(ordinal, address):
        own = {name: text.replace(secrets, str(tmp_path)) for name, text in given.items()}
        own |= {
            "POD_NAME": f"howfar-{ordinal}",
            "HOWFAR_LISTEN": address,
            "HOWFAR_PEERS": ",".join(addresses),
        }
        disk = tmp_path / own["POD_NAME"]
        return started(pod["command"], container_environment(disk, kernels, tmp_path, **own))

    with ExitStack() as stack:
        servers = [stack.enter_context(start(*each)) for each in enumerate(addresses)]
        vertices = np.arange(len(truth))
        for ordinal, address in enumerate(list(map(address_of, servers))):
            socket.create_connection(("127.0.0.1", int(address.split(":")[1]))).close()  # the probe
            with Connection(address, authority.client(), "secret") as connection:
                eventually(lambda: not connection.describe("grid").ownerless_shards)
                assert connection.describe("grid").own_shards == list(range(4 * ordinal, 4 * ordinal + 4))
            with Client(address, ca=authority.ca, token="secret") as client:
                assert (client.oracle("grid").matrix(vertices, vertices) == truth).all()
        with Client(addresses, ca=authority.ca) as stranger, pytest.raises(UnauthenticatedError):
            stranger.list()
