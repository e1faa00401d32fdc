import io
import json
import sys
from typing import NamedTuple

import pytest

import howfar
from howfar_cli.main import run
from tests.client.conftest import dead_address, every_call_is_sent, name  # noqa: F401 (fixtures)
from tests.client.graphs import TOWNS, edges
from tests.servers import running_server

COMMAND = [sys.executable, "-m", "howfar_cli"]
ODD_IDS = [
    "=1+1",
    "+31",
    "@home",
    "-A1",
    "\tx",
    " =2",
    "＝3",
    "'=4",
    "a;=5",
    'say "b,c"',
    "-7",
    "007",
    "7",
    "'t",
]


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def text(self):
        assert self.status == 0, self.err
        return self.out

    @property
    def json(self):
        return json.loads(self.text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    @property
    def failure(self):
        assert self.status != 0 and self.out == ""
        assert 1 <= len(self.err.splitlines()) <= 2 and "bug" not in self.err, self.err
        return self.err


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Runs the command in this process, which spares each case a second of imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("howfar_cli.progress._QUIET_SECONDS", 3600)
    monkeypatch.setattr("howfar_cli.progress.COMPILING", "")

    def cli(*arguments, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin.encode()))))
        capfd.readouterr()
        status = run([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return Ran(status, out, err.lstrip("\n"))

    return cli


@pytest.fixture(scope="session")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("command-root")
    howfar.build(TOWNS, root / "towns", k=1)
    howfar.build(edges(), root / "ring", k=1)
    howfar.build(edges(), root / "rough", k=3)
    howfar.build([("hub", each, 1) for each in ODD_IDS], root / "odd", k=1)
    howfar.build([(1, 2, 0.0001), (2, 3, 1e7), (4, 5, 1e-9), (6, 7, 2**52 + 1)], root / "digits", k=1)
    return root


@pytest.fixture(scope="session")
def server(root):
    with running_server(root, workers=1, allow_build=True) as server:
        yield server


@pytest.fixture(params=["path", "grpc"])
def place(request, root):
    """What comes before /NAME in ORACLE. Both must give the same output."""
    return root if request.param == "path" else f"grpc://{request.getfixturevalue('server').address}"
