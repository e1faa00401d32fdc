"""Bunches: the record that the paper's four oracles share, its kernels, and a folder for each of the four."""
