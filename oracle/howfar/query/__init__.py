"""One call to an oracle: its endpoints, the choice of a kernel, and a file for each question."""
