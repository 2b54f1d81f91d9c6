"""What every page shares: its route and permission, its frame, and how a write is refused."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from urllib.parse import urlencode

from django.contrib import admin, messages
from django.contrib.admin.models import CHANGE, LogEntry
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase, HttpResponseNotAllowed
from django.shortcuts import redirect, render
from django.urls import URLPattern, path, reverse
from django.utils.http import content_disposition_header

from tieline.api.curtailing import NeedsCuts
from tieline.api.errors import Conflict
from tieline_solvers import InvalidCase
from tieline_solvers.formats import write_csv
from tieline_solvers.host import Path

from ..blocks import Button, Notes
from ..forms.base import Form
from ..text import ARROW
from .cuts import ask_consent, take_consent, tell_cuts

View = Callable[..., HttpResponseBase]
Crumb = tuple[str, str]
READ, FORM, POST = ("GET", "HEAD"), ("GET", "HEAD", "POST"), ("POST",)
_DONE = "tieline.done"


def may(request: HttpRequest, needs: str) -> bool:
    """`needs` lists permissions with spaces between. As in Django, changing includes viewing."""
    held = request.user.has_perm
    return all(held(one) or held(one.replace(".view_", ".change_")) for one in needs.split())


def require(request: HttpRequest, needs: str, what: str) -> None:
    if not may(request, needs):
        raise PermissionDenied(f"{what} needs the permission {' and '.join(needs.split())}.")


def url(name: str, *args: object, **query: object) -> str:
    return reverse(f"admin:{name}", args=args) + (f"?{urlencode(query)}" if query else "")


class Routes:
    """Pages under one model's address in the admin. It starts with those of `included`."""

    def __init__(self, *included: "Routes") -> None:
        self._routes: list[tuple[str, str, View]] = [r for one in included for r in one._routes]

    def add(
        self, route: str, name: str, needs: str, methods: Sequence[str] = READ
    ) -> Callable[[View], View]:
        def register(view: View) -> View:
            @functools.wraps(view)
            def guarded(request: HttpRequest, **arguments: Any) -> HttpResponseBase:
                try:
                    require(request, needs, "This page")
                    if request.method not in methods:
                        return HttpResponseNotAllowed(methods)
                    return view(request, **arguments)
                except PermissionDenied as error:
                    return refusal(request, 403, "Not allowed", str(error))
                except Http404 as error:
                    return refusal(request, 404, "Not found", str(error))

            self._routes.append((route, name, guarded))
            return view

        return register

    def patterns(self) -> list[URLPattern]:
        return [
            path(route, admin.site.admin_view(view), name=name)
            for route, name, view in self._routes
        ]


def page(
    request: HttpRequest,
    title: str,
    blocks: Iterable[object],
    *,
    crumbs: Sequence[Crumb] = (),
    buttons: Iterable[Button] = (),
    status: int = 200,
    **context: Any,
) -> HttpResponse:
    context |= {"title": title, "blocks": list(blocks), "crumbs": crumbs, "buttons": list(buttons)}
    return render(
        request, "console/page.html", admin.site.each_context(request) | context, status=status
    )


def refusal(request: HttpRequest, status: int, title: str, reason: str) -> HttpResponse:
    return page(request, title, [Notes([reason], "bad")], status=status)


def posted(request: HttpRequest) -> Any:
    """A form's data: None until it is sent."""
    return request.POST if request.method == "POST" else None


class ShowAgain(Exception):
    """Raised by a form's `save`: nothing is saved, and these blocks show above the form."""

    def __init__(self, *blocks: object) -> None:
        self.blocks = blocks


def form_page(
    request: HttpRequest,
    title: str,
    form: Form,
    save: Callable[[], str | HttpResponse],
    *,
    submit: str,
    crumbs: Sequence[Crumb],
    above: Sequence[object] = (),
    below: Sequence[object] = (),
    buttons: Iterable[Button] = (),
    root: Path = (),
    danger: bool = False,
) -> HttpResponse:
    """Shows the form until `save` goes through and gives the address to go on to."""
    if form.is_valid():
        take_consent(request)
        try:
            outcome = save()
        except InvalidCase as error:
            form.report(error.problems, root)
        except NeedsCuts as error:
            above = [*above, *ask_consent(request, form, error)]
        except Conflict as error:
            form.add_error(None, str(error))
        except ShowAgain as again:
            above = [*above, *again.blocks]
        else:
            tell_cuts(request)
            return _answer(request, outcome)
    context: dict[str, Any] = {"submit": submit, "back": crumbs[-1][1], "danger": danger}
    blocks = [*above, form, *below]
    return page(request, title, blocks, crumbs=crumbs, buttons=buttons, **context)


def _answer(request: HttpRequest, outcome: str | HttpResponse) -> HttpResponse:
    """After work that went through. The services know no users, so who wrote is logged here."""
    if request.method == "POST" and request.resolver_match:
        asked = request.get_full_path()
        led_to = f"{ARROW}{outcome}" if isinstance(outcome, str) else ""
        LogEntry.objects.create(
            user_id=str(request.user.pk),
            action_flag=CHANGE,
            object_repr=request.resolver_match.url_name or "",
            change_message=f"{request.META.get(_DONE, '')} {asked}{led_to}".strip(),
        )
    return redirect(outcome) if isinstance(outcome, str) else outcome


def done(request: HttpRequest, message: str, address: str) -> str:
    """Tells the user, and the admin log, what came of the request."""
    messages.success(request, message)
    request.META[_DONE] = message
    return address


def act(request: HttpRequest, work: Callable[[], str | HttpResponse], back: str) -> HttpResponse:
    """For a button: goes where `work` says, or back with the reason why it was refused."""
    try:
        return _answer(request, work())
    except (Conflict, InvalidCase) as error:
        messages.error(request, str(error))
        return redirect(back)


def download(content: bytes, filename: str) -> HttpResponse:
    headers = {"Content-Disposition": content_disposition_header(True, filename)}
    return HttpResponse(content, content_type="application/octet-stream", headers=headers)


def csv_download(name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> HttpResponse:
    return download(write_csv([columns, *rows]), f"{name}.csv")
