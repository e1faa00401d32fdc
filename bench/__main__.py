"""`python -m bench [TOPIC ...]` measures and prints. With --write it also updates docs/performance.md."""

from __future__ import annotations

import argparse
import os
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from bench.harness import MissingGraph, Setting
from bench.isolated import isolated
from bench.report import hardware, section_text
from howfar.warmup import compile_builds, compile_queries

TOPICS = {
    "bunches": "Bunches",
    "exact": "Exact labels and auto",
    "roads": "Maps",
    "tradeoffs": "Accuracy, size and speed",
    "requests": "Matrices, paths and bounds",
    "questions": "The nearest for each, many paths, and one to all",
    "paper": "The paper's claims",
    "reading": "Reading graphs",
    "rpc": "Over gRPC",
    "serving": "Under load",
    "shards": "Across shard servers",
    "scale": "Larger graphs and more machines",
}
ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "performance.md"


def _write(topic: str, text: str) -> None:
    """Each topic has one level-2 heading, and runs to the next."""
    page = PAGE.read_text()
    old = re.compile(rf"^## {re.escape(TOPICS[topic])}\n.*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)
    page = old.sub(lambda _: text + "\n\n", page) if old.search(page) else f"{page}\n{text}"
    PAGE.write_text(page.rstrip() + "\n")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(TOPICS):
        parser.error(f"there is no topic {unknown.pop()!r}. These are: {', '.join(TOPICS)}.")
    scratch = ROOT / "bench" / "work"  # on the same disk as the checkout: a temporary folder may be in memory
    scratch.mkdir(exist_ok=True)
    isolated(compile_queries)
    isolated(compile_builds)
    incomplete = False
    for topic in arguments.topics or TOPICS:
        with tempfile.TemporaryDirectory(dir=scratch) as work:
            plots = PAGE.parent / "plots" if arguments.write else scratch
            plots.mkdir(exist_ok=True)
            setting = Setting(Path(os.environ.get("HOWFAR_DATA", "data")), Path(work), plots)
            try:
                sections = import_module(f"bench.{topic}").run(setting)
            except MissingGraph as missing:
                print(f"{topic}: skipped. {missing} HOWFAR_DATA names the folder.", file=sys.stderr)
                incomplete = True
                continue
        origin = f"`make bench TOPICS={topic}` on {hardware(setting.cores)}."
        text = "\n\n".join([f"## {TOPICS[topic]}", origin, *map(section_text, sections)])
        print(text, end="\n\n", flush=True)
        if arguments.write:
            _write(topic, text)
    return int(incomplete)


if __name__ == "__main__":
    sys.exit(main())
