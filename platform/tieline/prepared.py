"""Has PostgreSQL plan a recurring statement once per session, which halves its work on a booking.

Behind a pooler, sessions change hands, so nothing is prepared there. A pooler is known by the
process id that it makes up for each client.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from psycopg import ClientCursor
from psycopg.sql import quote

# For each session, the name of each statement. None if it is not ours alone.
_names: WeakKeyDictionary[Any, dict["Recurring", str] | None] = WeakKeyDictionary()
_numbers = itertools.count()


@dataclass(frozen=True)
class Varying:
    """A parameter that differs from run to run. By default, PostgreSQL infers its type."""

    sql_type: str = "unknown"


@dataclass(frozen=True, eq=False)
class Recurring:
    """A statement with `%s` for its parameters. Make it once, and keep it."""

    sql: str
    params: Sequence[Any]
    """Each is `Varying`, or a constant. The planner needs those to choose a partial index."""

    def execute(self, cursor: Any, values: Sequence[Any]) -> None:
        """Runs it on a Django cursor, with a value for each parameter that varies."""
        if (names := _names_in_session(cursor)) is None:
            given = iter(values)
            cursor.execute(self.sql, [next(given) if _varies(p) else p for p in self.params])
            return
        arguments = f"({', '.join(['%s'] * len(values))})" if values else ""
        if name := names.get(self):
            cursor.execute(f"EXECUTE {name}{arguments}", values)
            return
        # An error would leave open whether it was prepared, so each try takes a new name.
        name = f"tieline_{next(_numbers)}"
        preparation = self._preparation(name, cursor.cursor).replace("%", "%%")
        cursor.execute(f"{preparation}; EXECUTE {name}{arguments}", values)
        cursor.cursor.nextset()
        names[self] = name

    def _preparation(self, name: str, driver: Any) -> str:
        types, number = [p.sql_type for p in self.params if _varies(p)], itertools.count(1)
        filled = tuple(f"${next(number)}" if _varies(p) else quote(p, driver) for p in self.params)
        declared = f"({', '.join(types)})" if types else ""
        return f"PREPARE {name}{declared} AS {self.sql % filled}"


def _varies(param: Any) -> bool:
    return isinstance(param, Varying)


def _names_in_session(cursor: Any) -> dict[Recurring, str] | None:
    # EXECUTE takes its values as text, which only this kind of cursor sends.
    if not isinstance(driver := cursor.cursor, ClientCursor):
        return None
    session = driver.connection
    if session not in _names:
        cursor.execute("SELECT pg_backend_pid()")
        _names[session] = {} if cursor.fetchone()[0] == session.info.backend_pid else None
    return _names[session]
