"""Adds the two packages that the client shares with the rest of howfar."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class SharedPackages(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        for folder in ("model", "proto"):
            name = f"howfar_{folder}"
            # A source archive has them inside, and a checkout beside this folder.
            source = root / name if (root / name).is_dir() else root.parent / folder / name
            build_data["force_include"][str(source)] = name
        if self.target_name == "wheel" and version == "standard":  # it would hide an editable package
            build_data["force_include"][str(root / "removed.py")] = "howfar_client.py"
