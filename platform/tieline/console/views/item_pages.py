"""Lists and forms for a case's parts and its grids' elements, and a grid's own page."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.utils.html import format_html

from tieline.api.conditions import etag

from ..blocks import Button, Facts, Notes, Row, page_of, searched
from ..forms.base import Form
from ..forms.documents import DocumentForm
from ..pictures.maps import grid_picture
from ..text import link, number, words
from .base import FORM, READ, Routes, View, done, form_page, may, page, posted, require, url
from .editing import as_seen, asked_by
from .items import GRID_NOUNS, Items
from .places import case_crumbs, find_case

routes = Routes()
# What the models' own descriptions leave unsaid.
_HINTS = {
    "cost-quadratic": "Per hour and MW squared.",
    "cost-linear": "Per MWh: a simple bid needs only this.",
    "cost-fixed": "Per hour.",
    "cost-points": "In place of the three above: a line with MW and cost per hour for each point.",
    "fee": "Per MWh.",
    "wheeling_fee": "Per MWh.",
    "location": "x and y, with a space between them.",
}


def _for_both(
    action: str, route: str, needs: str, methods: Sequence[str] = FORM
) -> Callable[[View], View]:
    """Gives a view its `Items`, from the address of a part or of a grid's element."""

    def register(view: View) -> View:
        def with_items(request: HttpRequest, pk: int, table: str, grid: str | None = None) -> Any:
            return view(request, Items(find_case(pk), table, grid))

        for name, prefix in (("part", "parts"), ("element", "grids/<str:grid>")):
            address = f"<int:pk>/{prefix}/<str:table>/{route}"
            routes.add(address, f"{name}_{action}", needs, methods)(with_items)
        return view

    return register


@routes.add("<int:pk>/grids/<str:grid>/", "grid", "cases.view_case")
def show_grid(request: HttpRequest, pk: int, grid: str) -> HttpResponse:
    case = find_case(pk)
    tables = [Items(case, table, grid) for table in GRID_NOUNS]
    document = tables[0].document
    shown = document.grids[grid]
    users = [market.id for market in document.markets if market.grid == grid]
    facts = [
        ("Version", case.grids.filter(name=grid).values_list("version__uid", flat=True).first()),
        ("Used by the markets", ", ".join(users) or "none"),
        ("Load", f"{number(sum(bus.load_mw for bus in shown.buses if bus.in_service))} MW"),
    ]
    buttons = [
        Button(f"{items.title} ({len(items.all()):,})", items.url("list")) for items in tables
    ]
    blocks = [Facts(facts), Row([grid_picture(f"Grid {grid}", shown)])]
    return page(request, f"Grid {grid}", blocks, crumbs=case_crumbs(case), buttons=buttons)


@_for_both("list", "", "cases.view_case", READ)
def list_items(request: HttpRequest, items: Items) -> HttpResponse:
    search, found = searched(request, items.all(), _names)
    shown = page_of(request, found)
    return page(request, items.title, [search, items.listing(shown, shown)], crumbs=items.crumbs())


def _names(item: Any) -> str:
    return "\n".join(value for _, value in item if isinstance(value, str))


def _effect(items: Items) -> Notes:
    users = [market.id for market in items.document.markets if market.grid == items.grid]
    told = "This makes a new version of the grid. Earlier jobs keep the version that they solved."
    if len(users) > 1:
        told += f" It changes all the markets that use the grid: {', '.join(users)}."
    return Notes([told] if items.grid else [], "plain")


def _overridden(items: Items, key: str | None) -> Notes:
    told = "{} has a {}. The value below holds only in periods that the series leaves out."
    return Notes(
        [
            format_html(
                told, words(field), link(url("series_values", items.case.pk, **of), "series")
            )
            for (_, field), of in items.with_series([] if key is None else [key]).items()
        ]
    )


def _item_form(request: HttpRequest, items: Items, key: str | None) -> HttpResponse:
    current = None if key is None else items.get(key)
    form = DocumentForm(
        items.model,
        posted(request),
        current=current,
        options=items.options(),
        fixed=["id"] if current else [],
    )
    unchanged = as_seen(form, etag(current))
    title = (
        f"Add a {items.noun}" if key is None else f"{items.noun[0].upper()}{items.noun[1:]} {key}"
    )
    editable = may(request, "cases.change_case")
    for name, field in form.fields.items():
        field.help_text = _HINTS.get(name, field.help_text)
        field.disabled |= not editable

    def save() -> str:
        data = form.document()
        items.write(key, data, asked_by(request, unchanged))
        told = f'The {items.noun} "{data["id"]}" is saved'
        told += ", in a new version of the grid." if items.grid else "."
        return done(request, told, items.url("list"))

    delete = Button("Delete", items.url("delete", id=key), "cases.change_case")
    return form_page(
        request,
        title,
        form,
        save,
        submit="Save" * editable,
        crumbs=[*items.crumbs(), (items.title, items.url("list"))],
        above=[*[_effect(items)] * editable, _overridden(items, key)],
        buttons=[delete] if current else [],
    )


@_for_both("add", "add/", "cases.change_case")
def add_item(request: HttpRequest, items: Items) -> HttpResponse:
    return _item_form(request, items, None)


@_for_both("edit", "edit/", "cases.view_case")
def edit_item(request: HttpRequest, items: Items) -> HttpResponse:
    if request.method == "POST":
        require(request, "cases.change_case", "Saving")
    return _item_form(request, items, request.GET.get("id", ""))


@_for_both("delete", "delete/", "cases.change_case")
def delete_item(request: HttpRequest, items: Items) -> HttpResponse:
    key, form = request.GET.get("id", ""), Form(posted(request))
    unchanged = as_seen(form, etag(items.get(key)))
    shown = items.listing([item for item in items.all() if item.id == key])
    owner = f'the grid "{items.grid}"' if items.grid else f'the case "{items.case.name}"'
    told = f'This removes the {items.noun} "{key}" from {owner}. It cannot be undone.'

    def save() -> str:
        items.write(key, None, asked_by(request, unchanged))
        return done(request, f'The {items.noun} "{key}" is deleted.', items.url("list"))

    return form_page(
        request,
        f"Delete the {items.noun} {key}",
        form,
        save,
        submit=f"Delete the {items.noun}",
        crumbs=[*items.crumbs(), (items.title, items.url("list"))],
        above=[Notes([told]), replace(shown, buttons=[]), _effect(items)],
        danger=True,
    )
