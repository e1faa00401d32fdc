"""Answering queries: what every strategy shares."""
