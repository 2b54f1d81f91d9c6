"""What the database itself enforces: records never change, and every entry adds up to zero.

SQLite drops a table's triggers when a migration remakes it. So a migration that alters one of
these tables must end with `RunPython(install)`, and one that rewrites rows must begin with
`RunPython(remove)`.
"""

from collections.abc import Iterator
from typing import Any

from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

# Each table, and its unique keys besides the id.
APPEND_ONLY: dict[str, list[tuple[str, ...]]] = {
    "settlement_entry": [("reverses_id",)],
    "settlement_posting": [],
    "settlement_settlement": [("entry_id",)],
    "settlement_delivery": [("case_id", "name", "period", "round")],
    "settlement_statement": [("case_id", "market", "number")],
    "settlement_position": [("statement_id", "counterparty")],
    "settlement_line": [("position_id", "kind", "late")],
    "settlement_payment": [("reverses_id",)],
    "settlement_bankmatch": [("payment_id",)],
}
_POSTINGS = "settlement_posting"

# SQLite has no deferred triggers, but it has deferred foreign keys. An entry has a row here while
# its postings do not add up to zero, and that row refers to nothing, so the commit would fail.
_SQLITE_HELPERS = [
    """CREATE TABLE IF NOT EXISTS settlement_unbalanced (
        entry_id integer PRIMARY KEY,
        minor integer NOT NULL,
        never integer NOT NULL DEFAULT -1
            REFERENCES settlement_unbalanced (entry_id) DEFERRABLE INITIALLY DEFERRED
    )"""
]
_SQLITE_BALANCE = f"""AFTER INSERT ON {_POSTINGS} BEGIN
    INSERT INTO settlement_unbalanced (entry_id, minor) VALUES (NEW.entry_id, NEW.amount_minor)
        ON CONFLICT (entry_id) DO UPDATE SET minor = minor + excluded.minor;
    DELETE FROM settlement_unbalanced WHERE entry_id = NEW.entry_id AND minor = 0;
END"""

# Each INSERT must balance by itself. A check at commit would have to fire once per row.
_POSTGRESQL_HELPERS = [
    """CREATE OR REPLACE FUNCTION settlement_refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        RAISE integrity_constraint_violation USING MESSAGE = TG_TABLE_NAME || ' is append-only';
    END $$""",
    """CREATE OR REPLACE FUNCTION settlement_balance() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF EXISTS (SELECT FROM added GROUP BY entry_id HAVING sum(amount_minor) <> 0) THEN
            RAISE check_violation USING MESSAGE = 'the postings of an entry must add up to zero';
        END IF;
        RETURN NULL;
    END $$""",
]
_POSTGRESQL_BALANCE = f"""AFTER INSERT ON {_POSTINGS} REFERENCING NEW TABLE AS added
    FOR EACH STATEMENT EXECUTE FUNCTION settlement_balance()"""


def _triggers(connection: BaseDatabaseWrapper) -> Iterator[tuple[str, str, str]]:
    """The table, name and definition of each, for the tables that migrations have made so far."""
    vendor, tables = connection.vendor, connection.introspection.table_names()
    for table, keys in APPEND_ONLY.items():
        if table not in tables:
            continue
        if vendor == "sqlite":
            refuse = f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
            yield table, f"{table}_no_update", f"BEFORE UPDATE ON {table} {refuse}"
            yield table, f"{table}_no_delete", f"BEFORE DELETE ON {table} {refuse}"
            # INSERT OR REPLACE deletes the row in its way without firing the trigger above.
            known = _columns(connection, table)
            same = (
                " AND ".join(f"{c} = NEW.{c}" for c in key if c in known)
                for key in [("id",), *keys]
            )
            taken = " OR ".join(f"EXISTS (SELECT 1 FROM {table} WHERE {one})" for one in same)
            yield table, f"{table}_no_replace", f"BEFORE INSERT ON {table} WHEN {taken} {refuse}"
        else:
            refuse = "FOR EACH STATEMENT EXECUTE FUNCTION settlement_refuse()"
            changes = "UPDATE OR DELETE OR TRUNCATE"
            yield table, f"{table}_no_change", f"BEFORE {changes} ON {table} {refuse}"
    balance = _SQLITE_BALANCE if vendor == "sqlite" else _POSTGRESQL_BALANCE
    yield _POSTINGS, f"{_POSTINGS}_balances", balance


def _columns(connection: BaseDatabaseWrapper, table: str) -> set[str]:
    with connection.cursor() as cursor:
        return {one.name for one in connection.introspection.get_table_description(cursor, table)}


def remove(apps: Any, editor: BaseDatabaseSchemaEditor) -> None:
    for table, name, _ in _triggers(editor.connection):
        where = "" if editor.connection.vendor == "sqlite" else f" ON {table}"
        editor.execute(f"DROP TRIGGER IF EXISTS {name}{where}", None)


def install(apps: Any, editor: BaseDatabaseSchemaEditor) -> None:
    remove(apps, editor)
    vendor = editor.connection.vendor
    for helper in _SQLITE_HELPERS if vendor == "sqlite" else _POSTGRESQL_HELPERS:
        editor.execute(helper, None)
    for _, name, definition in _triggers(editor.connection):
        editor.execute(f"CREATE TRIGGER {name} {definition}", None)


def missing(connection: BaseDatabaseWrapper) -> list[str]:
    """The names of the triggers that are gone or switched off."""
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT name FROM sqlite_master WHERE type = 'trigger'"
            if connection.vendor == "sqlite"
            else "SELECT tgname FROM pg_trigger WHERE tgenabled IN ('O', 'A')"
        )
        standing = {name for (name,) in cursor.fetchall()}
    return [name for _, name, _ in _triggers(connection) if name not in standing]
