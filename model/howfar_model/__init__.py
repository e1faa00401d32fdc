"""What the library and the client share: errors, results and options. Needs numpy only."""
