"""Where a webhook may lead. Any key picks the URL, and the server calls it from inside."""

import socket
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import NamedTuple
from urllib.parse import urlsplit

from django.conf import settings

_PORTS = {"http": 80, "https": 443}
_UNICAST_V6 = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")


class Refused(ValueError):
    """The message reads on from "the URL"."""


class Target(NamedTuple):
    is_secure: bool
    host: str
    port: int
    path: str


def is_allowed(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        # These forms carry an IPv4 address, which is where the packets end up.
        translated = IPv4Address(address.packed[-4:]) if address in _NAT64 else None
        address = address.ipv4_mapped or address.sixtofour or translated or address
    if any(address in network for network in settings.TIELINE_WEBHOOK_NETWORKS):
        return True
    is_unicast = address in _UNICAST_V6 if address.version == 6 else not address.is_multicast
    return is_unicast and address.is_global


def target_of(url: str) -> Target:
    """Checks all that can be told with no look-up."""
    if not all("!" <= character <= "~" for character in url):
        raise Refused("must be ASCII with no spaces; escape other characters")
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise Refused("has a malformed host or port") from None
    if parts.scheme not in _PORTS or not host or port == 0:
        raise Refused('must have a host, after "https://" or "http://"')
    if parts.username is not None:
        raise Refused("cannot hold a user name or password; verify the signature instead")
    if address := _written_address(host):
        _check([address])
    path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    return Target(parts.scheme == "https", host, port or _PORTS[parts.scheme], path)


def _written_address(host: str) -> str | None:
    if host.rstrip(".").rpartition(".")[2] == "localhost":
        return "127.0.0.1"
    try:
        # inet_aton also reads the short, octal and hexadecimal forms, as a resolver would.
        return str(ip_address(host if ":" in host else socket.inet_aton(host)))
    except (OSError, ValueError):
        return None


def resolve(target: Target) -> list[str]:
    """The checked addresses. Connect to these, since the name could give others next time."""
    found = socket.getaddrinfo(target.host, target.port, type=socket.SOCK_STREAM)
    addresses = [str(place[0]) for *_, place in found]
    _check(addresses)
    return addresses


def _check(addresses: list[str]) -> None:
    if not all(is_allowed(ip_address(address)) for address in addresses):
        raise Refused("leads to an internal address that TIELINE_WEBHOOK_NETWORKS does not allow")
