"""The `howfar` command."""

import howfar.installation  # noqa: F401
