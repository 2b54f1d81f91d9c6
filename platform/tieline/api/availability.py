"""Tells a database that is busy or away from a fault in a query."""

import sqlite3

from django.db import Error, InterfaceError, OperationalError

_SQLITE_CODES = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_CANTOPEN)
_SQLSTATES = (
    "08",  # the connection failed
    "25006",  # the server is now a standby
    "25P03",  # it ended a silent transaction
    "40",  # a deadlock
    "53",  # it is out of connections, memory or disk
    "55P03",  # a lock was not given in time
    "57",  # it is stopping or starting, or cancelled the query
)


def is_database_unavailable(error: BaseException | None) -> bool:
    """Whether the same request may succeed later."""
    if not isinstance(error, Error):
        return False
    if code := getattr(error.__cause__, "sqlite_errorcode", None):
        # The low byte is the primary code.
        return code & 0xFF in _SQLITE_CODES
    if state := getattr(error.__cause__, "sqlstate", None):
        return bool(state.startswith(_SQLSTATES))
    # With no code, no server has answered.
    return isinstance(error, OperationalError | InterfaceError)
