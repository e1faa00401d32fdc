"""The verbs. Each imports the library or the client only once it runs, so that `--help` answers at once."""
