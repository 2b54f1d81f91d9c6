"""Asks for the case or the solver, on pages that were reached without it."""

import functools
import logging
from collections.abc import Callable, Iterator

import numpy as np
from django.http import Http404, HttpRequest, HttpResponseBase
from django.shortcuts import redirect
from django.utils.text import Truncator

import tieline_solvers as solvers
from tieline.cases import snapshots
from tieline.cases.models import Case, SeriesRow
from tieline.cases.positions import PARTICIPANT_DEMAND
from tieline.transactions.models import Transaction
from tieline_solvers import InvalidCase, UnknownSolver
from tieline_solvers.host import AnySolver, prepare, registry

from ..blocks import Button, Listing, Notes, page_of
from ..text import link, sentence
from .base import View, page, url
from .places import case_crumbs, find_case

_log = logging.getLogger(__name__)


def in_chosen_case(title: str) -> Callable[[View], View]:
    """Passes the view the case that `?case=` names."""

    def decorate(view: View) -> View:
        @functools.wraps(view)
        def with_case(request: HttpRequest) -> HttpResponseBase:
            if (pk := request.GET.get("case", "")).isdecimal():
                return view(request, find_case(int(pk[:30])))
            cases = page_of(request, Case.objects.order_by("name"))
            if cases.paginator.count == 1:
                return redirect(f"{request.path}?case={cases[0].pk}")
            rows = [
                (link(f"?case={case.pk}", case.name), Truncator(case.description).chars(200))
                for case in cases
            ]
            upload = Button("Upload a case", url("case_upload"), "cases.add_case")
            listing = Listing("Choose a case", ("name", "description"), rows, [upload], page=cases)
            return page(request, title, [listing])

        return with_case

    return decorate


def with_chosen_solver(title: str) -> Callable[[View], View]:
    """Passes the view, after its case, the plugin that `?solver=` names."""

    def decorate(view: View) -> View:
        @functools.wraps(view)
        def with_solver(request: HttpRequest, case: Case) -> HttpResponseBase:
            if "solver" in request.GET:
                try:
                    plugin = registry().get(request.GET["solver"])
                except UnknownSolver as error:
                    raise Http404(sentence(str(error))) from None
                return view(request, case, plugin)
            blocks = [
                *_solver_listings(case),
                Notes(registry().faults(), title="Plugins that cannot be used"),
            ]
            return page(request, title, blocks, crumbs=case_crumbs(case))

        return with_solver

    return decorate


def _solver_listings(case: Case) -> Iterator[Listing]:
    # What keeps a solver from a case seldom depends on the period, and a year is slow to check.
    last = snapshots.capture(case, periods=range(case.periods - 1, case.periods)).document
    fitting, others = [], []
    for plugin in registry().solvers():
        name = link(f"?case={case.pk}&solver={plugin.name}", plugin.name)
        if obstacle := _obstacle(plugin, last) or _lack(plugin, case, last):
            others.append((name, plugin.summary, obstacle))
        else:
            fitting.append((name, plugin.summary))
    yield Listing(
        "Solvers that fit this case", ("solver", "what it answers"), fitting, empty="None."
    )
    if others:
        note = "Judged by the last period and the default options. Others may make one fit."
        columns = ("solver", "what it answers", "what stands in the way")
        yield Listing("Solvers that do not", columns, others, note=note)


def _obstacle(plugin: AnySolver, document: solvers.Case) -> str:
    try:
        prepare(plugin, document, {})
    except InvalidCase as error:
        # Options are asked for on the next page.
        return next((str(one) for one in error.problems if one.path[:1] != ("options",)), "")
    except Exception:
        _log.exception("The check of the plugin %s failed", plugin.name)
        return "Its own check of the case failed; see the server's log."
    return ""


def _lack(plugin: AnySolver, case: Case, document: solvers.Case) -> str:
    """Why a solver that accepts the case would find nothing to do in any period."""
    if plugin.routes_transactions and not Transaction.objects.filter(case=case).exists():
        return "The case has no transactions."
    if plugin.delivery == PARTICIPANT_DEMAND:
        varying = SeriesRow.objects.filter(case=case, kind="participant", field="demand_mw")
        if not (any(np.any(one.demand_mw) for one in document.participants) or varying.exists()):
            return "No participant has a demand to meet."
    return ""
