"""Regenerate the Python code and stubs from the .proto files, or with --check, fail if they are stale."""

from __future__ import annotations

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
GENERATED = "*_pb2*.py*"
PACKAGE = Path("howfar_proto/v1")


def generated_files(root: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (root / PACKAGE).glob(GENERATED)}


def generate() -> dict[str, bytes]:
    """What protoc makes of the .proto files, by file name."""
    scripts = Path(sysconfig.get_path("scripts"))
    protos = sorted(str(path.relative_to(HERE)) for path in (HERE / PACKAGE).glob("*.proto"))
    with_services = [proto for proto in protos if "\nservice " in (HERE / proto).read_text()]
    with tempfile.TemporaryDirectory() as out:
        for files, plugin, options in (
            (protos, "mypy", [f"--python_out={out}", f"--mypy_out=quiet:{out}"]),
            (with_services, "mypy_grpc", [f"--grpc_python_out={out}", f"--mypy_grpc_out=quiet:{out}"]),
        ):
            protoc = [sys.executable, "-m", "grpc_tools.protoc", f"--plugin={scripts}/protoc-gen-{plugin}"]
            subprocess.run([*protoc, "-I.", *options, *files], cwd=HERE, check=True)
        return generated_files(Path(out))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing")
    check = parser.parse_args().check
    fresh, present = generate(), generated_files(HERE)
    stale = sorted(name for name in fresh.keys() | present.keys() if fresh.get(name) != present.get(name))
    if check and stale:
        sys.exit(f"Stale generated code: {', '.join(stale)}. Run proto/generate.py.")
    for name in stale:
        if name in fresh:
            (HERE / PACKAGE / name).write_bytes(fresh[name])
        else:
            (HERE / PACKAGE / name).unlink()


if __name__ == "__main__":
    main()
