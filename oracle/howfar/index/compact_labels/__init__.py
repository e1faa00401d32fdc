"""Compact labels: exact, and small, because only the vertices of a core have full hub labels."""
