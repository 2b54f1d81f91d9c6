"""Turns `REDIS_URL` into Celery's settings, and refuses at start what could not be honoured.

No message repeats the URL, since it holds a password.
"""

import os
import ssl
from typing import Any, NamedTuple, NoReturn
from urllib.parse import SplitResult, parse_qsl, urlencode, urlsplit

from django.core.exceptions import ImproperlyConfigured

_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_DATABASE = ("db", "virtual_host")
# kombu reads these from the URL itself.
_PASSED_ON = ("credential_provider",)
_SOCKETS = ("unix", "redis+socket")
_OPTIONS = {
    "redis": (),
    "rediss": (*_FILES, "ssl_cert_reqs", "ssl_check_hostname"),
    "sentinel": ("master_name", "sentinel_password"),
    **dict.fromkeys(_SOCKETS, ()),
}
_CERTIFICATE_RULES = {
    "required": ssl.CERT_REQUIRED,
    "optional": ssl.CERT_OPTIONAL,
    "none": ssl.CERT_NONE,
}
# Without these, publishing to a frozen or absent broker would hold up the request.
_TIMEOUTS = {"socket_timeout": 3, "socket_connect_timeout": 1}


class Broker(NamedTuple):
    url: str
    transport_options: dict[str, Any]
    tls: dict[str, Any] | None


def _refuse(fault: str) -> NoReturn:
    raise ImproperlyConfigured(f"REDIS_URL {fault}.") from None


def read_broker(text: str) -> Broker:
    """`text` is one URL, or several with `;` between them, which share their options."""
    servers = [_split(part) for part in text.strip().split(";") if part]
    if len(schemes := {server.scheme for server in servers}) != 1:
        _refuse("must list servers of one scheme")
    scheme = schemes.pop()
    options = dict(pair for s in servers for pair in parse_qsl(s.query, keep_blank_values=True))
    if unknown := sorted(options.keys() - {*_OPTIONS[scheme], *_DATABASE, *_PASSED_ON}):
        known = ", ".join(("db", *_OPTIONS[scheme]))
        _refuse(f'has the option "{unknown[0]}", but {scheme}:// takes only {known}')
    database = _database(servers, options)
    transport: dict[str, Any] = _TIMEOUTS | {"max_retries": 0}
    if scheme == "sentinel":
        transport |= _sentinel(options)
    url = ";".join(_for_kombu(server, database, options) for server in servers)
    return Broker(url, transport, _tls(options) if scheme == "rediss" else None)


def _split(text: str) -> SplitResult:
    try:
        server = urlsplit(text)
        _ = server.port
    except ValueError:
        _refuse("has no valid host and port; percent-encode any / ? # ; in its password")
    if server.scheme not in _OPTIONS:
        _refuse("must begin with redis://, rediss://, sentinel:// or unix://")
    return server


def _database(servers: list[SplitResult], options: dict[str, str]) -> int:
    paths = [server.path.strip("/") for server in servers if server.scheme not in _SOCKETS]
    named = {*paths, *(options.get(name, "") for name in _DATABASE)} - {""}
    if len(named) > 1 or not all(number.isdecimal() for number in named):
        _refuse("must name one database, by its number")
    return int(named.pop()) if named else 0


def _for_kombu(server: SplitResult, database: int, options: dict[str, str]) -> str:
    query = {name: options[name] for name in _PASSED_ON if name in options}
    if server.scheme in _SOCKETS:
        address = f"redis+socket://{server.netloc}{server.path}"
        query |= {"virtual_host": str(database)} if database else {}
    else:
        address = f"{server.scheme}://{server.netloc}/{database}"
    return f"{address}?{urlencode(query)}" if query else address


def _sentinel(options: dict[str, str]) -> dict[str, Any]:
    if not options.get("master_name"):
        _refuse("must end with ?master_name=NAME, the name under which the sentinels know Redis")
    login = {"password": options.get("sentinel_password")}
    return {"master_name": options["master_name"], "sentinel_kwargs": _TIMEOUTS | login}


def _tls(options: dict[str, str]) -> dict[str, Any]:
    """Left to itself, kombu takes any certificate."""
    files = {name: options[name] for name in _FILES if name in options}
    for name, path in files.items():
        if not os.path.isfile(path) or not os.access(path, os.R_OK):
            _refuse(f'has {name}="{path}", which is no readable file')
    rule = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if rule not in _CERTIFICATE_RULES:
        _refuse(f"must have one of {', '.join(_CERTIFICATE_RULES)} as ssl_cert_reqs")
    checks_name = rule != "none" and options.get("ssl_check_hostname", "").lower() != "false"
    return files | {"ssl_cert_reqs": _CERTIFICATE_RULES[rule], "ssl_check_hostname": checks_name}
