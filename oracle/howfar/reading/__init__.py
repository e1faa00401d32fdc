"""Files and objects as graphs: one reader a format."""
