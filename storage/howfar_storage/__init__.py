"""Stores, generations, manifests and LMDB files of array blocks. Knows no graph theory."""

from howfar_model.machine import require_linux

require_linux()
