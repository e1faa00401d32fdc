"""Every change of options that a refusal names is one that a build accepts."""

import re

import pytest

import howfar
from howfar.building import auto, budget
from howfar.tasks import context

EDGES = [(1, 2, 5), (2, 3, 7), (3, 1, 1)]
CHANGE = re.compile(
    r"((?:--(?:method [a-z-]+|k \d+|compact)(?: |\b))+)(?:without (--[a-z-]+(?: and --[a-z-]+)*))?"
)
REQUESTS = [
    {},
    {"directed": True},
    {"max_stretch": 3},
    {"method": "exact"},
    {"method": "exact", "compact": True},
    {"compact": True, "directed": True},
    {"k": 2},
    {"k": 2, "max_stretch": 3},
    {"k": 64},
    {"method": "wulff-nilsen", "k": 3, "epsilon": 0.5},
    {"method": "mendel-naor", "k": 2},
]


def cures(refusal, options):
    """The options of each build that the message advises."""
    for added, dropped in CHANGE.findall(str(refusal.value).partition(". ")[2]):
        changed = {name: value for name, value in options.items() if f"--{name}" not in dropped.split()}
        for name, _, value in (each.strip().partition(" ") for each in added.split("--")[1:]):
            changed[name] = int(value) if value.isdigit() else value or True
        yield changed


def run_out_of_memory(*_):
    raise MemoryError


@pytest.mark.parametrize("shortage", ["foreseen", "sudden"])
@pytest.mark.parametrize("options", REQUESTS, ids=str)
def test_each_cure_for_a_lack_of_memory_is_accepted(tmp_path, monkeypatch, options, shortage):
    with monkeypatch.context() as patch:
        if shortage == "foreseen":
            patch.setattr(context, "usable_memory", lambda: 10**6)
        else:
            for module in (auto, budget):
                patch.setattr(module, "write_generation", run_out_of_memory)
        with pytest.raises(howfar.LimitError, match="of memory") as refusal:
            howfar.build(EDGES, tmp_path, **options)
    advised = list(cures(refusal, options))
    assert options not in advised and bool(advised) != ("a part of the graph" in str(refusal.value))
    for changed in advised:
        assert howfar.build(EDGES, tmp_path, **changed).distance(1, 2) >= 5


@pytest.mark.parametrize(
    "options",
    [
        {"k": 3, "directed": True},
        {"epsilon": 0.5, "k": 3, "directed": True},
        {"k": 4, "max_stretch": 5},
        {"k": 2, "max_size": "1kB"},
    ],
    ids=str,
)
def test_advice_to_change_the_method_says_what_to_leave_out(tmp_path, options):
    with pytest.raises(howfar.HowfarError) as refusal:
        howfar.build(EDGES, tmp_path, **options)
    (changed,) = cures(refusal, options)
    assert howfar.build(EDGES, tmp_path, **changed | {"max_size": None}).distance(1, 2) == 5
