"""A list of records that only the services may write."""

from collections.abc import Callable, Sequence
from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.urls import URLPattern
from django.utils.text import capfirst, slugify
from unfold.admin import ModelAdmin

from ..blocks import ROWS_PER_PAGE, Button
from ..text import unbroken
from ..views.base import Routes


class RecordList(ModelAdmin):  # type: ignore[misc]
    """Has none of Django's pages that save or delete a row; `routes` takes their place."""

    routes: Sequence[Routes] = ()
    change_list_template = "console/list.html"
    list_display_links = None
    list_per_page = ROWS_PER_PAGE
    list_max_show_all = ROWS_PER_PAGE
    ordering = ("-pk",)
    actions = None
    show_facets = admin.ShowFacets.NEVER
    linked_by: Sequence[str] = ()
    """Filters that other pages put in the address."""

    @property
    def title(self) -> str:
        return str(capfirst(self.opts.verbose_name_plural))

    def buttons(self) -> list[Button]:
        return []

    def get_urls(self) -> list[URLPattern]:
        lists = [one for one in super().get_urls() if (one.name or "").endswith("_changelist")]
        return [*lists, *(pattern for routes in self.routes for pattern in routes.patterns())]

    def lookup_allowed(self, lookup: str, value: str, request: HttpRequest) -> bool:
        """Django would filter by any column, which gives away a secret one letter at a time."""
        offered = [getattr(each, "parameter_name", each) for each in self.list_filter]
        return lookup.removesuffix("__exact").removesuffix("__id") in (*offered, *self.linked_by)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


def column(title: str, value: Callable[[Any], object], ordering: str | None = None) -> Any:
    def cell(row: Any) -> object:
        return value(row)

    # Django makes the column's CSS classes from the name.
    cell.__name__ = slugify(title) or "action"
    return admin.display(cell, description=title, ordering=ordering)


def delivery(times: Callable[[Any], str]) -> Any:
    return column("Delivery", lambda row: unbroken(times(row)), "start")
