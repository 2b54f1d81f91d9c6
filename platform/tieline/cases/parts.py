"""Edits of one market, tie line or participant."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from django.urls import reverse

from tieline.api.conditions import always, etag
from tieline.api.errors import Conflict
from tieline.api.views import missing
from tieline_solvers import InvalidCase, Problem

from .changes import PLAIN, ChangeRequest
from .models import Case
from .services import edit_case

NOUNS = {"markets": "market", "tie_lines": "tie line", "participants": "participant"}
_Items = list[dict[str, Any]]


def add_part(case: Case, table: str, data: dict[str, Any], asked: ChangeRequest = PLAIN) -> None:
    def add(items: _Items) -> int:
        if data.get("id") is not None and any(item["id"] == str(data["id"]) for item in items):
            raise Conflict("duplicate", f'A {NOUNS[table]} with the id "{data["id"]}" exists.')
        items.append(data)
        return len(items) - 1

    # An id that is no name is refused before the address is used.
    address = f"{reverse('case', args=[case.name])}/{table.replace('_', '-')}/"
    _edit(case, table, add, asked, address + quote(str(data.get("id")), errors="replace"))


def change_part(
    case: Case,
    table: str,
    key: str,
    data: dict[str, Any],
    asked: ChangeRequest = PLAIN,
    *,
    whole: bool,
) -> None:
    """Replaces the part if `whole`, and else only the keys that are given."""
    if str(data.get("id", key)) != key:
        raise InvalidCase([Problem(("id",), "cannot change")])

    def change(items: _Items) -> int:
        position = _position(items, table, key)
        asked.condition(etag(items[position]))
        items[position] = ({"id": key} if whole else items[position]) | data
        return position

    _edit(case, table, change, asked)


def remove_part(case: Case, table: str, key: str, asked: ChangeRequest = PLAIN) -> None:
    def remove(document: dict[str, Any]) -> None:
        asked.condition(etag(document[table].pop(_position(document[table], table, key))))

    try:
        edit_case(case, remove, replace(asked, condition=always))
    except InvalidCase as error:
        needs = error.problems[0].place
        raise Conflict(
            "in_use", f'The {NOUNS[table]} "{key}" is still needed: see {needs}.'
        ) from None


def _position(items: _Items, table: str, key: str) -> int:
    for position, item in enumerate(items):
        if item["id"] == key:
            return position
    raise missing(NOUNS[table], key)


def _edit(
    case: Case,
    table: str,
    change: Callable[[_Items], int],
    asked: ChangeRequest,
    location: str = "",
) -> None:
    """Problems in the part itself get paths that start at it, as the request's keys do."""
    positions: list[int] = []
    try:
        edit_case(
            case,
            lambda document: positions.append(change(document[table])),
            replace(asked, condition=always),
            location,
        )
    except InvalidCase as error:
        own = (table, *positions[-1:])
        raise InvalidCase(
            Problem(p.path[2:], p.message, p.place) if p.path[:2] == own else p
            for p in error.problems
        ) from None
