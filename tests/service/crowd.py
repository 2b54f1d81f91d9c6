"""Many clients that wait at once, each on a bare socket."""

import json
import socket
from contextlib import closing
from http.client import HTTPResponse
from urllib.parse import urlsplit


def send_waiting(url, headers, path, body=None):
    """Sends a GET, or a POST of `body`, with `Prefer: wait`, and gives its open socket."""
    server, content = urlsplit(url), b"" if body is None else json.dumps(body).encode()
    fields = {"Host": server.netloc, "Prefer": "wait=120"} | headers
    if content:
        fields |= {"Content-Type": "application/json", "Content-Length": len(content)}
    lines = [f"{'POST' if content else 'GET'} /api/v1{path} HTTP/1.1"]
    lines += [f"{name}: {value}" for name, value in fields.items()]
    client = socket.create_connection((server.hostname, server.port), timeout=120)
    client.sendall("\r\n".join([*lines, "", ""]).encode() + content)
    return client


def answer_to(client):
    """The status and the body."""
    with client, closing(HTTPResponse(client)) as answer:
        answer.begin()
        return answer.status, json.load(answer)


def has_answer(client):
    client.setblocking(False)
    try:
        client.recv(1, socket.MSG_PEEK)
    except BlockingIOError:
        return False
    finally:
        client.settimeout(120)
    return True
