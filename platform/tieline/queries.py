"""Cheap forms of the statements that every booking makes.

The ORM takes several times longer to build a small statement than the database takes to run it.
So a `compiled` query is built once and then only given its values, and `insert` and `update` send
their rows as they are. `prepared.py` spares PostgreSQL the planning too.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import islice, repeat
from operator import attrgetter
from typing import Any, ParamSpec, TypeVar, get_type_hints
from uuid import UUID

from django.db import DEFAULT_DB_ALIAS, connections, models
from django.db.models.query import (
    FlatValuesListIterable,
    ModelIterable,
    get_related_populators,
)
from django.db.models.sql import UpdateQuery
from django.db.transaction import TransactionManagementError, atomic, mark_for_rollback_on_error
from pydantic_core import to_json

from .prepared import Recurring, Varying

P = ParamSpec("P")
Row = TypeVar("Row")

_FIELDS: dict[Any, Any] = {
    bool: models.BooleanField,
    int: models.BigIntegerField,
    float: models.FloatField,
    str: models.TextField,
    datetime: models.DateTimeField,
    timedelta: models.DurationField,
    UUID: models.UUIDField,
    list[str]: models.JSONField,
}
# Even, so that both sides of a charge go in one INSERT, which PostgreSQL requires to balance.
_ROWS_PER_STATEMENT = 2000


class _Argument(models.Expression):
    """Stands for one of a query's arguments while it is built."""

    def __init__(self, name: str, kind: Any) -> None:
        super().__init__(_FIELDS[kind]())
        self.name, self._is_list = name, kind == list[str]

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, Any]:
        if not self._is_list:
            return "%s", [self]
        if connection.vendor == "sqlite":
            return "(SELECT value FROM json_each(%s))", [self]
        return "(SELECT unnest(%s::text[]))", [self]

    def varying(self, connection: Any) -> Varying:
        return Varying("text[]" if self._is_list else str(self.output_field.db_type(connection)))

    def prepared(self, value: Any, connection: Any) -> Any:
        if self._is_list and connection.vendor != "sqlite":
            return value
        return self.output_field.get_db_prep_value(value, connection)


class _Statement:
    """What `build` gives for stand-ins of its arguments, as SQL."""

    def __init__(self, build: Callable[..., Any], query_of: Callable[[Any], Any]) -> None:
        kinds = get_type_hints(build)
        self._names = build.__code__.co_varnames[: build.__code__.co_argcount]
        self.built = build(*(_Argument(name, kinds[name]) for name in self._names))
        self.compiler = query_of(self.built).get_compiler(DEFAULT_DB_ALIAS)
        sql, params = self.compiler.as_sql()
        self._arguments = [one for one in params if isinstance(one, _Argument)]
        connection = self.compiler.connection
        self._recurring = Recurring(
            sql, [one.varying(connection) if isinstance(one, _Argument) else one for one in params]
        )

    def run(
        self, args: Sequence[Any], kwargs: Mapping[str, Any], read: Callable[[Any], Row]
    ) -> Row:
        connection = connections[DEFAULT_DB_ALIAS]
        is_locking = self.compiler.query.select_for_update and connection.vendor != "sqlite"
        if is_locking and connection.get_autocommit():
            raise TransactionManagementError("A row can be locked only in a database transaction.")
        given = dict(zip(self._names, args, strict=False), **kwargs)
        values = [one.prepared(given[one.name], connection) for one in self._arguments]
        with connection.cursor() as cursor:
            self._recurring.execute(cursor, values)
            return read(cursor)


def compiled(build: Callable[P, models.QuerySet[Any, Row]]) -> Callable[P, list[Row]]:
    """Makes a function that gives the rows of a queryset: models, or those of `values_list`.

    `build` runs once, with stand-ins. So it may only hand its arguments on to the ORM, and must
    read nothing else that changes, such as a setting or the time. A list is for `__in`.
    """

    @functools.cache
    def ready() -> tuple[_Statement, Callable[[Any], list[Row]]]:
        statement = _Statement(build, lambda rows: rows.query)
        return statement, _reader(statement.built, statement.compiler)

    @functools.wraps(build)
    def rows(*args: P.args, **kwargs: P.kwargs) -> list[Row]:
        statement, read = ready()
        return statement.run(args, kwargs, read)

    return rows


def _reader(queryset: Any, compiler: Any) -> Callable[[Any], list[Any]]:
    columns = [column for column, *_ in compiler.select]
    converters = compiler.get_converters(columns)
    make: Callable[[Any], Any] = tuple
    if queryset._iterable_class is FlatValuesListIterable:
        make = lambda row: row[0]  # noqa: E731
    elif queryset._iterable_class is ModelIterable:
        own = compiler.klass_info["select_fields"]
        names = [columns[at].target.attname for at in own]
        selected = (compiler.klass_info, compiler.select, DEFAULT_DB_ALIAS)
        related = get_related_populators(*selected)  # type: ignore[call-arg]

        def make(row: Any) -> Any:
            instance = queryset.model.from_db(DEFAULT_DB_ALIAS, names, row[own[0] : own[-1] + 1])
            for one in related:
                one.populate(row, instance)
            return instance

    return lambda cursor: list(map(make, compiler.apply_converters(cursor.fetchall(), converters)))


def compiled_update(
    build: Callable[P, tuple[models.QuerySet[Any], dict[str, Any]]],
) -> Callable[P, int]:
    """Like `compiled`, for some rows of one table and what to set. It gives how many there were."""

    def query_of(built: Any) -> UpdateQuery:
        query: UpdateQuery = built[0].query.chain(UpdateQuery)
        query.add_update_values(built[1])
        return query

    ready = functools.cache(lambda: _Statement(build, query_of))

    @functools.wraps(build)
    def count(*args: P.args, **kwargs: P.kwargs) -> int:
        with mark_for_rollback_on_error():
            return ready().run(args, kwargs, lambda cursor: int(cursor.rowcount))

    return count


def insert(
    rows: Sequence[models.Model],
    *,
    unique: Sequence[str] = (),
    overwrite: Sequence[str] = (),
) -> None:
    """Stores new rows of one model in order, and sets their ids.

    Where a stored row has the same `unique` fields, it takes the `overwrite` fields and keeps the
    rest; no ids are set then. A row that another refers to must have its id when it is assigned.
    """
    if not rows:
        return
    connection, model = connections[DEFAULT_DB_ALIAS], type(rows[0])
    if connection.vendor == "sqlite":
        conflicts: dict[str, Any] = {"ignore_conflicts": bool(unique)}
        if overwrite:
            conflicts = {"update_conflicts": True, "unique_fields": unique}
        model._default_manager.bulk_create(rows, update_fields=overwrite or None, **conflicts)
        return
    fields = [field for field in model._meta.concrete_fields if field is not model._meta.auto_field]
    for field in fields:
        if getattr(field, "auto_now_add", False):
            for row in rows:
                field.pre_save(row, True)
    names = tuple(field.attname for field in fields)
    sql = _insertion(model, names, tuple(unique), tuple(overwrite), connection.vendor)
    sql += "" if unique else f' RETURNING "{model._meta.pk.column}"'
    with atomic(savepoint=False), connection.cursor() as cursor:
        for some in _batches(rows):
            _execute(cursor, sql, [_as_json(map(attrgetter(*names), some), fields)])
            for row, (pk,) in zip(some, () if unique else cursor.fetchall(), strict=not unique):
                row.pk, row._state.adding, row._state.db = pk, False, DEFAULT_DB_ALIAS


def insert_values(
    model: type[models.Model],
    names: Sequence[str],
    rows: Iterable[Sequence[Any]],
    *,
    unique: Sequence[str] = (),
    overwrite: Sequence[str] = (),
) -> None:
    """Like `insert`, for the values of the named fields. The other fields get no defaults.

    For many rows, making a model instance of each would take most of the time.
    """
    connection, fields = connections[DEFAULT_DB_ALIAS], _fields(model, names)
    sql = _insertion(model, tuple(names), tuple(unique), tuple(overwrite), connection.vendor)
    with atomic(savepoint=False), connection.cursor() as cursor:
        for some in _batches(rows):
            if connection.vendor == "sqlite":
                columns = map(_for_sqlite, zip(*some, strict=True), fields, repeat(connection))
                cursor.executemany(sql, list(zip(*columns, strict=True)))
            else:
                _execute(cursor, sql, [_as_json(some, fields)])


def _execute(cursor: Any, sql: str, values: Sequence[Any]) -> None:
    _recurring(sql, len(values)).execute(cursor, values)


@functools.cache
def _recurring(sql: str, params: int) -> Recurring:
    return Recurring(sql, [Varying()] * params)


def _batches(rows: Iterable[Row]) -> Iterator[list[Row]]:
    left = iter(rows)
    while some := list(islice(left, _ROWS_PER_STATEMENT)):
        yield some


def _for_sqlite(values: Iterable[Any], field: Any, connection: Any) -> Iterable[Any]:
    prepare = functools.partial(field.get_db_prep_save, connection=connection)
    if isinstance(field, models.DateTimeField | models.UUIDField):
        return map(functools.cache(prepare), values)
    return map(prepare, values) if isinstance(field, models.JSONField) else values


def _fields(model: Any, names: Sequence[str]) -> list[Any]:
    return [model._meta.get_field(name) for name in names]


def _listed(fields: Sequence[Any], form: str = "{0}") -> str:
    return ", ".join(form.format(f'"{field.column}"') for field in fields)


@functools.cache
def _insertion(
    model: Any, names: Sequence[str], unique: Sequence[str], overwrite: Sequence[str], vendor: str
) -> str:
    fields = _fields(model, names)
    source = f"SELECT {_listed(fields)} FROM {_rows_from_json(model)}"
    if vendor == "sqlite":
        source = f"VALUES ({_listed(fields, '%s')})"
    sql = f'INSERT INTO "{model._meta.db_table}" ({_listed(fields)}) {source}'
    if not unique:
        return sql
    changes = _listed(_fields(model, overwrite), "{0} = EXCLUDED.{0}")
    action = f"UPDATE SET {changes}" if overwrite else "NOTHING"
    return f"{sql} ON CONFLICT ({_listed(_fields(model, unique))}) DO {action}"


def _rows_from_json(model: Any) -> str:
    """On PostgreSQL all rows travel as one value, since the driver is slow over many."""
    return f'json_populate_recordset(NULL::"{model._meta.db_table}", %s)'


def _as_json(rows: Iterable[Sequence[Any]], fields: Sequence[Any]) -> str:
    columns = [field.column for field in fields]
    records = [dict(zip(columns, row, strict=True)) for row in rows]
    for column in (field.column for field in fields if isinstance(field, models.BinaryField)):
        for record in records:
            if record[column] is not None:
                record[column] = rf"\x{record[column].hex()}"
    return to_json(records, inf_nan_mode="strings").decode()


def update(rows: Sequence[models.Model], *names: str) -> None:
    """Stores some fields of rows of one model that are stored already."""
    if not rows:
        return
    connection, model = connections[DEFAULT_DB_ALIAS], type(rows[0])
    table, fields, key = model._meta.db_table, _fields(model, names), model._meta.pk
    with atomic(savepoint=False), connection.cursor() as cursor:
        if connection.vendor == "sqlite" or len(rows) == 1:
            sql = f'UPDATE "{table}" SET {_listed(fields, "{0} = %s")} WHERE "{key.column}" = %s'
            values = [
                [f.get_db_prep_save(getattr(row, f.attname), connection) for f in (*fields, key)]
                for row in rows
            ]
            if len(rows) == 1:
                _execute(cursor, sql, values[0])
            else:
                cursor.executemany(sql, values)
            return
        # The list of ids makes the planner use their index, however small it thinks the table.
        sql = (
            f'UPDATE "{table}" kept SET {_listed(fields, "{0} = sent.{0}")} '
            f"FROM {_rows_from_json(model)} sent "
            f'WHERE kept."{key.column}" = sent."{key.column}" AND kept."{key.column}" = ANY(%s)'
        )
        values_of = attrgetter(*(field.attname for field in (*fields, key)))
        for some in _batches(rows):
            sent = _as_json(map(values_of, some), [*fields, key])
            cursor.execute(sql, [sent, [row.pk for row in some]])
