"""Turns `DATABASE_URL` into Django's settings, and refuses at start what could not be honoured."""

from typing import Any

import dj_database_url
from django.core.exceptions import ImproperlyConfigured

from tieline.home import home

_SQLITE, _POSTGRESQL = "django.db.backends.sqlite3", "django.db.backends.postgresql"
# SQLite ignores row locks; taking its one write lock at BEGIN serves in their place.
_SQLITE_OPTIONS = {
    "transaction_mode": "IMMEDIATE",
    "timeout": 120,
    "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL",
}
# A server that vanishes without a word must not hold a process for ever. Keepalives notice that
# while an answer is awaited, and `tcp_user_timeout` (ms) while a query is still unacknowledged.
_POSTGRESQL_OPTIONS = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 20_000,
}
_DJANGOS_OPTIONS = ("assume_role", "isolation_level", "prepare_threshold", "server_side_binding")


def read_database(url: str) -> dict[str, Any]:
    """An empty `url` stands for SQLite in the home folder."""
    database: dict[str, Any] = (
        _parse(url) if url else {"ENGINE": _SQLITE, "NAME": home() / "tieline.sqlite3"}
    )
    if database["ENGINE"] == _SQLITE:
        options = dict(_SQLITE_OPTIONS)
    else:
        options = _POSTGRESQL_OPTIONS | _checked(database.get("OPTIONS", {}))
    return database | {
        "OPTIONS": options,
        "CONN_MAX_AGE": 60,
        "CONN_HEALTH_CHECKS": True,
        # Such a cursor lives in the session, which a pooler may swap between two fetches.
        "DISABLE_SERVER_SIDE_CURSORS": True,
    }


def _parse(url: str) -> dict[str, Any]:
    try:
        database = dict(dj_database_url.parse(url))
    except ValueError:
        database = {}
    if database.get("ENGINE") not in (_SQLITE, _POSTGRESQL):
        raise ImproperlyConfigured(
            "DATABASE_URL must read postgres://user:password@host:port/name or sqlite:///path. "
            "Percent-encode any / ? # in its password."
        )
    return database


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    from psycopg.pq import Conninfo

    known = {*_DJANGOS_OPTIONS, *(option.keyword.decode() for option in Conninfo.get_defaults())}
    if unknown := sorted(options.keys() - known):
        raise ImproperlyConfigured(f'DATABASE_URL has "{unknown[0]}", which is no libpq option.')
    return options
