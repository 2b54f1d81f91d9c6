"""Lists travel in pages, found by cursor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from django.core.exceptions import ValidationError
from django.db import DataError
from rest_framework.exceptions import NotFound
from rest_framework.pagination import CursorPagination

from tieline_solvers import InvalidCase, Problem


@dataclass(frozen=True)
class Unpacked:
    """A list with many items in each stored row. It has what `Cursors` uses of a query set."""

    fetch: Callable[[str | None, bool, int], list[Any]]
    """Gives the items beyond a position, whether backwards, and up to a number of them."""
    position: str | None = None
    backwards: bool = False

    def order_by(self, field: str) -> "Unpacked":
        return replace(self, backwards=field.startswith("-"))

    def filter(self, **beyond: str) -> "Unpacked":
        [position] = beyond.values()
        return replace(self, position=position)

    def __getitem__(self, page: slice) -> list[Any]:
        return self.fetch(self.position, self.backwards, page.stop)[page]


class Cursors(CursorPagination):
    """Follows the view's `ordering`, which must be one unique field."""

    page_size = 100
    max_page_size = 1000
    page_size_query_param = "limit"

    def get_ordering(self, request: Any, queryset: Any, view: Any) -> tuple[str, ...]:
        return (view.ordering,)

    def paginate_queryset(self, queryset: Any, request: Any, view: Any = None) -> list[Any] | None:
        try:
            return super().paginate_queryset(queryset, request, view)
        except (NotFound, ValueError, OverflowError, ValidationError, DataError):
            if self.cursor_query_param not in request.query_params:
                raise
            raise InvalidCase([Problem(("cursor",), "is not one that this list gave")]) from None
