"""Installing outside the checkout, into clean environments. `make test-install` runs these."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

REPO = Path(__file__).parents[2]
pytestmark = pytest.mark.install


def run(*command, **options):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, **options).stdout


def install(folder, *requirements):
    run(sys.executable, "-m", "venv", folder / "venv")
    run(folder / "venv/bin/pip", "install", "--quiet", *requirements, cwd=folder)
    return folder / "venv/bin"


def assert_the_demo_runs(programs, folder):
    environment = os.environ | {"HOWFAR_KERNEL_CACHE": str(folder / "kernels")}
    printed = run(programs / "howfar", "demo", cwd=folder, env=environment)
    assert all(strategy in printed for strategy in ("constant", "binary", "coarse"))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, REPO)
    return next(folder.glob("howfar-*.whl"))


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
    project = tomllib.loads((REPO / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    bounds = [*project["dependencies"], *extras["cluster"], *extras["plot"]]
    lowest = ["==".join(re.match(r"(.+)>=([\d.]+)", bound).groups()) for bound in bounds]
    programs = install(tmp_path, wheel, *lowest)
    assert_the_demo_runs(programs, tmp_path)
    run(
        programs / "pip",
        "install",
        "--quiet",
        *lowest,
        "pytest",
        "networkx",
        "pandas",
        "psutil",
    )
    suites = [
        f"tests/{name}"
        for name in ("library", "storage", "graph", "exact", "paper", "client", "cli", "server")
    ]
    environment = os.environ | {
        "HOWFAR_KERNEL_CACHE": str(tmp_path / "kernels"),
        "HOWFAR_DATA": str(tmp_path),
    }
    subprocess.run(
        [programs / "pytest", "-q", "-p", "no:cacheprovider", *suites], cwd=REPO, env=environment, check=True
    )
