"""`python -m bench [TOPIC ...]` prints figures and verdicts. With --write, the docs get the figures too."""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from bench.harness import MissingGraph, Setting
from bench.isolated import isolated
from bench.report import DOCS, hardware, section_text, update_docs
from howfar.warmup import compile_builds, compile_queries

TOPICS = {
    "bunches": "Bunches",
    "exact": "Exact labels and auto",
    "compact": "Full and compact labels",
    "separators": "Separator labels",
    "social": "Social and web graphs",
    "search": "Search",
    "roads": "Maps",
    "updates": "Updates",
    "tradeoffs": "Accuracy, size and speed",
    "requests": "Matrices, paths and bounds",
    "questions": "The nearest for each, many paths, and one to all",
    "analysis": "Sums within reach, isochrones and loads",
    "cliffs": "One more origin or target",
    "beside": "Beside the last release",
    "paper": "The paper's claims",
    "reading": "Reading graphs",
    "tables": "Tables in and out",
    "closures": "Closures on a server",
    "rpc": "Over gRPC",
    "web": "Over HTTP",
    "serving": "Under load",
    "shards": "Across shard servers",
    "buckets": "Through a bucket",
    "scale": "Larger graphs and more machines",
}
ON_REQUEST = {
    "continent": "A continent",
    "crowd": "A large social graph",
    "followers": "A follower graph",
    "soak": "A soak with faults",
    "feed": "Under a feed",
}
"""Topics that take so long that they run only when named."""
ROOT = Path(__file__).parents[1]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(titles := TOPICS | ON_REQUEST))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(titles):
        parser.error(f"there is no topic {unknown.pop()!r}. These are: {', '.join(titles)}.")
    scratch = ROOT / "bench" / "work"  # on the same disk as the checkout: a temporary folder may be in memory
    scratch.mkdir(exist_ok=True)
    isolated(compile_queries)
    isolated(compile_builds)
    incomplete = False
    for topic in arguments.topics or TOPICS:
        with tempfile.TemporaryDirectory(dir=scratch) as work:
            plots = DOCS / "plots" if arguments.write else scratch
            plots.mkdir(exist_ok=True)
            setting = Setting(Path(os.environ.get("HOWFAR_DATA", "data")), Path(work), plots)
            try:
                sections = import_module(f"bench.{topic}").run(setting)
            except MissingGraph as missing:
                print(f"{topic}: skipped. {missing} HOWFAR_DATA names the folder.", file=sys.stderr)
                incomplete = True
                continue
        origin = f"`make bench TOPICS={topic}` on {hardware(setting.cores)}."
        text = "\n\n".join([f"## {titles[topic]}", origin, *map(section_text, sections)])
        print(text, end="\n\n", flush=True)
        if arguments.write:
            update_docs(text)
    return int(incomplete)


if __name__ == "__main__":
    sys.exit(main())
