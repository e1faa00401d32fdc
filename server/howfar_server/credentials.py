"""What a server shows, and what it asks of callers."""

from __future__ import annotations

from dataclasses import dataclass

from howfar_model.errors import InvalidInputError
from howfar_server import logs
from howfar_server.settings import Settings
from howfar_server.tls import Tls, load_tls
from howfar_server.tokens import Rights, Token, Tokens, load_tokens


@dataclass(frozen=True, repr=False)
class Credentials:
    """The files may change while the server runs, but not which of them there are."""

    tls: Tls | None
    tokens: Tokens
    anonymous: Token
    """Stands in where a call has no known token."""


OPEN = Credentials(None, Tokens({}), Token(Rights.ADMIN))


def load_credentials(settings: Settings, *, public: bool, public_http: bool = False) -> Credentials:
    """Read what the settings name. `public` says whether other machines can reach gRPC's port."""
    tokens = load_tokens(settings)
    query = tokens.guard_queries
    admin = any(token.rights == Rights.ADMIN for token in tokens.by_digest.values())
    if settings.allow_build and not admin:
        cure = "Give admin tokens with --admin-token-file or HOWFAR_ADMIN_TOKEN"
        if query:
            raise InvalidInputError(f"queries need a token, so --allow-build needs one too. {cure}.")
        if public and not settings.tls_client_ca and not settings.insecure:
            raise InvalidInputError(
                f"--allow-build on {settings.listen} would let anyone who can reach it replace or delete "
                f"oracles. {cure}, require certificates with --tls-client-ca, or accept that with --insecure."
            )
    tls = load_tls(settings)
    if tls is None and (public or public_http) and (query or admin):
        logs.warning("tokens_without_tls", cure="give --tls-cert and --tls-key")
    return Credentials(tls, tokens, Token(Rights.NONE if query else Rights.QUERY if admin else Rights.ADMIN))
