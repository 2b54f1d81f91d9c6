"""Makes and recognises API keys."""

import hashlib
import secrets

from tieline_solvers.model.fields import Document, Id
from tieline_solvers.model.parsing import parse

from .models import ApiKey


class _NewKey(Document):
    name: Id


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def create_key(name: str) -> str:
    """A new operator key. It cannot be shown again."""
    secret = f"tl_{secrets.token_urlsafe(32)}"
    name = parse(_NewKey, {"name": name}).name
    ApiKey.objects.create(name=name, prefix=secret[:9], digest=_digest(secret), role="operator")
    return secret


def recognise(secret: str) -> ApiKey | None:
    return ApiKey.objects.filter(digest=_digest(secret)).first()
