"""The Dockerfile and the Compose file, as far as they can be tested without a container engine."""

import json
import re
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import psutil
import pytest

import howfar
from howfar.index import METHODS, method_named
from howfar_client import Client
from howfar_model.errors import UnauthenticatedError
from howfar_server.settings import Settings
from tests.deploy.support import (
    DEPLOY,
    PATH,
    REPOSITORY,
    address_of,
    check,
    container_environment,
    image_command,
    instructions,
    read_yaml,
    started,
    tool,
)

# For a private mount namespace: leaves only the folder $1 writable, and runs the rest without privileges.
CONFINE = """
mount --bind "$1" "$1"
findmnt --list --noheadings --output TARGET | while read -r point; do
    [ "$point" = "$1" ] || mount -o remount,bind,ro "$point" 2>/dev/null || [ ! -w "$point" ]
done
shift
exec setpriv --inh-caps=-all --ambient-caps=-all --bounding-set=-all --no-new-privs "$@"
"""


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


@pytest.fixture
def confined(scratch):
    """What to put before a command to run it as the image's user, on a read-only file system."""
    for name in ("findmnt", "mount", "setpriv"):
        tool(name)
    user, group = instructions("USER")[-1].split(":")
    namespaces = [tool("unshare"), f"--map-user={user}", f"--map-group={group}", "--mount", "--keep-caps"]
    prefix = [*namespaces, "sh", "-euc", CONFINE, "sh", str(scratch)]
    if subprocess.run([*prefix, "true"], env={"PATH": PATH}, capture_output=True).returncode:
        pytest.skip("needs user and mount namespaces")
    return prefix


@pytest.fixture(scope="module")
def root(tmp_path_factory, edges):
    root = tmp_path_factory.mktemp("stores")
    for name in METHODS:
        k = 4 if "k" in method_named(name).options else None
        howfar.build(edges, root / name, method=name, k=k, threads=1).close()
    return root


def compiled_in(scratch):
    """The kernels that were compiled in the container. The others are links to the image's."""
    return {file.name for file in (scratch / "howfar-kernels").iterdir() if not file.is_symlink()}


def ask_everything(address, truth):
    vertices = np.arange(len(truth))
    with Client(address) as client:
        assert client.list().keys() == set(METHODS)
        for name, info in client.list().items():
            oracle = client.oracle(name)
            for strategy, stretch in info.strategies.items():
                answers = oracle.matrix(vertices, vertices, strategy=strategy)
                assert ((truth <= answers) & (answers <= stretch * truth)).all()
                assert oracle.distance(0, 99, strategy=strategy) == answers[0, 99]
                assert oracle.bounds([0], [99], strategy=strategy)[0] <= truth[0, 99]
            assert oracle.nearest(7, vertices, 1)[0] == [7]
        assert client.oracle("exact").path(0, 99).length == truth[0, 99]


def test_hadolint_finds_nothing():
    check("hadolint", "--failure-threshold=style", DEPLOY / "Dockerfile")


def test_build_context_holds_the_package_and_nothing_else():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())
    packages = {
        Path(each).parts[0] for each in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    }
    rules = [line for line in (REPOSITORY / ".dockerignore").read_text().splitlines() if line[0] != "#"]
    assert rules[0] == "*"
    admitted = {rule[1:] for rule in rules if rule[0] == "!"}
    scripts = ("deploy/import-dependencies", "deploy/start-howfar")
    assert admitted == {*packages, "pyproject.toml", project["project"]["readme"], *scripts}


@pytest.mark.slow
def test_the_last_stage_has_expat_and_imports_every_dependency(tmp_path):
    last_stage = (DEPLOY / "Dockerfile").read_text().rpartition("FROM ")[2]
    assert last_stage.index("libexpat1") < last_stage.index("RUN import-dependencies")
    (tmp_path / "osmium.py").write_text("raise ImportError('libexpat.so.1 is missing')")
    whole, lacking = (
        subprocess.run("import-dependencies", env={"PATH": PATH, **more}, capture_output=True, text=True)
        for more in ({}, {"PYTHONPATH": str(tmp_path)})
    )
    assert whole.returncode == 0 and {"osmium", "grpc", "lmdb", "numba"} <= set(whole.stdout.split())
    assert lacking.returncode and "libexpat" in lacking.stderr


def test_every_file_names_the_image_of_this_version():
    version = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["version"]
    texts = [file.read_text() for file in (DEPLOY / "Dockerfile", *DEPLOY.rglob("*.yaml"))]
    assert set(re.findall(r"(?:howfar:|newTag: )(\d+\.[\d.]+)", "".join(texts))) == {version}


def test_command_serves_without_root_or_compiling_on_a_read_only_file_system(
    confined, root, kernels, scratch, truth
):
    environment = container_environment(root, kernels, scratch)
    for folder in (root, kernels, scratch.parent, Path.home(), REPOSITORY, "/dev/shm"):
        assert subprocess.run([*confined, "test", "-w", folder], env=environment).returncode == 1
    assert subprocess.check_output([*confined, "id", "-u"], env=environment) != b"0\n"
    health_check = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])

    with started([*confined, *image_command()], environment) as server:
        environment["HOWFAR_LISTEN"] = address = address_of(server)
        ask_everything(address, truth)
        assert subprocess.run(health_check, env=environment).returncode == 0
    assert subprocess.run(health_check, env=environment).returncode != 0
    assert not compiled_in(scratch)


def test_kernels_that_the_image_lacks_are_compiled_once_and_before_the_port_opens(
    confined, root, kernels, scratch, truth, tmp_path
):
    """On another CPU it lacks them all. Leaving out a few takes the same path, and far less time."""
    (in_image := tmp_path / "kernels").mkdir()
    for file in kernels.iterdir():
        if not file.name.startswith("howfar.records.ids."):
            (in_image / file.name).symlink_to(file)

    with started([*confined, *image_command()], container_environment(root, in_image, scratch)) as server:
        address = address_of(server)
        at_start = {name: (scratch / "howfar-kernels" / name).stat().st_ino for name in compiled_in(scratch)}
        assert at_start
        with Client(address) as client:
            client.list()
            psutil.Process(server.pid).children()[0].kill()
            client.list()  # retried until the next worker listens
        ask_everything(address, truth)
    assert {
        name: (scratch / "howfar-kernels" / name).stat().st_ino for name in compiled_in(scratch)
    } == at_start


def test_compose_file_follows_its_schema():
    check("check-jsonschema", "--builtin-schema=vendor.compose-spec", DEPLOY / "compose.yaml")


def test_compose_publishes_on_loopback_and_holds_no_secret():
    for service in read_yaml("compose.yaml")["services"].values():
        assert service["read_only"]
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for name, value in service.get("environment", {}).items():
            assert not re.search("TOKEN|PASSWORD", name) or re.fullmatch(r"\$\{\w+:\?.*\}", value)
        for source in (volume.split(":")[0] for volume in service["volumes"]):
            assert not source.startswith(".") or (DEPLOY / source).is_dir()


def test_compose_service_builds_for_the_holder_of_the_token(confined, kernels, scratch, edges, truth):
    service = read_yaml("compose.yaml")["services"]["howfar"]
    assert int(service["stop_grace_period"].removesuffix("s")) > Settings.drain_seconds
    variables = {name: re.sub(r"\$\{.*\}", "secret", value) for name, value in service["environment"].items()}
    environment = container_environment(scratch / "stores", kernels, scratch, **variables)

    with started([*confined, *image_command()], environment) as server:
        address = address_of(server)
        with Client(address, token="secret") as admin, Client(address) as anyone:
            with pytest.raises(UnauthenticatedError):
                anyone.build(edges, "grid", k=1)
            admin.build(edges, "grid", k=1)
            assert anyone.oracle("grid").distance(0, 99) == truth[0, 99]
