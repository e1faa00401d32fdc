"""Graphs, and searches in them."""
