"""Which field of which element a column of values per period stands for.

A heading reads `KIND:MARKET/ID.FIELD`. Only an element of a grid has a market, and the kind and
the market may be left out where the rest fits one element alone.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from ...errors import suggest
from ...model.series import CASE_TABLES, GRID_TABLES, SERIES_FIELDS, SeriesKey
from .layout import LAYOUTS, SHAPE
from .table import key_of

Owner = tuple[str | None, str]
"""An element's market, if it is part of a grid, and its id."""

COST_TERMS = ("cost_quadratic", "cost_linear", "cost_fixed")
COST_POINT = re.compile(r"cost_?point_?(\d{1,4})_?(mw|cost)\Z")
_POINT_ENDING = r"cost[\W_]{0,3}point[\W_]{0,3}(\d{1,4})[\W_]{0,3}(mw|cost)"
_LONGEST_HEADING = 400


@functools.cache
def profile_fields(kind: str) -> tuple[str, ...]:
    """Those that can hold a list with a value for each period of the horizon."""
    columns = LAYOUTS[CASE_TABLES[kind]].columns.values() if kind in CASE_TABLES else ()
    return tuple(column.name for column in columns if column.kind == "profile")


FIELDS: dict[str, tuple[str, ...]] = {
    kind: tuple(dict.fromkeys((*profile_fields(kind), *fields)))
    for kind, fields in SERIES_FIELDS.items()
}
FIELDS["generator"] = (*(f for f in FIELDS["generator"] if not f.startswith("cost")), *COST_TERMS)
FIELDS["transaction"] = (SHAPE,)
KINDS = {key_of(kind): kind for kind in FIELDS}
_FIELD_KEYS = tuple({key_of(field) for fields in FIELDS.values() for field in fields})


def _ending(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"[.: _]\s*{pattern}\)?\Z", re.IGNORECASE)


_ENDINGS = [
    (kind, field, _ending(r"[\W_]{0,3}".join(field.split("_"))))
    for kind, fields in FIELDS.items()
    for field in fields
] + [("generator", "", _ending(_POINT_ENDING))]


def point_field(number: int, axis: str) -> str:
    """Of one point of a piecewise cost, counted from 1. The axis is "mw" or "cost"."""
    return f"cost_point_{number}_{axis}"


def names_a_field(heading: str) -> bool:
    key = key_of(heading)
    return key.endswith(_FIELD_KEYS) or bool(COST_POINT.search(key))


def field_named(kind: str, heading: str) -> str | None:
    """The field that a long table's heading stands for."""
    key = key_of(heading)
    if kind == "generator" and (point := COST_POINT.match(key)):
        return point_field(int(point[1]), point[2])
    return next((field for field in FIELDS[kind] if key_of(field) == key), None)


def column_heading(key: SeriesKey) -> str:
    market = "" if key.market is None else f"{key.market}/"
    return f"{key.kind}:{market}{key.element}.{key.field}"


def _splits(heading: str) -> Iterator[tuple[str, str, str]]:
    """Each kind, name and field that the heading may stand for."""
    for kind, field, ending in _ENDINGS:
        if found := ending.search(heading[:_LONGEST_HEADING]):
            name = heading[: found.start()]
            field = field or point_field(int(found[1]), found[2].lower())
            yield kind, name, field
            prefix, colon, rest = name.partition(":")
            if colon and key_of(prefix) == key_of(kind):
                yield kind, rest, field


def ends_in_field(heading: str) -> bool:
    """Stricter than `names_a_field`: nothing may follow the field, not even a unit."""
    return any(_splits(heading))


def _loosely(kind: str, name: str) -> str:
    # In a grid the marks between digits count: branch 1-23 is not branch 12-3.
    return " ".join(re.split(r"[\W_]+", name.casefold())) if kind in GRID_TABLES else key_of(name)


class Owners:
    """Finds an id as it is written or, failing that, in another case or spacing."""

    def __init__(self, listed: Callable[[str], Iterable[Owner]]) -> None:
        self._listed = listed
        self._index = functools.cache(self._indexed)

    def _indexed(self, kind: str, is_exact: bool) -> dict[str, list[Owner]]:
        index = defaultdict(list)
        for market, name in dict.fromkeys(self._listed(kind)):
            for written in (name,) if market is None else (name, f"{market}/{name}"):
                index[written if is_exact else _loosely(kind, written)].append((market, name))
        return dict(index)

    def _keys(self, splits: list[tuple[str, str, str]], is_exact: bool) -> list[SeriesKey]:
        found = (
            SeriesKey(kind, *owner, field)
            for kind, name, field in splits
            for owner in self._index(kind, is_exact).get(
                name if is_exact else _loosely(kind, name), ()
            )
        )
        return list(dict.fromkeys(found))

    def of_heading(self, heading: str) -> SeriesKey:
        splits = list(_splits(heading))
        exact = self._keys(splits, True)
        explicit = [key for key in exact if heading == column_heading(key)]
        matches = explicit or exact or self._keys(splits, False)
        if len(matches) == 1:
            return matches[0]
        if matches:
            choices = " or ".join(f'"{column_heading(match)}"' for match in matches[:4])
            raise ValueError(f"fits more than one element; write {choices}")
        if not splits:
            raise ValueError('must name an id and a field, such as "plant-a.capacity_mw"')
        _, name, field = min(splits, key=lambda split: len(split[1]))
        kinds = [kind for kind, _, other in splits if other == field]
        hint = suggest(name, [n for kind in kinds for n in list(self._index(kind, True))[:200]])
        raise ValueError(f'the case has nothing named "{name}" that takes a {field}{hint}')

    def named(self, kind: str, market: str | None, name: str) -> Owner:
        """The element in a long table's row."""
        known = self._index(kind, True).get(name, ())
        matches = [owner for owner in known if owner[1] == name and market in (None, owner[0])]
        if not matches:
            where = f' in market "{market[:100]}"' if market else ""
            raise ValueError(f'unknown {kind} "{name[:100]}"{where}')
        if matches[1:]:
            raise ValueError(f'several markets have a {kind} "{name}"; add a column "market"')
        return matches[0]
