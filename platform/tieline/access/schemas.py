"""Keys as the API and the admin take and show them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from tieline.api.rules import Role
from tieline_solvers import Output
from tieline_solvers.host import Document, Id, Time, Whole

from .models import ApiKey


class NewKey(Document):
    name: Id
    """Who or what will use it."""
    role: Role
    """An operator may do everything through the API, in every case."""
    case: Id | None = None
    """For a market's operator or a trader."""
    market: Id | None = None
    """For a market's operator: the market's id."""
    participants: list[Id] = []
    """For a trader: the ids of those it acts for."""
    expires_at: Time | None = None
    """Null for never."""
    rate_per_minute: Whole | None = Field(None, ge=0, le=10**9)
    """Null for the installation's default; 0 for no limit."""


class KeyInfo(Output):
    id: int
    name: str
    prefix: str
    """The secret's first characters."""
    role: Role
    case: str | None
    market: str | None
    participants: list[str]
    state: Literal["active", "revoked", "expired", "orphaned"]
    """A key is orphaned once its case or market is deleted."""
    rate_per_minute: int | None
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None

    @classmethod
    def of(cls, key: ApiKey) -> "KeyInfo":
        named = {
            "case": key.case.name if key.case else None,
            "market": key.market.key if key.market else None,
            "participants": sorted(party.key for party in key.participants.all()),
        }
        others = cls.model_fields.keys() - named.keys()
        return cls.model_validate(named | {field: getattr(key, field) for field in others})


class CreatedKey(KeyInfo):
    secret: str | None
    """For `Authorization: Bearer`. It is not stored, so a replayed answer has null."""
