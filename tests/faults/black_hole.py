"""A link on loopback that can lose every packet, as a pulled cable does."""

import ctypes
import selectors
import socket
import struct
import threading
from contextlib import suppress

_SO_ATTACH_FILTER, _SO_DETACH_FILTER = 26, 27
# Linux's socket filter of one instruction, "return 0". A packet is dropped before TCP sees it, so
# it is never acknowledged, which a relay that merely stops reading would still do.
_DROP_ALL = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))


class Link(threading.Thread):
    """Relays `port` to the port that it is given."""

    def __init__(self, target_port):
        super().__init__(daemon=True)
        self._target, self._is_open = ("127.0.0.1", target_port), True
        self._door = socket.create_server(("127.0.0.1", 0))
        self.port = self._door.getsockname()[1]
        self._near_ends, self._selector = [self._door], selectors.DefaultSelector()
        self._selector.register(self._door, selectors.EVENT_READ)

    def cut(self):
        program = struct.pack("HP", 1, ctypes.addressof(_DROP_ALL))
        self._set(_SO_ATTACH_FILTER, program)

    def mend(self):
        self._set(_SO_DETACH_FILTER, 0)

    def _set(self, option, value):
        for end in list(self._near_ends):
            with suppress(OSError):
                end.setsockopt(socket.SOL_SOCKET, option, value)

    def run(self):
        while self._is_open:
            for ready, _ in self._selector.select(0.1):
                if ready.fileobj is self._door:
                    self._accept()
                elif ready.fileobj.fileno() >= 0:
                    self._relay(ready.fileobj, ready.data)

    def _accept(self):
        near, far = self._door.accept()[0], socket.create_connection(self._target)
        self._near_ends.append(near)
        self._selector.register(near, selectors.EVENT_READ, far)
        self._selector.register(far, selectors.EVENT_READ, near)

    def _relay(self, source, sink):
        with suppress(OSError):
            if data := source.recv(2**16):
                sink.sendall(data)
                return
        for end in (source, sink):
            self._selector.unregister(end)
            end.close()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self._is_open = False
        self.join()
        for entry in list(self._selector.get_map().values()):
            entry.fileobj.close()
        self._selector.close()
