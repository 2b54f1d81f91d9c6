"""Asks for the case or the solver, on pages that were reached without it."""

import functools
from collections.abc import Callable

from django.http import Http404, HttpRequest, HttpResponseBase
from django.shortcuts import redirect
from django.utils.text import Truncator

from tieline.cases.models import Case
from tieline_solvers import UnknownSolver
from tieline_solvers.host import registry

from ..blocks import Button, Listing, Notes, page_of
from ..text import link, sentence
from .base import View, page, url
from .places import case_crumbs, find_case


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
            rows = [
                (link(f"?case={case.pk}&solver={plugin.name}", plugin.name), plugin.summary)
                for plugin in registry().solvers()
            ]
            blocks = [
                Listing("Choose a solver", ("solver", "what it finds"), rows),
                Notes(registry().faults(), title="Plugins that cannot be used"),
            ]
            return page(request, title, blocks, crumbs=case_crumbs(case))

        return with_solver

    return decorate
