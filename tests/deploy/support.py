"""The files in deploy/, the tools that check them, and their commands as real processes."""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

REPOSITORY = Path(__file__).parents[2]
DEPLOY = REPOSITORY / "deploy"
PATH = os.pathsep.join([str(DEPLOY), str(Path(sys.executable).parent), os.environ["PATH"]])


def tool(name):
    return shutil.which(name, path=PATH) or pytest.skip(f"needs {name}")


def check(name, *arguments):
    """What a tool prints. It must succeed."""
    result = subprocess.run([tool(name), *arguments], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def instructions(keyword):
    """The arguments of each Dockerfile instruction of this kind."""
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{keyword} (.*)", text, re.MULTILINE)


def image_environment():
    return dict(pair.split("=", 1) for line in instructions("ENV") for pair in shlex.split(line))


def image_command():
    return [*json.loads(*instructions("ENTRYPOINT")), *json.loads(*instructions("CMD"))]


def container_environment(root, kernels, scratch, **others):
    """The image's variables and no others, with folders of the test's and with ports on loopback."""
    moved = {"PATH": PATH, "HOWFAR_ROOT": root, "HOWFAR_KERNEL_CACHE": kernels}
    moved |= dict.fromkeys(("HOWFAR_LISTEN", "HOWFAR_HTTP", "HOWFAR_METRICS"), "127.0.0.1:0")
    assert moved.keys() <= image_environment().keys()
    variables = {**image_environment(), **moved, "TMPDIR": scratch, "HOWFAR_WORKERS": 1, **others}
    return {name: str(value) for name, value in variables.items()}


@contextlib.contextmanager
def started(command, environment=None):
    """A process that is stopped as a container is, and that must then exit well."""
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(60)
            finally:
                process.kill()
    assert process.returncode == 0


def address_of(server):
    """Waits until the server says that it is ready."""
    line = server.stdout.readline()
    assert line, "the server ended before it was ready"
    return re.search(r"grpcs?://([\d.:]+)", line)[1]
