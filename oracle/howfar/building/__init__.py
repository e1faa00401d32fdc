"""From a graph to a published generation: what every method shares."""
