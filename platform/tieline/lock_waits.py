"""Limits how long a statement waits for a lock of PostgreSQL's, which by itself waits for ever.

The limit is set anew in each database transaction. One on the session would pass to other clients
behind a pooler such as PgBouncer.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from django.db.transaction import atomic
from psycopg import ClientCursor
from psycopg.pq import TransactionStatus


@dataclass(frozen=True)
class LockTimeout:
    """An execute wrapper for a Django connection."""

    seconds: float

    def __call__(
        self,
        execute: Callable[..., Any],
        sql: str,
        params: Any,
        many: bool,
        context: dict[str, Any],
    ) -> Any:
        connection, cursor = context["connection"], context["cursor"].cursor
        if (
            connection.vendor != "postgresql"
            or connection.connection.info.transaction_status != TransactionStatus.IDLE
        ):
            return execute(sql, params, many, context)
        limit = f"SET LOCAL lock_timeout = {round(self.seconds * 1000)}"
        if isinstance(cursor, ClientCursor) and not many:
            # Statements that are sent together share a transaction and a round trip.
            result = execute(f"{limit}; {sql}", params, many, context)
            cursor.nextset()
            return result
        if sql.startswith("BEGIN"):
            result = execute(sql, params, many, context)
            connection.connection.execute(limit)
            return result
        with nullcontext() if connection.in_atomic_block else atomic():
            connection.connection.execute(limit)
            return execute(sql, params, many, context)
