"""Stores, generations, manifests and LMDB files of array blocks. Knows no graph theory."""
