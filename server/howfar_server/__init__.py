"""The gRPC server.

A supervisor checks the stores, runs the builds and tells the workers what to serve. The workers share one
port and answer the calls. Each build runs in a process of its own.
"""

import howfar.installation  # noqa: F401
