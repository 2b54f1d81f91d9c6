"""Makes, changes and deletes webhooks."""

from typing import Any
from uuid import UUID

from django.db.models import QuerySet
from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

from tieline.access.models import ApiKey
from tieline.api.conditions import Condition, always
from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.rules import Scope
from tieline.api.views import find
from tieline_solvers.host import parse

from . import log
from .models import Webhook
from .schemas import NewWebhook
from .sending import new_secret

MOST_PER_KEY = 20


def webhooks_for(scope: Scope) -> QuerySet[Webhook]:
    return Webhook.objects.all() if scope.is_operator else Webhook.objects.filter(key=scope.key_id)


def create_webhook(key_id: int, body: Any, *, receipt: PendingReceipt = NO_RECEIPT) -> Webhook:
    """It gets what happens from now on."""
    new = parse(NewWebhook, body)
    with atomic():
        key = ApiKey.objects.select_for_update(no_key=True).get(pk=key_id)
        if key.webhooks.count() >= MOST_PER_KEY:
            raise Conflict("too_many", f"A key may have {MOST_PER_KEY} webhooks at most.")
        webhook = key.webhooks.create(
            secret=new_secret(), position=log.head(), due_at=timezone.now(), **new.model_dump()
        )
        receipt.complete(reverse("webhook", args=[webhook.uid]))
    return webhook


def change_webhook(
    scope: Scope, uid: UUID, changes: dict[str, Any], condition: Condition = always
) -> Webhook:
    """Any change starts the retries afresh, from the first event that is undelivered."""
    with atomic():
        webhook = _locked(scope, uid, condition)
        stored = {field: getattr(webhook, field) for field in NewWebhook.model_fields}
        for field, value in parse(NewWebhook, stored | changes):
            setattr(webhook, field, value)
        webhook.failures, webhook.lease, webhook.due_at = 0, None, timezone.now()
        webhook.save()
    return webhook


def delete_webhook(scope: Scope, uid: UUID, condition: Condition = always) -> None:
    with atomic():
        _locked(scope, uid, condition).delete()


def _locked(scope: Scope, uid: UUID, condition: Condition) -> Webhook:
    webhook = find(webhooks_for(scope).select_for_update(), "webhook", uid=uid)
    condition(webhook.etag)
    return webhook
