"""One signed POST, as Standard Webhooks describes it.

`http.client` runs on a socket that we connect, so no proxy, redirect or second look-up can lead
it past the check of the address.
"""

import base64
import functools
import hmac
import secrets
import socket
import ssl
import threading
import time
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection, HTTPSConnection
from typing import NamedTuple

from django.conf import settings

from .addresses import Target, resolve, target_of

_PREFIX = "whsec_"
_MOST_ADDRESSES = 4


class Answer(NamedTuple):
    status: int
    retry_after: str | None


def new_secret() -> str:
    return _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def _headers(secret: str, message_id: str, body: bytes) -> dict[str, str]:
    now = str(int(time.time()))
    signed = f"{message_id}.{now}.".encode() + body
    signature = hmac.digest(base64.b64decode(secret.removeprefix(_PREFIX)), signed, "sha256")
    return {
        "Content-Type": "application/json",
        "User-Agent": "Tieline",
        "Connection": "close",
        "webhook-id": message_id,
        "webhook-timestamp": now,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }


@functools.cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


def send(url: str, secret: str, message_id: str, body: bytes) -> Answer:
    """The answer's body is never read. Raises OSError, HTTPException or Refused."""
    target = target_of(url)
    with ExitStack() as stack:
        link = stack.enter_context(_connect(target))
        # A socket's timeout is per read, which a receiver that drips bytes would never reach.
        handle = stack.enter_context(link.dup())
        deadline = threading.Timer(settings.TIELINE_WEBHOOK_TIMEOUT_S, _cut, [handle])
        deadline.start()
        stack.callback(deadline.cancel)
        if target.is_secure:
            link = stack.enter_context(_tls().wrap_socket(link, server_hostname=target.host))
            http: HTTPConnection = HTTPSConnection(target.host, target.port, context=_tls())
        else:
            http = HTTPConnection(target.host, target.port)
        http.sock = link
        http.request("POST", target.path, body, _headers(secret, message_id, body))
        answer = stack.enter_context(closing(http.getresponse()))
        return Answer(answer.status, answer.getheader("Retry-After"))


def _connect(target: Target) -> socket.socket:
    *others, last = resolve(target)[:_MOST_ADDRESSES]
    timeout_s = settings.TIELINE_WEBHOOK_TIMEOUT_S / (len(others) + 1)
    for address in others:
        with suppress(OSError):
            return _open(address, target.port, timeout_s)
    return _open(last, target.port, timeout_s)


def _open(address: str, port: int, timeout_s: float) -> socket.socket:
    with ExitStack() as stack:
        link = stack.enter_context(
            socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
        )
        link.settimeout(timeout_s)
        link.connect((address, port))
        link.settimeout(settings.TIELINE_WEBHOOK_TIMEOUT_S)
        stack.pop_all()
        return link


def _cut(link: socket.socket) -> None:
    with suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)
