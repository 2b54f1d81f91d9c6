"""A set of names in one text column, which both databases can search alike."""

from collections.abc import Iterable

from django.db.models import Q, Value
from django.db.models.functions import StrIndex
from django.db.models.lookups import GreaterThan

from .rules import NOTHING


def marks(names: Iterable[str]) -> str:
    """No id holds a line break, so none can be found inside another."""
    return "".join(f"\n{name}\n" for name in sorted(set(names)))


def names_in(text: str) -> list[str]:
    return [name for name in text.split("\n") if name]


def marked(field: str, names: Iterable[str]) -> Q:
    """Keeps the rows that hold any of the names. Not `contains`, which ignores case on SQLite."""
    found = [Q(GreaterThan(StrIndex(field, Value(marks([name]))), 0)) for name in names]
    return _any(found) if found else NOTHING


def _any(tests: list[Q]) -> Q:
    """In halves, because SQLite refuses a chain of a thousand."""
    if len(tests) == 1:
        return tests[0]
    half = len(tests) // 2
    return Q(_any(tests[:half]), _any(tests[half:]), _connector=Q.OR)
