"""The bytes of a record: how a build packs them, and how kernels read them in place."""
