"""Makes and revokes API keys."""

from django.http import HttpRequest, HttpResponse
from django.utils.html import format_html

from tieline.access import services
from tieline.access.models import ApiKey
from tieline.access.schemas import NewKey
from tieline.api.rules import Role
from tieline.api.views import find
from tieline.cases.models import Case
from tieline_solvers.host import parse

from ..blocks import Button, Notes
from ..forms.base import Form
from ..forms.documents import DocumentForm, named
from .base import FORM, Crumb, Routes, done, form_page, page, posted
from .places import list_crumb

routes = Routes()


def secret_page(request: HttpRequest, title: str, secret: str, crumbs: list[Crumb]) -> HttpResponse:
    """The answer to the form itself, so that no message or session ever holds the secret."""
    note = Notes(
        [format_html("<code>{}</code>", secret)], "good", "Copy it now: it is not shown again"
    )
    return page(request, title, [note], crumbs=crumbs, buttons=[Button("Done", crumbs[-1][1])])


@routes.add("new/", "key_new", "access.add_apikey", FORM)
def create(request: HttpRequest) -> HttpResponse:
    cases = named(list(Case.objects.order_by("name").values_list("name", flat=True)))
    form = DocumentForm(NewKey, posted(request), options={"case": cases, "role": Role.choices})

    def save() -> HttpResponse:
        terms = parse(NewKey, form.document())
        return secret_page(request, "New key", services.create_key(**dict(terms)), crumbs)

    crumbs = list_crumb(ApiKey)
    return form_page(request, "New key", form, save, submit="Create", crumbs=crumbs)


@routes.add("<int:pk>/revoke/", "key_revoke", "access.change_apikey", FORM)
def revoke(request: HttpRequest, pk: int) -> HttpResponse:
    key, crumbs = find(ApiKey.objects.all(), "key", pk=pk), list_crumb(ApiKey)

    def save() -> str:
        services.revoke_key(key)
        return done(request, f"The key {key} is revoked.", crumbs[0][1])

    return form_page(
        request,
        "Revoke",
        Form(posted(request)),
        save,
        submit="Revoke the key",
        crumbs=crumbs,
        above=[Notes([f"The key {key} and its webhooks stop working at once, and for good."])],
        danger=True,
    )
