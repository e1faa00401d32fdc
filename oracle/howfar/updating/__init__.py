"""Changing a store's graph: `read_changes` checks one table, and `apply_changes` publishes any number."""

from howfar.updating.changes import Changes, read_changes
from howfar.updating.pipeline import apply_changes

__all__ = ["Changes", "apply_changes", "read_changes"]
