"""Exact answers by searching the graph that a store keeps."""
