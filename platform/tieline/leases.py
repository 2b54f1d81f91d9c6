"""A lease: one holder's claim on a database row, which runs out unless it is renewed.

Jobs, idempotency receipts, webhook deliveries and booking pauses all use it. Whoever writes only
through `Lease.held` can change nothing once another holder has taken over.
"""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.db import InterfaceError, InternalError, OperationalError, connection
from django.db.models import Q, QuerySet
from django.db.models.expressions import CombinedExpression
from django.db.models.functions import Now

# PostgreSQL gives an InternalError when it has ended a silent transaction, or is now a standby.
DATABASE_AWAY = (OperationalError, InterfaceError, InternalError)
EXPIRED = Q(lease_ends_at__lte=Now())
_RENEWALS_PER_LEASE = 4
_LONGEST_BEAT_S = 0.5


def lease_end(length_s: float | None = None) -> CombinedExpression:
    """By the database's clock, so that machines need not agree on the time."""
    return Now() + timedelta(seconds=length_s or settings.TIELINE_LEASE_S)


@dataclass(frozen=True)
class Lease:
    row: QuerySet[Any]
    """Selects the one row, whoever holds it."""
    holder: Mapping[str, Any]
    """The column values that name this holder, such as its attempt number."""
    end_column: str = "lease_ends_at"
    length_s: float | None = None
    """None for `TIELINE_LEASE_S`."""

    @property
    def held(self) -> QuerySet[Any]:
        """The row, for as long as no other holder has taken it."""
        return self.row.filter(**self.holder)

    def take(self, is_free: Q, **columns: Any) -> bool:
        """Takes the row if it meets `is_free`. It is one UPDATE, so one of two rivals wins."""
        return bool(self.row.filter(is_free).update(**self.holder, **self._end(), **columns))

    def renew(self, **columns: Any) -> bool:
        """False if the row is gone or in other hands."""
        return bool(self.held.update(**self._end(), **columns))

    def release(self, **columns: Any) -> bool:
        """Lets it run out now. False if the row is gone or in other hands."""
        return bool(self.held.update(**{self.end_column: Now(), **columns}))

    def _end(self) -> dict[str, CombinedExpression]:
        return {self.end_column: lease_end(self.length_s)}


class Heartbeat(threading.Thread):
    """Calls `renew` on a connection of its own, until it gives False or `stop` is called."""

    def __init__(self, renew: Callable[[], bool]) -> None:
        super().__init__(daemon=True)
        self._renew, self._done = renew, threading.Event()
        self.lost_at_s = math.inf

    def run(self) -> None:
        beat_s = min(settings.TIELINE_LEASE_S / _RENEWALS_PER_LEASE, _LONGEST_BEAT_S)
        while not self._done.wait(beat_s):
            try:
                if not self._renew():
                    self.lost_at_s = time.monotonic()
                    break
            except DATABASE_AWAY:
                connection.close()
        connection.close()

    def stop(self) -> None:
        self._done.set()
        if self.is_alive():
            self.join()
