"""The cache of compiled kernels, in a copy of the package that the tests may edit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import howfar

CALLER = """
from howfar.kernels.callee import number
from howfar.kernels.jit import kernel

@kernel
def call():
    return number()
"""
CALLEE = "from howfar.kernels.jit import inlined\n@inlined\ndef number():\n    return {}\n"
SCRIPT = "from howfar.kernels.caller import call; print(call(), sum(call.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "howfar"
    shutil.copytree(Path(howfar.__file__).parent / "kernels", package / "kernels")
    (package / "__init__.py").touch()
    (package / "kernels" / "caller.py").write_text(CALLER)

    def answer_and_hits(number, cache=tmp_path / "cache"):
        (package / "kernels" / "callee.py").write_text(CALLEE.format(number))
        environment = os.environ | {"HOWFAR_KERNEL_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment).split()

    return answer_and_hits


def test_a_kernel_is_reused_until_a_callee_in_another_file_changes(run):
    assert [run(1), run(1), run(2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]


def test_kernels_run_where_no_cache_can_be_written(run, tmp_path):
    (tmp_path / "file").touch()
    assert run(3, cache=tmp_path / "file" / "cache") == [b"3", b"0"]
