"""A server's certificates, and the proof that a caller can connect with them."""

from __future__ import annotations

import re
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from howfar_model.errors import InvalidInputError
from howfar_server.settings import Settings

_HANDSHAKE_SECONDS = 10
_HANDSHAKE_STEPS = 4
_OTHER_NAME = re.compile("Hostname Verification|is not in peer certificate")  # by the version of grpcio


@dataclass(frozen=True, repr=False)
class Tls:
    """All in PEM."""

    chain: bytes
    key: bytes
    client_ca: bytes | None
    peer_ca: bytes | None

    def for_serving(self) -> grpc.ServerCertificateConfiguration:
        return grpc.ssl_server_certificate_configuration([(self.key, self.chain)], self.client_ca)

    def for_dialling(self) -> grpc.ChannelCredentials:
        """Toward its peers, a server is a client with the same certificate."""
        trusted = self.peer_ca or self.client_ca or self.chain + _system_roots()
        identity = (self.key, self.chain) if self.client_ca else (None, None)
        return grpc.ssl_channel_credentials(trusted, *identity)


def load_tls(settings: Settings) -> Tls | None:
    if settings.tls_cert is None or settings.tls_key is None:
        return None
    tls = Tls(
        chain=_certificates(settings.tls_cert, "--tls-cert"),
        key=read_file(settings.tls_key, "--tls-key"),
        client_ca=_certificates(file, "--tls-client-ca") if (file := settings.tls_client_ca) else None,
        peer_ca=_certificates(file, "--tls-peer-ca") if (file := settings.tls_peer_ca) else None,
    )
    name = _a_name_in(_verified(settings.tls_cert, settings.tls_key))
    if fault := _handshake_fault(tls, name):
        raise _unusable_key(settings.tls_cert, fault)
    return tls


def _unusable_key(certificate: Path, fault: str) -> InvalidInputError:
    return InvalidInputError(
        f"gRPC clients cannot connect with --tls-cert {certificate} ({fault}). Use a certificate "
        "with an RSA, P-256 or P-384 key: Ed25519, Ed448 and P-521 do not work."
    )


def read_file(path: Path, option: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InvalidInputError(f"cannot read {option} {path}: {error.strerror}.") from None


def _certificates(path: Path, option: str) -> bytes:
    pem = read_file(path, option)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except OSError:
        raise InvalidInputError(f"{option} {path} holds no certificate in PEM format.") from None
    return pem


def _verified(certificate: Path, key: Path) -> dict[str, Any]:
    """The certificate's fields, from a handshake in memory. OpenSSL says what is wrong, and gRPC does not."""
    serving, dialling = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        serving.load_cert_chain(certificate, key, password="")
    except OSError:
        raise InvalidInputError(
            f"--tls-key {key} is not the key of --tls-cert {certificate}, in PEM format and unencrypted."
        ) from None
    dialling.check_hostname = False
    dialling.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    try:
        dialling.load_verify_locations(certificate)
        client, server = dialling.wrap_bio(down, up), serving.wrap_bio(up, down, server_side=True)
        for end in (client, server) * _HANDSHAKE_STEPS:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
    except OSError as error:
        cause = getattr(error, "verify_message", None) or getattr(error, "reason", None) or error
        if "SIGNATURE_ALGORITHM" in str(cause):
            raise _unusable_key(certificate, "the handshake fails") from None
        raise InvalidInputError(
            f"no client would accept --tls-cert {certificate}: {cause}. Use a valid server certificate."
        ) from None
    return dict(client.getpeercert() or {})


def _a_name_in(certificate: dict[str, Any]) -> str:
    subject = [attribute for part in certificate.get("subject", ()) for attribute in part]
    for kind, name in (*certificate.get("subjectAltName", ()), *subject):
        if kind in ("DNS", "IP Address", "commonName"):
            return f"[{name}]" if kind == "IP Address" and ":" in name else str(name).replace("*", "any")
    return ""


def _handshake_fault(tls: Tls, name: str) -> str | None:
    """Connect to a server that offers nothing, on loopback."""
    server = grpc.server(ThreadPoolExecutor(1), options=[("grpc.so_reuseport", 0)])
    try:
        port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([(tls.key, tls.chain)]))
    except RuntimeError:
        return "gRPC cannot load it"
    server.start()
    options = [("grpc.enable_http_proxy", 0), ("grpc.ssl_target_name_override", name or "unnamed")]
    try:
        with grpc.secure_channel(
            f"127.0.0.1:{port}", grpc.ssl_channel_credentials(tls.chain), options
        ) as channel:
            channel.unary_unary("/Trial/Nothing", bytes, bytes)(b"", timeout=_HANDSHAKE_SECONDS)
    except grpc.RpcError as ended:
        # A certificate may name its server by a URI, which callers then check in a way of their own.
        if ended.code() != grpc.StatusCode.UNIMPLEMENTED and not _OTHER_NAME.search(ended.details() or ""):
            return "the handshake fails"
    finally:
        server.stop(0).wait()
    return None


def _system_roots() -> bytes:
    bundle = ssl.get_default_verify_paths().cafile
    return b"\n" + Path(bundle).read_bytes() if bundle else b""
