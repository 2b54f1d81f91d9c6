"""Bounds how many requests of a web process work at once, however many threads it has.

A slot is the right to work, and comes with a database connection. A request that waits gives its
slot back meanwhile, so it costs a sleeping thread and nothing that other requests need.
"""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from django.db import DEFAULT_DB_ALIAS, connections
from django.db.backends.base.base import BaseDatabaseWrapper

from tieline.lock_waits import LockTimeout

# How long a request waits for a lock before it answers 503. Workers wait longer.
LOCK_PATIENCE_S = 20


class Slots:
    def __init__(self, count: int) -> None:
        # The last one used is taken first, so a quiet server opens few connections.
        self._free: queue.LifoQueue[BaseDatabaseWrapper] = queue.LifoQueue()
        self._own = threading.local()
        for _ in range(count):
            self._free.put(_shared_connection())

    def take(self) -> None:
        """Blocks until one is free, and makes its connection this thread's."""
        self._own.connection = connections[DEFAULT_DB_ALIAS] = self._free.get()

    def give_back(self) -> None:
        """Does nothing in a thread that holds none."""
        if connection := vars(self._own).pop("connection", None):
            del connections[DEFAULT_DB_ALIAS]
            self._free.put(connection)

    @contextmanager
    def given_back(self) -> Iterator[None]:
        if self._own.connection.in_atomic_block:
            raise RuntimeError("A request cannot wait inside a database transaction.")
        self.give_back()
        try:
            yield
        finally:
            self.take()
            # As at the start of a request: the server may have dropped it while it lay idle.
            self._own.connection.close_if_unusable_or_obsolete()


def _shared_connection() -> BaseDatabaseWrapper:
    """It connects when it is first used."""
    connection = connections.create_connection(DEFAULT_DB_ALIAS)
    connection.inc_thread_sharing()
    if connection.vendor == "sqlite":
        options = connection.settings_dict["OPTIONS"] | {"timeout": LOCK_PATIENCE_S}
        connection.settings_dict = connection.settings_dict | {"OPTIONS": options}
    else:
        connection.execute_wrappers.append(LockTimeout(LOCK_PATIENCE_S))
    return connection
