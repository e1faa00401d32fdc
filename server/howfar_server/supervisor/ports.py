"""Claiming the ports that the workers share."""

from __future__ import annotations

import errno
import ipaddress
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from howfar_model.errors import InvalidInputError
from howfar_server.settings import OFF, Address


@contextmanager
def reserved(listen: str, option: str = "--listen") -> Iterator[list[Address]]:
    """Hold the port on every address of the host, and give those addresses in numbers."""
    if listen == OFF:
        yield []
        return
    host, port = Address.parse(listen, option)
    addresses: list[Address] = []
    with ExitStack() as held:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            for family, number in dict.fromkeys((each[0], str(each[4][0])) for each in found):
                try:
                    port = held.enter_context(_hold(family, Address(number, port))).getsockname()[1]
                    addresses.append(Address(number, port))
                except OSError as error:
                    # localhost may name ::1 on a machine without IPv6.
                    if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                        raise
            if not addresses:
                raise OSError(errno.EADDRNOTAVAIL, "this machine has no such address")
        except (OSError, UnicodeError) as error:
            raise cannot_listen(listen, option, error) from None
        yield addresses


def _hold(family: socket.AddressFamily, address: Address) -> socket.socket:
    """Workers share the port by SO_REUSEPORT, which would let them share it with a stranger too.

    So a probe without that option goes first. The socket that is then held fails any later server's probe.
    """
    with socket.socket(family) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(address)
        bound = probe.getsockname()
    holder = socket.socket(family)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    try:
        holder.bind(bound)
    except OSError:  # another program's closed connections linger on the port
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(bound)
    return holder


def as_given(listen: str, addresses: list[Address]) -> str:
    """The host as the operator wrote it, with the port that it got."""
    return str(Address.parse(listen, "")._replace(port=addresses[0].port))


def is_public(addresses: list[Address]) -> bool:
    return not all(ipaddress.ip_address(address.host).is_loopback for address in addresses)


def cannot_listen(address: str, option: str, error: Exception) -> InvalidInputError:
    cause = str(getattr(error, "strerror", None) or error).lower()
    return InvalidInputError(f"cannot listen on {address}: {cause}. Choose another address with {option}.")
