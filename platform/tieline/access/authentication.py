"""`Authorization: Bearer KEY`."""

from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension
from rest_framework.authentication import BaseAuthentication
from rest_framework.exceptions import AuthenticationFailed, NotAuthenticated
from rest_framework.request import Request

from tieline.api.rules import Scope

from .models import ApiKey
from .rates import count_wrong_key
from .services import recognise, scope_of

_ENDED = {
    "revoked": "This key has been revoked.",
    "expired": "This key has expired.",
    "orphaned": "The case or market that this key was made for has been deleted.",
}


class KeyAuthentication(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[ApiKey, Scope]:
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise NotAuthenticated(
                'Send the header "Authorization: Bearer KEY". "tieline key create" makes a key.'
            )
        if (key := recognise(secret.strip())) is None:
            count_wrong_key(request)
            raise AuthenticationFailed("This key is not known.")
        if key.state != "active":
            count_wrong_key(request)
            raise AuthenticationFailed(_ENDED[key.state], f"key_{key.state}")
        return key, scope_of(key)

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class KeyScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = KeyAuthentication
    name = "key"

    def get_security_definition(self, auto_schema: Any) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}
