"""Graphs, their vertex ids, and a reader for each format."""
