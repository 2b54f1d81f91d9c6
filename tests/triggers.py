"""Lifts the ledger's triggers in a test database, to empty it or to damage it on purpose."""

from contextlib import contextmanager


@contextmanager
def triggers_lifted(connection):
    """Puts back exactly those that stood, so a trigger that a migration lost stays lost."""
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'")
            pairs = [(f"DROP TRIGGER {name}", sql) for name, sql in cursor.fetchall()]
        else:
            cursor.execute(
                "SELECT DISTINCT tgrelid::regclass::text FROM pg_trigger WHERE NOT tgisinternal"
            )
            pairs = [
                tuple(f"ALTER TABLE {table} {verb} TRIGGER USER" for verb in ("DISABLE", "ENABLE"))
                for (table,) in cursor.fetchall()
            ]
    _run(connection, [lift for lift, _ in pairs])
    try:
        yield
    finally:
        _run(connection, [restore for _, restore in pairs])


def _run(connection, statements):
    from django.db.transaction import atomic

    with atomic(connection.alias), connection.cursor() as cursor:
        for statement in statements:
            cursor.execute(statement)
