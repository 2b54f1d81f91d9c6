"""Makes, changes and deletes webhooks."""

from django import forms
from django.http import HttpRequest, HttpResponse

from tieline.access.models import ApiKey
from tieline.api.rules import EVERYTHING
from tieline.api.views import find
from tieline.events import services
from tieline.events.models import Webhook
from tieline.events.schemas import NewWebhook

from ..blocks import Button, Facts, Notes
from ..forms.base import Form
from ..forms.documents import DocumentForm
from .base import FORM, Routes, done, form_page, posted, url
from .editing import as_seen
from .keys import secret_page
from .places import list_crumb

routes = Routes()


def _find(pk: int) -> Webhook:
    return find(Webhook.objects.select_related("key"), "webhook", pk=pk)


@routes.add("new/", "webhook_new", "events.add_webhook access.view_apikey", FORM)
def create(request: HttpRequest) -> HttpResponse:
    form, crumbs = DocumentForm(NewWebhook, posted(request)), list_crumb(Webhook)
    form.fields["key"] = forms.ModelChoiceField(
        ApiKey.objects.filter(revoked_at=None).order_by("name"),
        help_text="It gets the events that this key may see.",
    )
    form.order_fields(["url", "key", "active"])

    def save() -> HttpResponse:
        webhook = services.create_webhook(form.cleaned_data["key"].pk, form.document())
        return secret_page(request, "The new webhook's signing secret", webhook.secret, crumbs)

    return form_page(request, "New webhook", form, save, submit="Create", crumbs=crumbs)


@routes.add("<int:pk>/edit/", "webhook_edit", "events.change_webhook", FORM)
def edit(request: HttpRequest, pk: int) -> HttpResponse:
    webhook, crumbs = _find(pk), list_crumb(Webhook)
    current = {name: getattr(webhook, name) for name in NewWebhook.model_fields}
    form = DocumentForm(NewWebhook, posted(request), current=current)
    form.order_fields(["url", "active"])
    unchanged = as_seen(form, webhook.etag)

    def save() -> str:
        services.change_webhook(EVERYTHING, webhook.uid, form.document(), unchanged)
        return done(request, "The webhook is saved.", crumbs[0][1])

    facts = [("Key", webhook.key), ("Failures since the last success", webhook.failures)]
    return form_page(
        request,
        "Edit the webhook",
        form,
        save,
        submit="Save",
        crumbs=crumbs,
        above=[Facts(facts), Notes([webhook.last_error] * bool(webhook.failures), "bad")],
        buttons=[Button("Delete", url("webhook_delete", pk), "events.delete_webhook")],
    )


@routes.add("<int:pk>/delete/", "webhook_delete", "events.delete_webhook", FORM)
def delete(request: HttpRequest, pk: int) -> HttpResponse:
    webhook, form, crumbs = _find(pk), Form(posted(request)), list_crumb(Webhook)
    unchanged = as_seen(form, webhook.etag)

    def save() -> str:
        services.delete_webhook(EVERYTHING, webhook.uid, unchanged)
        return done(request, "The webhook is deleted.", crumbs[0][1])

    return form_page(
        request,
        "Delete the webhook",
        form,
        save,
        submit="Delete the webhook",
        crumbs=crumbs,
        above=[Notes([f"No more events will be sent to {webhook.url}."])],
        danger=True,
    )
