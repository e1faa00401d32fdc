"""Installed as howfar_client.py, which Python imports only if the package of that name is gone."""

raise ModuleNotFoundError(
    "howfar-client lacks its packages. Uninstalling howfar removes files that both own. "
    "Install howfar-client again as before, with pip's --force-reinstall.",
    name="howfar_client",
)
