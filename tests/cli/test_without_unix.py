"""The client and the remote verbs, in a process that lacks what Windows does."""

import subprocess
import sys

import pytest

WITHOUT_UNIX = """
import os, signal, sys
import asyncio, multiprocessing, tempfile  # these have other code for Windows
for module in ("fcntl", "resource", "termios", "pwd", "grp", "uvloop"):
    sys.modules[module] = None
for name in ("SIGHUP", "SIGPIPE", "SIGKILL", "SIGUSR1", "SIGCHLD", "SIGALRM", "pthread_sigmask"):
    delattr(signal, name)
for name in ("fork", "register_at_fork", "getuid", "killpg", "sched_getaffinity", "sysconf", "O_DIRECTORY"):
    delattr(os, name)
"""
COMMAND = "from howfar_cli.main import main; main()"


def without_unix(program, *arguments, folder):
    command = [sys.executable, "-c", WITHOUT_UNIX + program, *map(str, arguments)]
    return subprocess.run(command, text=True, capture_output=True, cwd=folder)


def test_the_client(server, tmp_path):
    program = (
        "from howfar_client import Client\n"
        "with Client(sys.argv[1]) as client:\n"
        "    print(client.build([('a', 'b', 2), ('b', 'c', 3)], 'from-afar').distance('a', 'c'))\n"
        "    client.delete('from-afar')"
    )
    ran = without_unix(program, server.address, folder=tmp_path)
    assert ran.stdout == "5.0\n", ran.stderr


def test_the_remote_verbs(server, tmp_path):
    oracle = f"grpc://{server.address}/by-command"
    (tmp_path / "edges.csv").write_text("u,v,weight\na,b,2\nb,c,3\n")
    (tmp_path / "ends.txt").write_text("a\nc\n")

    def printed(*arguments):
        ran = without_unix(COMMAND, *arguments, folder=tmp_path)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    printed("build", "edges.csv", oracle)
    assert printed("query", oracle, "a", "c") == "5\n"
    printed("matrix", oracle, "--sources", "ends.txt", "--output", "matrix.csv")
    assert (tmp_path / "matrix.csv").read_text().splitlines()[1:] == ["a,0,5", "c,5,0"]
    printed("delete", oracle)


@pytest.mark.parametrize("arguments", [("query", "towns", "Ashby", "Elm"), ("serve", "."), ("demo",)])
def test_what_needs_linux_says_so_in_one_line(root, arguments):
    ran = without_unix(COMMAND, *arguments, folder=root)
    (line,) = ran.stderr.splitlines()
    assert ran.returncode == 1 and "need Linux" in line
