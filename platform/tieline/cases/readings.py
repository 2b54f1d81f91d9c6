"""Meter readings and imbalance prices, which are known only after delivery.

No booking or dispatch rests on them, and a horizon grows without them.
"""

from collections.abc import Sequence

import tieline_solvers as solvers
from tieline_solvers.host import CASE_TABLES, SeriesKey
from tieline_solvers.model import Series

from . import profiles, series_rows

_FIELDS = {"participant": "metered_mw", "market": "imbalance_price"}


def is_reading(key: SeriesKey) -> bool:
    return _FIELDS.get(key.kind) == key.field


def without_readings(document: solvers.Case) -> solvers.Case:
    parts = {
        CASE_TABLES[kind]: tuple(
            part if getattr(part, field) is None else part.model_copy(update={field: None})
            for part in getattr(document, CASE_TABLES[kind])
        )
        for kind, field in _FIELDS.items()
    }
    series = tuple(one for one in document.series if not is_reading(one.key))
    return document.model_copy(update=parts | {"series": series})


def lists_as_series(document: solvers.Case) -> tuple[solvers.Case, Sequence[Series]]:
    """The document without its lists of readings, and the series that say the same.

    A list has a value for every period, so it has to become a series before the horizon grows.
    """
    lists = [one for one in profiles.lists_of(document) if is_reading(one.key)]
    bare = profiles.filled(document, (one.model_copy(update={"values": None}) for one in lists))
    return bare, series_rows.without(lists, document.series, document.horizon)
