"""Names, signatures, flags and metrics that were released stay, and none is released by accident."""

import re

import howfar
from tests.release.surface import SURFACE, current_surface, only_became_optional
from tests.servers import running_server

RELEASED = set(SURFACE.read_text().splitlines())


def test_nothing_that_was_released_has_gone_or_changed():
    current = current_surface()
    assert [line for line in sorted(RELEASED - current) if not only_became_optional(line, current)] == []


def test_what_is_new_has_been_released_on_purpose():
    assert sorted(current_surface() - RELEASED) == [], "record it with: python -m tests.release.freeze"


def test_a_server_has_exactly_the_released_metrics(tmp_path):
    howfar.build([(1, 2)], tmp_path / "built/tiny")
    with running_server(tmp_path / "root", mirror=str(tmp_path / "built")) as server:
        served = re.findall(r"^# TYPE (howfar_\w+)", server.scrape(), re.MULTILINE)
    assert {f"metric {name}" for name in served} == {line for line in RELEASED if line.startswith("metric ")}
