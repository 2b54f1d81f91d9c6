"""Keeps the list profiles of markets, tie lines and participants beside the definition.

The definition and the parts' rows hold an empty list in place of each, and its values lie in rows
like those of a series. A definition of the first release holds its lists itself until it changes.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import tieline_solvers as solvers
from tieline_solvers.host import CASE_TABLES, PROFILES
from tieline_solvers.model import Series

from . import series_rows
from .models import Case, SeriesRow

KINDS = {table: kind for kind, table in CASE_TABLES.items()}
_Data = dict[str, Any]


def lists_of(document: solvers.Case) -> list[Series]:
    """Each list profile, as a series over the document's horizon."""
    start = document.horizon.start
    return [
        Series.model_construct(kind=kind, element=part.id, field=field, start=start, values=values)  # type: ignore[arg-type]
        for kind, table in CASE_TABLES.items()
        for part in getattr(document, table)
        for field in PROFILES[kind]
        if isinstance(values := getattr(part, field), tuple) and values
    ]


def filled(document: solvers.Case, lists: Iterable[Series]) -> solvers.Case:
    """The document with the values of these series as its profiles."""
    given: dict[str, dict[str, _Data]] = defaultdict(lambda: defaultdict(dict))
    for one in lists:
        given[CASE_TABLES[one.kind]][one.element][one.field] = one.values
    parts = {
        table: tuple(
            part.model_copy(update=own[part.id]) if part.id in own else part
            for part in getattr(document, table)
        )
        for table, own in given.items()
    }
    return document.model_copy(update=parts)


def emptied(document: solvers.Case) -> solvers.Case:
    return filled(document, (one.model_copy(update={"values": ()}) for one in lists_of(document)))


def filled_data(table: str, parts: Sequence[_Data], lists: Iterable[Series]) -> list[_Data]:
    """Like `filled`, for the parts of one table as plain data."""
    given: dict[str, _Data] = defaultdict(dict)
    for one in lists:
        if one.kind == KINDS[table]:
            given[one.element][one.field] = list(one.values)
    return [part | given[part["id"]] for part in parts]


def with_lists(case: Case, table: str, parts: Sequence[_Data]) -> list[_Data]:
    """Stored parts as they were given."""
    ids = [part["id"] for part in parts if [] in part.values()]
    rows = SeriesRow.objects.filter(case=case, is_profile=True, kind=KINDS[table], element__in=ids)
    every = range(case.periods)
    lists = series_rows.joined(rows.filter(first__lt=every.stop), case.horizon, every)
    return filled_data(table, parts, lists)
