"""Makes, recognises and revokes API keys."""

import hashlib
import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from django.apps import apps
from django.db.models import QuerySet
from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.rules import Role, Scope
from tieline.queries import compiled
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import parse, suggest

from .models import ApiKey
from .schemas import NewKey


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def create_key(
    name: str,
    role: Role = Role.OPERATOR,
    *,
    case: str | None = None,
    market: str | None = None,
    participants: Sequence[str] = (),
    expires_at: datetime | str | None = None,
    rate_per_minute: int | None = None,
    receipt: PendingReceipt = NO_RECEIPT,
) -> str:
    """A new key, which cannot be shown again. Raises `InvalidCase`, with the argument as its place.

    A market's key takes `case` and `market`; a trader's takes `case` and `participants`.
    """
    given = {"name": name, "case": case, "market": market, "participants": list(participants)}
    terms = {"role": role, "expires_at": expires_at, "rate_per_minute": rate_per_minute}
    if problems := _problems(new := parse(NewKey, given | terms), new.role):
        raise InvalidCase(problems)
    secret = f"tl_{secrets.token_urlsafe(32)}"
    key = ApiKey(prefix=secret[:9], digest=_digest(secret), role=role)
    key.name, key.expires_at, key.rate_per_minute = new.name, new.expires_at, new.rate_per_minute
    with atomic():
        if new.case:
            [key.case_id] = _row_ids("Case", "case", "name", [new.case])
        if new.market:
            [key.market_id] = _row_ids("Market", "market", "key", [new.market], case=key.case_id)
        own = _row_ids("Participant", "participants", "key", new.participants, case=key.case_id)
        key.save()
        key.participants.set(own)
        receipt.complete(reverse("key", args=[key.pk]))
    return secret


def _problems(new: NewKey, role: Role) -> list[Problem]:
    takes = {Role.MARKET: ("case", "market"), Role.TRADER: ("case", "participants")}.get(role, ())
    problems = [
        Problem((field,), f"{'is required' if field in takes else 'is not'} for the role {role}")
        for field in ("case", "market", "participants")
        if bool(getattr(new, field)) != (field in takes)
    ]
    if new.expires_at and new.expires_at <= timezone.now():
        problems.append(Problem(("expires_at",), "must lie in the future"))
    return problems


def _row_ids(model: str, place: str, column: str, names: list[str], **within: Any) -> list[int]:
    # By name, because the cases app builds on this one.
    known = dict(apps.get_model("cases", model).objects.filter(**within).values_list(column, "pk"))
    if unknown := [name for name in names if name not in known]:
        raise InvalidCase(
            Problem((place,), f'unknown {model.lower()} "{name}"{suggest(name, known)}')
            for name in unknown
        )
    return [known[name] for name in names]


def revoke_key(key: ApiKey, *, receipt: PendingReceipt = NO_RECEIPT) -> None:
    """For good. The key's webhooks fall silent with it."""
    with atomic():
        ApiKey.objects.filter(pk=key.pk, revoked_at=None).update(revoked_at=timezone.now())
        receipt.complete(reverse("key", args=[key.pk]))
    key.refresh_from_db()


@compiled
def _with_digest(digest: str) -> QuerySet[ApiKey]:
    return ApiKey.objects.select_related("case", "market").filter(digest=digest)


def recognise(secret: str) -> ApiKey | None:
    """Finds the key of a secret, even if it is revoked or expired."""
    return next(iter(_with_digest(_digest(secret))), None)


def scope_of(key: ApiKey) -> Scope:
    own = key.participants.values_list("key", flat=True) if key.role == Role.TRADER else ()
    return Scope(
        role=Role(key.role),
        key_id=key.pk,
        case_id=key.case_id,
        case_name=key.case.name if key.case else None,
        market=key.market.key if key.market else None,
        grid=key.market.data.get("grid") if key.market else None,
        participants=frozenset(own),
    )
