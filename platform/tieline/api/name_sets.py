"""A set of names in one text column, which both databases can search alike."""

from collections.abc import Iterable, Sequence

from django.db.models import Expression, Q, Value
from django.db.models.functions import StrIndex
from django.db.models.lookups import GreaterThan

from .rules import NOTHING


def join_names(names: Iterable[str]) -> str:
    """The column's text. No id holds a line break, so none can be found inside another."""
    return "".join(f"\n{name}\n" for name in sorted(set(names)))


def split_names(text: str) -> list[str]:
    return [name for name in text.split("\n") if name]


def contains_any(field: str, names: Iterable[str]) -> Q:
    """Keeps the rows that hold any of the names. Not `contains`, which ignores case on SQLite."""
    places = [StrIndex(field, Value(join_names([name]))) for name in names]
    return Q(GreaterThan(_sum(places), 0)) if places else NOTHING


def _sum(terms: Sequence[Expression]) -> Expression:
    """In halves, because SQLite refuses a chain of a thousand, and Django flattens an OR."""
    half = len(terms) // 2
    return _sum(terms[:half]) + _sum(terms[half:]) if half else terms[0]
