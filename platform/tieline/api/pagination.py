"""Lists travel in pages, found by cursor."""

from typing import Any

from django.core.exceptions import ValidationError
from django.db import DataError
from rest_framework.exceptions import NotFound
from rest_framework.pagination import CursorPagination

from tieline_solvers import InvalidCase, Problem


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
