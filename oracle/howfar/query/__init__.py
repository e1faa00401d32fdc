"""From the ids and points of a question to the kernels that answer it."""
