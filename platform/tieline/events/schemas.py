"""Events and webhooks as the API takes and shows them."""

from datetime import datetime
from typing import Annotated, Any, Self
from uuid import UUID

from pydantic import AfterValidator, Field

from tieline_solvers import Output
from tieline_solvers.host import Document, Flag, suggest

from .addresses import target_of
from .models import Event, Webhook
from .types import TYPES


class EventInfo(Output):
    """Also the body of a webhook's request."""

    id: UUID
    type: str
    timestamp: datetime
    case: str
    data: dict[str, Any]
    cursor: str
    """Give it to `/events` for what came after this."""

    @classmethod
    def of(cls, event: Event) -> "EventInfo":
        return cls(
            id=event.uid,
            type=event.type,
            timestamp=event.created_at,
            case=event.case_name,
            data=event.data,
            cursor=str(event.position),
        )


class Events(Output):
    results: list[EventInfo]
    next: str | None
    """The next page, if there is one by now."""
    cursor: str
    """Keep it, and give it with your next request, however much later."""


def _reachable(url: str) -> str:
    target_of(url)
    return url


def _known(name: str) -> str:
    if name not in TYPES:
        raise ValueError(f'unknown event type "{name}"{suggest(name, TYPES)}')
    return name


EventType = Annotated[
    str, Field(max_length=60, json_schema_extra={"enum": [*TYPES]}), AfterValidator(_known)
]


class NewWebhook(Document):
    url: Annotated[str, Field(max_length=2000), AfterValidator(_reachable)] = Field(
        examples=["https://desk.example/tieline"]
    )
    types: list[EventType] = Field(default=[], max_length=100)
    """The event types to send; empty for all."""
    active: Flag = True
    """While it is off, events wait for it."""


class WebhookInfo(Output):
    id: UUID
    url: str
    types: list[str]
    active: bool
    cursor: str
    """The place in `/events` up to which all has been delivered."""
    failures: int
    """Failed attempts since the last success."""
    last_error: str | None
    next_attempt_at: datetime | None
    """Set while a retry is pending."""
    created_at: datetime

    @classmethod
    def of(cls, webhook: Webhook, **more: Any) -> Self:
        return cls(
            id=webhook.uid,
            url=webhook.url,
            types=webhook.types,
            active=webhook.active,
            cursor=str(webhook.position),
            failures=webhook.failures,
            last_error=webhook.last_error or None,
            next_attempt_at=webhook.due_at if webhook.active and webhook.failures else None,
            created_at=webhook.created_at,
            **more,
        )


class CreatedWebhook(WebhookInfo):
    secret: str
    """Verifies the signatures. It is not shown again."""
