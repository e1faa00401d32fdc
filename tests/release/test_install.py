"""Installing outside the checkout, into clean environments. `make test-install` runs these."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from tests.servers import running_server

REPO = Path(__file__).parents[2]
PROJECT = tomllib.loads((REPO / "pyproject.toml").read_text())["project"]
pytestmark = pytest.mark.install


def run(*command, **options):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, **options).stdout


def install(folder, *requirements):
    run(sys.executable, "-m", "venv", folder / "venv")
    run(folder / "venv/bin/pip", "install", "--quiet", *requirements, cwd=folder)
    return folder / "venv/bin"


def assert_the_demo_runs(programs, folder):
    printed = run(programs / "howfar", "demo", cwd=folder)
    assert all(strategy in printed for strategy in ("constant", "binary", "coarse"))


def make_wheel(project, folder):
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, project)
    return next(folder.glob("howfar*.whl"))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return make_wheel(REPO, tmp_path_factory.mktemp("wheel"))


def test_the_wheel_has_the_protocol_and_is_typed(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    protos = {str(file.relative_to(REPO / "proto")) for file in (REPO / "proto").rglob("*.proto")}
    packages = {name.split("/")[0] for name in names if name.endswith(".py")}
    assert protos and protos <= names
    assert {f"{package}/py.typed" for package in packages} <= names
    assert all(package.startswith("howfar") for package in packages)


def test_it_runs_from_a_git_url(tmp_path):
    assert_the_demo_runs(install(tmp_path, f"git+{REPO.as_uri()}"), tmp_path)


def test_the_wheel_works_with_the_lowest_version_of_every_dependency(wheel, tmp_path):
    extras = PROJECT["optional-dependencies"]
    bounds = PROJECT["dependencies"] + [
        bound for extra in ("cloud", "cluster", "otel", "plot") for bound in extras[extra]
    ]
    lowest = ["==".join(re.match(r"(.+)>=([\d.]+)", bound).groups()) for bound in bounds]
    programs = install(tmp_path, wheel, *lowest)
    assert_the_demo_runs(programs, tmp_path)
    for_tests = ["igraph", "networkx", "pandas", "polars", "polyline", "psutil", "pytest-xdist", "rustworkx"]
    for_tests += ["flask", "flask-cors", "moto[s3]", "shapely"]
    run(programs / "pip", "install", "--quiet", *lowest, *for_tests)
    run(programs / "python", "-m", "howfar.warmup")  # or the test processes would each compile the same
    suites = [
        folder for folder in (REPO / "tests").glob("[a-z]*/") if folder.name not in ("deploy", "release")
    ]
    options = ["-q", "-p", "no:cacheprovider", "-n", "auto", "--dist", "loadfile", "-m", "not slow"]
    environment = os.environ | {"HOWFAR_DATA": str(tmp_path)}
    subprocess.run([programs / "pytest", *options, *suites], cwd=REPO, env=environment, check=True)


def test_the_client_asks_for_nothing_that_the_whole_does_not():
    client = tomllib.loads((REPO / "client/pyproject.toml").read_text())["project"]
    assert set(client["dependencies"]) < set(PROJECT["dependencies"])
    assert all(client[key] == PROJECT[key] for key in ("version", "requires-python"))


def test_uninstalling_one_of_the_two_makes_the_others_import_name_the_cure(wheel, tmp_path):
    client = make_wheel(REPO / "client", tmp_path)
    programs = install(tmp_path, "--no-deps", wheel, client)

    def complaint(*command):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stderr

    run(programs / "pip", "uninstall", "--yes", "howfar-client")
    for command in ([programs / "python", "-c", "import howfar"], [programs / "howfar", "--help"]):
        assert "Install howfar again" in complaint(*command)
    run(programs / "pip", "install", "--no-deps", "--force-reinstall", wheel, client)
    assert not complaint(programs / "python", "-c", "import howfar")
    run(programs / "pip", "uninstall", "--yes", "howfar")
    assert "Install howfar-client again" in complaint(programs / "python", "-c", "import howfar_client")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_client_is_light_and_works_alone(source, tmp_path):
    git_url = f"git+{REPO.as_uri()}#subdirectory=client"
    programs = install(tmp_path, make_wheel(REPO / "client", tmp_path) if source == "wheel" else git_url)
    files = (file for file in (tmp_path / "venv/lib").rglob("*") if file.is_file())
    assert sum(file.stat().st_size for file in files) <= 150e6
    program = (
        "import sys, howfar_client as h\n"
        "oracle = h.Client(sys.argv[1]).build([('a', 'b', 2), ('b', 'c', 3)], 'tiny')\n"
        "print(oracle.distance('a', 'c'), oracle.path('a', 'c').vertices)"
    )
    (tmp_path / "root").mkdir()
    with running_server(tmp_path / "root", allow_build=True) as server:
        printed = run(programs / "python", "-c", program, server.address, cwd=tmp_path)
    assert printed == "5.0 ['a', 'b', 'c']\n"
