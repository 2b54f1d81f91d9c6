from urllib.parse import urlsplit
from uuid import UUID

from django.urls import resolve, reverse
from drf_spectacular.utils import OpenApiParameter
from pydantic import Field
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param

from tieline.access.idempotency import idempotent
from tieline.api.conditions import ETAG, conditional, if_match
from tieline.api.errors import Conflict
from tieline.api.pagination import Cursors
from tieline.api.parsers import as_object
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, allow
from tieline.api.schema import describe, partial_schema
from tieline.api.views import ApiView, find, respond
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import Document, Id, parse

from . import log, services
from .models import Webhook
from .schemas import CreatedWebhook, EventInfo, Events, EventType, NewWebhook, WebhookInfo
from .types import TYPES


class _Query(Document):
    cursor: int = Field(0, ge=0)
    type: EventType | None = None
    case: Id | None = None


_QUERY = [
    OpenApiParameter("cursor", description="From the last page or event that you handled."),
    OpenApiParameter("limit", int, description="Number of results to return per page."),
    OpenApiParameter("type", enum=[*TYPES]),
    OpenApiParameter("case"),
]


class EventList(ApiView):
    @allow(*EVERYONE)
    @describe("listEvents", "events", {200: Events}, parameters=_QUERY)
    def get(self, request: Request) -> Response:
        """List what happened, oldest first.

        A reader that passes on each page's `cursor` gets every event once.
        """
        given = {key: value for key, value in request.GET.items() if value and key != "limit"}
        query, head = parse(_Query, given), log.head()
        if query.cursor > head:
            raise InvalidCase([Problem(("cursor",), "is not one that this list gave")])
        if 0 < query.cursor < log.oldest():
            detail = "Events after this cursor have been deleted. Read on without a cursor."
            raise Conflict("cursor_expired", detail)
        events = log.visible(self.scope, query.cursor, head)
        if query.type:
            events = events.filter(type=query.type)
        if query.case:
            events = events.filter(case_name=query.case)
        limit = Cursors().get_page_size(request) or Cursors.page_size
        found = [EventInfo.of(event) for event in events[: limit + 1]]
        if len(found) <= limit:
            return respond(Events(results=found, next=None, cursor=str(head)))
        cursor = found[limit - 1].cursor
        following = replace_query_param(request.build_absolute_uri(), "cursor", cursor)
        return respond(Events(results=found[:limit], next=following, cursor=cursor))


def _created(webhook: Webhook) -> Response:
    body = CreatedWebhook.of(webhook, secret=webhook.secret)
    return respond(body, 201, reverse("webhook", args=[webhook.uid]), etag=webhook.etag)


class Webhooks(ApiView):
    @allow(*EVERYONE)
    @describe("listWebhooks", "events", {200: WebhookInfo}, lists=True)
    def get(self, request: Request) -> Response:
        """List this key's webhooks; for an operator, everyone's."""
        return self.page(services.webhooks_for(self.scope), WebhookInfo.of)

    @allow(*EVERYONE)
    @describe("createWebhook", "events", {201: CreatedWebhook}, NewWebhook, parameters=[ETAG])
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt) -> Response:
        """Have the events that this key may see pushed to a URL, from now on."""
        assert self.scope.key_id
        return _created(services.create_webhook(self.scope.key_id, request.data, receipt=receipt))

    def replay(self, request: Request, location: str, status: int) -> Response:
        """With the secret, which a GET leaves out."""
        uid = resolve(urlsplit(location).path).kwargs["id"]
        return _created(find(services.webhooks_for(self.scope), "webhook", uid=uid))


class OneWebhook(ApiView):
    @allow(*EVERYONE)
    @describe("getWebhook", "events", {200: WebhookInfo}, parameters=[ETAG])
    def get(self, request: Request, id: UUID) -> Response:
        """Read a webhook, and how its deliveries stand."""
        webhook = find(services.webhooks_for(self.scope), "webhook", uid=id)
        return respond(WebhookInfo.of(webhook), etag=webhook.etag)

    @allow(*EVERYONE)
    @describe(
        "changeWebhook",
        "events",
        {200: WebhookInfo},
        {"application/json": partial_schema(NewWebhook)},
        parameters=[ETAG],
    )
    @conditional
    def patch(self, request: Request, id: UUID) -> Response:
        """Change a webhook, and try at once what it has missed."""
        changes = as_object(request.data)
        webhook = services.change_webhook(self.scope, id, changes, if_match(request))
        return respond(WebhookInfo.of(webhook), etag=webhook.etag)

    @allow(*EVERYONE)
    @describe("deleteWebhook", "events", {204: None})
    @conditional
    def delete(self, request: Request, id: UUID) -> Response:
        """Delete a webhook."""
        services.delete_webhook(self.scope, id, if_match(request))
        return Response(status=204)
