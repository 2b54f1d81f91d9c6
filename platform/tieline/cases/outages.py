"""Adds, changes and removes a stored case's outages."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from django.urls import reverse

from tieline.api.errors import Conflict
from tieline.api.rules import EVERYTHING, Scope
from tieline.api.views import find
from tieline.events.log import Notice
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import Document, outage_problems, parse
from tieline_solvers.model import Outage

from .changes import PLAIN, Change, ChangeRequest, capture_for, make_change, validated
from .locking import CaseChanged
from .models import Case, OutageRow
from .refusals import told_to
from .series_rows import hull
from .snapshots import load_definition
from .suppliers import Supplier, audience, element_of

_Rows = list[OutageRow]


class _Given(Document):
    outages: tuple[Outage, ...]


def find_outage(case: Case, key: str, scope: Scope = EVERYTHING) -> OutageRow:
    rows = OutageRow.objects.filter(Supplier(scope, case).rows(), case=case)
    return find(rows, "outage", key=key)


def add_outage(case: Case, data: dict[str, Any], asked: ChangeRequest = PLAIN) -> Outage:
    with _paths_from_the_outage():
        return _change(case, lambda: ([], [data]), asked)[0]


def change_outage(
    case: Case, key: str, data: dict[str, Any], asked: ChangeRequest = PLAIN, *, whole: bool
) -> None:
    """Replaces the outage if `whole`, and else only the keys that are given."""
    if data.get("id") is not None and str(data["id"]) != key:
        raise InvalidCase([Problem(("id",), "cannot change")])

    def choose() -> tuple[_Rows, list[Any]]:
        asked.condition((row := find_outage(case, key, asked.scope)).etag)
        return [row], [({} if whole else dict(row.as_document())) | data | {"id": key}]

    with _paths_from_the_outage():
        _change(case, choose, asked)


def remove_outage(case: Case, key: str, asked: ChangeRequest = PLAIN) -> None:
    def choose() -> tuple[_Rows, list[Any]]:
        asked.condition((row := find_outage(case, key, asked.scope)).etag)
        return [row], []

    _change(case, choose, asked)


def merge_outages(
    case: Case, items: list[dict[str, Any]], asked: ChangeRequest, location: str
) -> None:
    """Each replaces the one with its id, or is new."""
    rows = OutageRow.objects.filter(case=case, key__in=[item.get("id") for item in items])
    _change(case, lambda: (list(rows.all()), items), asked, location)


def named(outages: Iterable[Outage]) -> list[Outage]:
    return [one.model_copy(update={"id": one.id or str(uuid.uuid4())}) for one in outages]


def store(case: Case, outages: Sequence[Outage]) -> None:
    """An outage with a stored id takes that one's row. Hold the case's lock."""
    OutageRow.objects.bulk_create(
        [OutageRow.of(case, outage) for outage in outages],
        batch_size=500,
        update_conflicts=True,
        unique_fields=["case", "key"],
        update_fields=["kind", "market", "element", "start", "end"],
    )


def _change(
    case: Case,
    choose: Callable[[], tuple[_Rows, list[Any]]],
    asked: ChangeRequest,
    location: str = "",
) -> list[Outage]:
    """`choose` gives the rows that go, and the outages that come, as plain data."""
    new: list[Outage] = []

    def plan() -> Change:
        case.refresh_from_db()
        rows, items = choose()
        old = [row.as_document() for row in rows]
        if not asked.scope.is_operator:
            # First, since the other checks would tell it which elements exist.
            Supplier(asked.scope, case).require_outages(parse(_Given, {"outages": items}).outages)
        new[:] = named(_parsed(case, items))
        had, has = {row.key for row in rows}, {str(one.id) for one in new}
        _refuse_if_taken(case, has - had)
        touched = {one.periods(case.horizon) for one in (*old, *new)}
        state = capture_for(case, hull(touched))
        if not set(old) <= set(state.outages):
            raise CaseChanged
        kept = [one for one in state.outages if one.id not in had]
        # The request's come last, since a stranded load is laid to the last outage around it.
        document = dict(state.document) | {"outages": (*kept, *new), "reservations": ()}
        own = {"outages": range(len(kept), len(kept) + len(new))}
        after = validated(document, state.document.reservations, own)

        def write(locked: Case) -> None:
            _refuse_if_taken(locked, has - had)
            OutageRow.objects.filter(case=locked, key__in=had - has).delete()
            store(locked, new)

        verbs = {"created": has - had, "changed": has & had, "deleted": had - has}
        elements = defaultdict(list)
        for one in (*old, *new):
            elements[one.id].append(element_of(one))
        events = [
            Notice(f"outage.{verb}", {"id": key}, audience(case, elements[key])[0])
            for verb in verbs
            for key in sorted(verbs[verb])
        ]
        address = location or reverse("outage", args=[case.name, min(has | had)])
        return Change(state, after, set().union(*touched), write, events, address)

    with told_to(asked.scope, case, asked.consent):
        make_change(case, plan, asked)
    return new


def _parsed(case: Case, items: list[Any]) -> tuple[Outage, ...]:
    definition = load_definition(case.definition_id)

    def problems(parsed: _Given, _: object) -> Iterator[Problem]:
        return outage_problems(definition.model_copy(update={"outages": parsed.outages}))

    return parse(_Given, {"outages": items}, problems).outages


def _refuse_if_taken(case: Case, keys: set[str]) -> None:
    if taken := OutageRow.objects.filter(case=case, key__in=keys).first():
        raise Conflict("duplicate", f'An outage with the id "{taken.key}" exists.')


@contextmanager
def _paths_from_the_outage() -> Iterator[None]:
    try:
        yield
    except InvalidCase as error:
        raise InvalidCase(
            Problem(p.path[2:], p.message, "" if p.path[2:] else "outage")
            if p.path[:1] == ("outages",)
            else p
            for p in error.problems
        ) from None
