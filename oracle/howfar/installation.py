"""Importing this checks that the packages which `howfar` shares with `howfar-client` are still there."""

from importlib.util import find_spec

for _name in ("howfar_model", "howfar_proto", "howfar_client"):
    # A folder that an uninstaller has emptied still imports, but has no origin.
    if (_spec := find_spec(_name)) is None or _spec.origin is None:
        raise ModuleNotFoundError(
            f"howfar lacks its package {_name}. Uninstalling howfar-client removes files that both own. "
            "Install howfar again as before, with pip's --force-reinstall.",
            name=_name,
        )
