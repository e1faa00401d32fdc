"""Every `sh` and `python` block of the README and the docs runs, in order, beside a copy of the examples."""

import os
import re
import select
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.servers import free_addresses

REPO = Path(__file__).parents[2]
PAGES = [REPO / "README.md", *sorted((REPO / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run: needs [^\n]+ -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
TOOLS = ["grpcurl", "openssl", "curl", "kubectl", "promtool", "node"]

# Each interpreter lives as long as its page, runs the files that it is sent, and answers on a pipe.
# `make` uses this environment instead of installing one, and only plans `make test`, which is what runs this.
BASH = f"""
set -eo pipefail
make() {{
  [ $1 = demo ] || set -- --dry-run "$@"
  command make -C "{REPO}" VENV="{sys.prefix}" -o "{sys.prefix}/.base" "$@"
}}
while read -r block; do source "$block" </dev/null; echo ok >&$1; done
"""
PYTHON = """
import os, sys
names = {}
for block in sys.stdin:
    exec(compile(open(block.strip()).read(), block, "exec"), names)
    os.write(int(sys.argv[1]), b"ok\\n")
"""
INTERPRETERS = {"sh": ["bash", "-c", BASH, "bash"], "python": [sys.executable, "-c", PYTHON]}


def blocks_of(page):
    return [
        (kind, code)
        for marked, kind, code in BLOCK.findall(page.read_text())
        if not marked and kind not in ("text", "mermaid")
    ]


def start(stack, kind, folder):
    answers, answer = os.pipe()
    process = subprocess.Popen(
        [*INTERPRETERS[kind], str(answer)],
        stdin=subprocess.PIPE,
        cwd=folder,
        env=os.environ | {"PATH": PATH},
        pass_fds=[answer],
        start_new_session=True,
        text=True,
    )
    os.close(answer)

    def stop():
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # with any server that the page has left running
        process.communicate()
        os.close(answers)

    def run(file):
        print(file, file=process.stdin, flush=True)
        for _ in range(3000):
            if select.select([answers], [], [], 0.1)[0]:
                return os.read(answers, 3) == b"ok\n"
            if process.poll() is not None:
                break
        return False

    stack.callback(stop)
    return run


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    blocks = blocks_of(page)
    for tool in TOOLS:
        if not shutil.which(tool, path=PATH) and any(re.search(rf"\b{tool} ", code) for _, code in blocks):
            pytest.skip(f"needs {tool}")
    for folder in ("examples", "deploy", "proto"):
        shutil.copytree(REPO / folder, tmp_path / folder, ignore=shutil.ignore_patterns("node_modules"))
    moved = free_addresses(3)
    ports = {"50051": moved[0].split(":")[1], "9464": moved[1].split(":")[1]}
    ports["127.0.0.1:5000"] = moved[2]
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOWFAR_LISTEN", moved[0]), patch.setenv("HOWFAR_METRICS", moved[1])
        runners = {kind: start(stack, kind, tmp_path) for kind in {kind for kind, _ in blocks}}
        for number, (kind, code) in enumerate(blocks):
            file = tmp_path / f".block-{number}"
            file.write_text(re.sub("|".join(ports), lambda port: ports[port[0]], code))
            assert runners[kind](file), code


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
