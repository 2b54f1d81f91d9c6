"""A case's outages."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from django.http import HttpRequest, HttpResponse

from tieline.cases import outages, snapshots
from tieline.cases.models import Case, OutageRow
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.model import Outage

from ..blocks import Button, Listing, Notes, page_of
from ..forms.base import Form, Suggesting
from ..forms.documents import DocumentForm, named
from ..text import link, moment
from .base import FORM, Routes, done, form_page, page, posted, url
from .editing import as_seen, asked_by
from .places import case_crumbs, find_case

routes = Routes()
_VIEW, _CHANGE = "cases.view_case", "cases.change_case"
_ASKS_FIRST = "If bookings would have to be cut, you see the cuts before anything is saved."


class _Element(NamedTuple):
    kind: str
    market: str | None
    element: str

    def __str__(self) -> str:
        return self.kind.replace("_", " ") + (f" in {self.market}" if self.market else "")


def _elements(case: Case) -> list[_Element]:
    """All that can be out of service."""
    document = snapshots.load_definition(case.definition_id)
    found = [_Element("tie_line", None, tie.id) for tie in document.tie_lines]
    for market in document.markets:
        if grid := document.grids.get(market.grid or ""):
            kinds: dict[str, Any] = {
                "generator": grid.generators,
                "branch": grid.branches,
                "dc_link": grid.dc_links,
            }
            found += [_Element(k, market.id, one.id) for k, ones in kinds.items() for one in ones]
    return found


def _completed(given: dict[str, Any], elements: list[_Element]) -> dict[str, Any]:
    """With the kind and the market of the one element that fits."""
    fitting = [
        one for one in elements if all(given.get(k, own) == own for k, own in one._asdict().items())
    ]
    if len(fitting) == 1:
        return given | fitting[0]._asdict()
    if fitting:
        told = f"names a {' and a '.join(map(str, fitting[:4]))}; choose its kind and market"
        raise InvalidCase([Problem(("element",), told)])
    if "kind" not in given:
        told = "no tie line, generator, branch or DC link has this id"
        raise InvalidCase([Problem(("element",), told + " in that market" * ("market" in given))])
    return given


def _outage_listing(case: Case, rows: Iterable[OutageRow], **more: Any) -> Listing:
    cells = [
        (
            link(url("outage_edit", case.pk, id=row.key), row.key),
            *(row.kind.replace("_", " "), row.market, row.element),
            moment(row.start, case.time_zone) if row.start else "the start",
            moment(row.end, case.time_zone) if row.end else "further notice",
        )
        for row in rows
    ]
    return Listing("Outages", ("id", "kind", "market", "element", "from", "until"), cells, **more)


@routes.add("<int:pk>/outages/", "outages", _VIEW)
def list_outages(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    shown = page_of(request, OutageRow.objects.filter(case=case).order_by("-pk"))
    add = Button("Add an outage", url("outage_add", pk), _CHANGE, primary=True)
    listing = _outage_listing(case, shown, empty="None.", page=shown)
    return page(request, "Outages", [listing], crumbs=case_crumbs(case), buttons=[add])


@routes.add("<int:pk>/outages/add/", "outage_add", _CHANGE, FORM)
def add_outage(request: HttpRequest, pk: int) -> HttpResponse:
    return _outage_form(request, find_case(pk), None)


@routes.add("<int:pk>/outages/edit/", "outage_edit", _CHANGE, FORM)
def edit_outage(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    return _outage_form(request, case, _asked_outage(request, case))


def _asked_outage(request: HttpRequest, case: Case) -> OutageRow:
    return outages.find_outage(case, request.GET.get("id", "").replace("\0", ""))


def _outage_form(request: HttpRequest, case: Case, row: OutageRow | None) -> HttpResponse:
    elements = _elements(case)
    form = DocumentForm(
        Outage,
        posted(request),
        current=row.as_document().model_dump(mode="json") if row else None,
        options={"market": named(dict.fromkeys(one.market for one in elements if one.market))},
        fixed=["id"] if row else [],
        horizon=case.horizon,
    )
    form.order_fields(["element", "start", "end", "kind", "market", "id"])
    element = form.fields["element"]
    element.widget = Suggesting([(one.element, str(one)) for one in elements])
    element.help_text = "The id of a tie line, generator, branch or DC link."
    form.fields["end"].widget.attrs["placeholder"] = "until further notice"
    form.fields["end"].help_text = f"It may lie beyond the case's end. {case.time_zone} time."
    for name in ("kind", "market"):
        form.fields[name].required = False
        form.fields[name].help_text = "Needed only if several elements have that id."
    form.section_names |= dict.fromkeys(("kind", "market", "id"), "Optional")
    asked, address = (
        asked_by(request, as_seen(form, row.etag if row else "new")),
        url("outages", case.pk),
    )

    def save() -> str:
        given = _completed(form.document(), elements)
        if row:
            outages.change_outage(case, row.key, given, asked, whole=True)
        else:
            outages.add_outage(case, given, asked)
        return done(request, "The outage is saved.", address)

    return form_page(
        request,
        f"Outage {row.key}" if row else "Add an outage",
        form,
        save,
        submit="Save",
        above=[Notes([_ASKS_FIRST] * (not form.is_bound), "plain")],
        crumbs=[*case_crumbs(case), ("Outages", address)],
        buttons=[Button("Delete", url("outage_delete", case.pk, id=row.key))] if row else [],
    )


@routes.add("<int:pk>/outages/delete/", "outage_delete", _CHANGE, FORM)
def delete_outage(request: HttpRequest, pk: int) -> HttpResponse:
    case, form = find_case(pk), Form(posted(request))
    row = _asked_outage(request, case)
    asked = asked_by(request, as_seen(form, row.etag))

    def save() -> str:
        outages.remove_outage(case, row.key, asked)
        return done(request, f'The outage "{row.key}" is deleted.', url("outages", pk))

    told = "This removes the outage as if it had never been. To end it, change its end instead."
    return form_page(
        request,
        f"Delete the outage {row.key}",
        form,
        save,
        submit="Delete the outage",
        crumbs=[*case_crumbs(case), ("Outages", url("outages", pk))],
        above=[Notes([told]), _outage_listing(case, [row])],
        danger=True,
    )
