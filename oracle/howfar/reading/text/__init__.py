"""From the bytes of a text file to columns of cells, a block at a time, with their line numbers."""
