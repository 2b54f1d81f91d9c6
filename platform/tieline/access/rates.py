"""Rate limits. Those of keys are counted in the database, which all web processes share."""

import time
from typing import Any, cast

from django.conf import settings
from django.db.models import F
from django.db.models.functions import Greatest
from rest_framework.exceptions import Throttled
from rest_framework.request import Request
from rest_framework.throttling import BaseThrottle, SimpleRateThrottle

from tieline.api.rules import Role

from .models import ApiKey

_WINDOW_S = 60
_ROUNDING_S = 1e-3


def rate_per_minute(key: ApiKey) -> int:
    """How many requests the key may send in a minute; 0 for no limit."""
    if key.rate_per_minute is not None:
        return key.rate_per_minute
    if key.role == Role.OPERATOR:
        return settings.TIELINE_OPERATOR_RATE_PER_MINUTE
    return settings.TIELINE_RATE_PER_MINUTE


class KeyRate(BaseThrottle):
    """A bucket that holds a minute's requests and refills evenly, kept as the time it is full."""

    _wait_s = 0.0

    def allow_request(self, request: Request, view: Any) -> bool:
        key = request.user
        if not isinstance(key, ApiKey) or (rate := rate_per_minute(key)) <= 0:
            return True
        now_s, step_s = time.time(), _WINDOW_S / rate
        latest_s = now_s + _WINDOW_S - step_s + _ROUNDING_S
        self._wait_s = max(key.paced_until_s - latest_s, 0) or step_s
        # A key that is already over its limit causes no write.
        return key.paced_until_s <= latest_s and bool(
            ApiKey.objects.filter(pk=key.pk, paced_until_s__lte=latest_s).update(
                paced_until_s=Greatest(F("paced_until_s"), now_s) + step_s
            )
        )

    def wait(self) -> float:
        return self._wait_s


class _WrongKeyRate(SimpleRateThrottle):
    """Counted by address in each web process's memory, so that a stranger causes no write."""

    def get_rate(self) -> str | None:
        most = settings.TIELINE_WRONG_KEYS_PER_MINUTE
        return f"{most}/minute" if most else None

    def get_cache_key(self, request: Request, view: Any) -> str:
        # X-Forwarded-For is the caller's to choose.
        return f"wrong-keys:{request.META.get('REMOTE_ADDR')}"


def count_wrong_key(request: Request) -> None:
    """Raises `Throttled` past the limit. A right key never comes here, so none is locked out."""
    rate, no_view = _WrongKeyRate(), cast(Any, None)
    if not rate.allow_request(request, no_view):
        raise Throttled(rate.wait(), "Too many requests came with a key that is not valid.")
