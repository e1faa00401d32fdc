"""A process that answers calls. It keeps no state that its replacement would miss."""
