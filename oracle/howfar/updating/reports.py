"""What an update tells its caller."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from howfar.index import method_named
from howfar.updating.versions import SHOWN
from howfar_model.results import Info, UpdateReport

_COUNTS = ("changed", "added", "removed", "new_vertices", "unmatched")


def total(reports: Sequence[UpdateReport]) -> UpdateReport:
    """Of the updates that made one generation. What came before a reset left no trace."""
    reports = reports[max((at for at, report in enumerate(reports) if report.reset), default=0) :]
    counts: dict[str, Any] = {name: sum(getattr(report, name) for report in reports) for name in _COUNTS}
    return replace(
        reports[0],
        **counts,
        first_unmatched=tuple(row for report in reports for row in report.first_unmatched)[:SHOWN],
        warnings=tuple(dict.fromkeys(warning for report in reports for warning in report.warnings)),
    )


def completed(report: UpdateReport, before: Info, after: Info, *, rebuilt: bool) -> UpdateReport:
    """With how the index was made, and warnings of what a caller may not expect."""
    warnings = list(report.warnings)
    if report.unmatched:
        what = "Rows that match no road" if after.profile else "Edges to remove that were not there"
        more = ", ..." * (report.unmatched > len(report.first_unmatched))
        warnings.append(f"{what}: {report.unmatched:,} ({', '.join(report.first_unmatched)}{more}).")
    if rebuilt and method_named(before.method).reweigh:
        warnings.append(
            "The index cannot take such a change as a new vertex or a far new edge, "
            "so the update took the slow way, and built it afresh."
        )
    if after.stretch > before.stretch:
        warnings.append(
            f"The graph has outgrown its budget, so the guarantee is a stretch of {after.stretch:g}, "
            f"not {before.stretch:g}. To prevent that, build with --max-stretch or a larger --max-size."
        )
    return replace(report, rebuilt=rebuilt, warnings=tuple(warnings))
