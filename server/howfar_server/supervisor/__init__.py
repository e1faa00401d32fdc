"""The server's first process. It answers no call itself, and never maps a store."""

from howfar_server.supervisor.lifecycle import serve

__all__ = ["serve"]
