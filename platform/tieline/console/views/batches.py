"""Runs a sweep, and shows and cancels batches."""

import contextlib
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse, JsonResponse

from tieline.api.views import find
from tieline.cases.models import Case
from tieline.jobs import batches, comparison
from tieline.jobs.batch_schemas import Comparison
from tieline.jobs.models import Batch
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import AnySolver, read_json

from ..blocks import Button, Choices, Facts, Listing, Notes, Progress, Row, page_of
from ..forms.documents import DocumentForm
from ..forms.windows import add_window, at_its_fields, window_of
from ..pictures.focus import Focus
from ..pictures.sweeps import figures_of, sweep_chart
from ..text import badge, link, moment
from .base import FORM, POST, Routes, act, done, download, form_page, page, posted, url
from .choosing import in_chosen_case, with_chosen_solver
from .places import case_crumbs, list_crumb

routes = Routes()
_VIEW = "jobs.view_batch"
_SWEEP_HELP = (
    'One "path = values" per line, such as "tie_lines/B-C/fee = 0 1 2". A path reads '
    "options/NAME, TABLE/ID/FIELD or grids/GRID/TABLE/ID/FIELD. With scale/ in front, as in "
    '"scale/markets/*/load_factor = 0.9 1 1.1", the values are factors, and profiles and series '
    "keep their shape. Each combination becomes a job."
)


def _find(pk: int) -> Batch:
    return find(Batch.objects.all(), "batch", pk=pk)


def _axes(text: str) -> dict[str, list[Any]]:
    axes = {}
    for line in filter(str.strip, text.splitlines()):
        path, _, values = (part.strip() for part in line.rpartition("="))
        if not path or path in axes:
            told = f'"{line[:60]}" must read "path = values", with each path once'
            raise InvalidCase([Problem(("sweep",), told)])
        axes[path] = [_value(word) for word in values.split()]
    return axes


def _value(word: str) -> Any:
    """A number, true, false or null if it reads as one, and else the word itself."""
    with contextlib.suppress(InvalidCase):
        return read_json(word.encode())
    return word


@routes.add("new/", "batch_new", f"jobs.add_batch {_VIEW} cases.view_case", FORM)
@in_chosen_case("Run a sweep")
@with_chosen_solver("Run a sweep")
def sweep(request: HttpRequest, case: Case, plugin: AnySolver) -> HttpResponse:
    form = DocumentForm(plugin.options_model, posted(request))
    form.section_names = {name: part or "Options" for name, part in form.section_names.items()}
    # With an underscore, which no option's name can begin with.
    form.fields["_name"] = forms.CharField(label="Name", required=False, max_length=100)
    form.fields["_sweep"] = forms.CharField(
        label="Sweep",
        required=False,
        help_text=_SWEEP_HELP,
        widget=forms.Textarea({"rows": "3", "class": "wide"}),
    )
    add_window(form, case.horizon)
    form.fields["_per_day"] = forms.BooleanField(
        label="One job per local day", required=False, help_text="The sweep may then be empty."
    )
    form.section_names["_per_day"] = "Periods"

    def save() -> str:
        body: dict[str, Any] = {
            "case": case.name,
            "solver": plugin.name,
            "options": form.document(),
        }
        body["name"] = form.cleaned_data["_name"] or None
        if form.cleaned_data["_per_day"]:
            body["per"] = "day"
        if axes := _axes(form.cleaned_data["_sweep"]):
            body["sweep"] = axes
        with at_its_fields("options"):
            return url("batch", batches.submit_batch(body | window_of(form)).pk)

    return form_page(
        request,
        plugin.name,
        form,
        save,
        submit="Run",
        crumbs=[*case_crumbs(case), ("Run a sweep", url("batch_new", case=case.pk))],
        root=("options",),
    )


@routes.add("<int:pk>/", "batch", _VIEW)
def show(request: HttpRequest, pk: int) -> HttpResponse:
    batch = _find(pk)
    [info], table = comparison.summaries([batch]), comparison.compare(batch)
    counts = [(status.capitalize(), count) for status, count in info.counts if count]
    facts = [("Status", badge(info.status)), *counts, ("Submitted", moment(batch.created_at))]
    shown = page_of(request, [dict(zip(table.columns, row, strict=True)) for row in table.rows])
    ids = dict(
        batch.jobs.filter(uid__in=[row["job"] for row in shown]).values_list("position", "pk")
    )
    for row in shown:
        row["job"] = link(url("job", ids[row["position"]]), row["job"][:8])
        row["status"] = badge(row.pop("result/status") or row["status"])
    columns = [
        name for name in table.columns[1:] if any(row.get(name) is not None for row in shown)
    ]
    rows = [[_cell(name, row[name]) for name in columns] for row in shown]
    blocks: list[object] = [Facts(facts), Notes(batch.warnings)]
    buttons = [Button("Download CSV", url("batch_csv", pk))]
    if info.progress < 1:
        blocks.append(Progress(url("batch_progress", pk), "open"))
        buttons.append(
            Button("Cancel the batch", url("batch_cancel", pk), "jobs.change_batch", post=True)
        )
    blocks += _chart(request, batch, table)
    heads = [name.removeprefix("result/") for name in columns]
    blocks.append(Listing("Jobs", heads, rows, page=shown))
    return page(request, str(batch), blocks, crumbs=list_crumb(Batch), buttons=buttons)


def _cell(column: str, value: Any) -> Any:
    if column in ("start", "end"):
        return value[:16].replace("T", " ")
    return round(value, 6) if column.startswith("result/") and isinstance(value, float) else value


def _chart(request: HttpRequest, batch: Batch, table: Comparison) -> list[object]:
    focus = Focus(request.GET)
    figure = focus.one_of("figure", figures_of(table))
    currencies = set(batch.jobs.values_list("case__currency", flat=True))
    pictures = sweep_chart(table, figure, ", ".join(sorted(currencies))) if figure else []
    return [Choices([*focus.choices.values()]), Row(pictures)] * bool(pictures)


@routes.add("<int:pk>/progress/", "batch_progress", _VIEW)
def progress(request: HttpRequest, pk: int) -> HttpResponse:
    [info] = comparison.summaries([_find(pk)])
    message = f"{round(info.progress * info.total):,} of {info.total:,} jobs have ended."
    state = "open" if info.progress < 1 else info.status
    return JsonResponse({"state": state, "progress": info.progress, "message": message})


@routes.add("<int:pk>/jobs.csv", "batch_csv", _VIEW)
def download_jobs(request: HttpRequest, pk: int) -> HttpResponse:
    batch = _find(pk)
    return download(comparison.as_csv(comparison.compare(batch)), f"{batch}.csv")


@routes.add("<int:pk>/cancel/", "batch_cancel", "jobs.change_batch", POST)
def cancel(request: HttpRequest, pk: int) -> HttpResponse:
    def work() -> str:
        batches.cancel_batch(_find(pk))
        return done(request, "The batch is cancelled.", url("batch", pk))

    return act(request, work, url("batch", pk))
