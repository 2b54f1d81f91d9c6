"""A stand-in for the network, so that no test can look up a name or reach another host."""

import socket
from ipaddress import ip_address

from django.conf import settings


class Network:
    """Only `names` resolve, and only `open` can be connected to. Every try is noted."""

    def __init__(self, monkeypatch):
        self.names, self.open = {}, set()
        self.lookups, self.connections = [], []
        connect, look_up = socket.socket.connect, socket.getaddrinfo

        def fake_look_up(host, port, *args, **kwargs):
            if host and host == settings.DATABASES["default"].get("HOST"):
                return look_up(host, port, *args, **kwargs)
            self.lookups.append(host)
            if host not in self.names:
                raise socket.gaierror(socket.EAI_NONAME, "no such name")
            assert all(ip_address(address).is_loopback for address in self.names[host])
            return [(0, socket.SOCK_STREAM, 0, "", (one, port)) for one in self.names[host]]

        def fenced_connect(link, address):
            self.connections.append(address)
            if address not in self.open:
                raise ConnectionRefusedError
            connect(link, address)

        monkeypatch.setattr(socket, "getaddrinfo", fake_look_up)
        monkeypatch.setattr(socket.socket, "connect", fenced_connect)
