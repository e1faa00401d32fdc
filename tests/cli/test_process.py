"""What only shows when the command is a process: imports, signals, pipes and terminals."""

import contextlib
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from howfar_cli.main import make_app
from howfar_client import Client
from tests.cli.conftest import COMMAND
from tests.client.graphs import TOWNS

HEAVY = {"grpc", "numba", "numpy", "pandas", "pyarrow", "rich", "scipy"}


def start(*arguments, **settings):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **{**pipes, **settings})


def heavy_imports(*arguments):
    code = "import sys, howfar_cli.main as m; assert m.run(sys.argv[1:]) == 0; print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code, *map(str, arguments)], text=True)
    return HEAVY & set(printed.splitlines()[-1].split())


def test_verbs_import_only_what_they_need(root, server):
    assert heavy_imports("--help") == set()
    assert heavy_imports("info", root / "ring") <= {"numpy"}
    assert heavy_imports("query", f"grpc://{server.address}/ring", 0, 3) == {"grpc", "numpy"}
    assert not heavy_imports("query", root / "ring", 0, 3) & {"grpc", "pandas", "pyarrow", "rich"}


@pytest.mark.parametrize("verb", [each.name for each in make_app().registered_commands])
def test_every_verb_has_help_and_json(cli, verb):
    assert "--json" in cli(verb, "--help").text
    assert f"  {verb} " in cli().text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["qeury"], "query"),
        (["query"], "ORACLE"),
        (["query", "store", "1", "2", "--stratgy", "linear"], "--strategy"),
        (["query", "store", "1", "2", "--strategy"], "needs a value"),
        (["query", "store", "1", "2", "3"], "extra argument"),
        (["query", "store", "1", "2", "--missing", "zero"], "nan"),
        (["info", "http://{}/ring"], "grpc://HOST:PORT/NAME"),
        (["info", "grpc://{}"], "names no oracle"),
        (["info", "grpc://{}/Ring"], "no oracle name"),
        (["info", "grpc://{}/ring", "--timeout", "0.5"], "127.0.0.1:"),
        (["list", "grpc://{}/ring"], "howfar info"),
        (["list", "nowhere"], "nowhere"),
        (["verify", "grpc://{}/ring"], "path"),
        (["loadtest", "store"], "howfar serve"),
        (["serve", ".", "--listen", "everywhere", "--metrics", "off"], "HOST:PORT"),
        (["demo", "absent.csv"], "absent.csv"),
    ],
)
def test_usage_error_is_two_lines_at_most(cli, dead_address, arguments, words):
    assert words in cli(*(word.format(dead_address) for word in arguments)).failure


def test_bug_is_no_traceback_either(cli, monkeypatch):
    monkeypatch.setattr("howfar.stores.describe", lambda _: 1 / 0)
    status, _, err = cli("info", "store")
    assert status == 1 and "ZeroDivisionError" in err and len(err.splitlines()) == 2


def test_closed_pipe_ends_the_command_quietly(server, tmp_path):
    (tmp_path / "ids").write_text("0\n" * 2000)
    with start("matrix", f"grpc://{server.address}/ring", "--sources", tmp_path / "ids") as process:
        assert process.stdout.readline().startswith("source,0,0")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 128 + signal.SIGPIPE)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_full_disk_under_standard_output_is_a_failure(root):
    with open("/dev/full", "w") as full, start("info", root / "ring", stdout=full) as process:
        assert (process.stderr.read(), process.wait()) == ("howfar: No space left on device.\n", 1)


@pytest.mark.parametrize("remote", [False, True])
def test_ctrl_c_builds_nothing(root, server, name, tmp_path, remote):
    os.mkfifo(tmp_path / "graph")
    oracle = f"grpc://{server.address}/{name}" if remote else root / name
    with start("build", tmp_path / "graph", oracle) as process, open(tmp_path / "graph", "w") as graph:
        # More than a pipe holds, so the command is reading by the time that this returns.
        print("a,b,1\n" * 50_000, file=graph, flush=True)
        process.send_signal(signal.SIGINT)
        graph.close()  # Ctrl-C ends the writer too, and what it wrote so far is not the graph.
        out, err = process.communicate(timeout=60)
    assert out == "" and err.endswith("howfar: interrupted.\n") and "Traceback" not in err
    assert process.returncode == 130 and not (root / name).exists()


def test_refusal_ends_an_upload_whose_pipe_stays_open(server, name):
    oracle = f"grpc://{server.address}/{name}"
    with start("build", "-", oracle, "--method", "magic", stdin=subprocess.PIPE) as process:
        with contextlib.suppress(BrokenPipeError):
            for _ in range(10_000):
                os.write(process.stdin.fileno(), b"a,b\n" * 1000)
        assert process.wait(60) == 1
        (line,) = process.stderr.readlines()
    assert "magic" in line


def test_terminal_shows_a_bar_and_the_result_stays_clean(tmp_path):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    with start("build", TOWNS, tmp_path / "s", "--k", 2, "--json", stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        with pytest.raises((OSError, EOFError)), open(ours, "rb", 0) as terminal:
            while chunk := terminal.read(4096):
                shown += chunk
            raise EOFError
        assert json.load(process.stdout)["vertices"] == 13
    assert "━" in shown.decode() and b"Built" in shown


def test_first_compile_is_explained_once(capsys):
    import numba

    from howfar_cli.progress import announcing_compiles

    with announcing_compiles():
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capsys.readouterr().err.count("Compiling") == 1


def test_serve_takes_flags_and_variables_and_drains_on_sigterm(root):
    environment = {**os.environ, "HOWFAR_WORKERS": "1", "HOWFAR_METRICS": "off", "HOWFAR_LISTEN": "overruled"}
    with start("serve", root, "--listen", "127.0.0.1:0", "--json", env=environment) as process:
        try:
            addresses = json.loads(process.stdout.readline())
            with Client(addresses["grpc"]) as client:
                assert client.oracle("towns").distance("Ashby", "Elm") == 20
        finally:
            process.terminate()
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert addresses["metrics"] is None and process.returncode == 0


def test_interrupted_demo_leaves_no_process_and_no_file(tmp_path):
    with start("demo", env={**os.environ, "TMPDIR": str(tmp_path)}) as process:
        next(line for line in process.stderr if "Started a server" in line)
        children = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert children and psutil.wait_procs(children, timeout=30)[1] == []
    assert os.listdir(tmp_path) == []
