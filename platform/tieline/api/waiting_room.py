"""Where the waiting requests of a web process sleep, while one thread watches for all of them.

Word that its job has ended wakes a request at once. The watch finds whatever no word is sent of.
"""

import logging
import math
import select
import socket
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from django.db import Error, close_old_connections, connection
from django.db.models import Model, Q

from .slots import Slots

MOST_WAITERS = 1000
_MOST_ENDS_KEPT = 256
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 2**-8, 2**-2
_SHORTEST_PAUSE_WITH_WORD_S = 2**-4
# Elsewhere than on Linux, only a connection that was reset is noticed.
_HUNG_UP = getattr(select, "POLLRDHUP", 0)
_log = logging.getLogger(__name__)


def next_look_s(started_s: float, shortest_s: float = _SHORTEST_PAUSE_S) -> float:
    """Pauses grow with the wait: quick work is seen at once, and long work costs few queries.

    Looks fall on multiples of a power of two, so that those of many waiters coincide.
    """
    now_s = time.monotonic()
    wanted_s = min(shortest_s + (now_s - started_s) / 8, _LONGEST_PAUSE_S)
    pause_s = math.ldexp(1, math.floor(math.log2(wanted_s)))
    return (now_s // pause_s + 1) * pause_s


@dataclass(eq=False)
class Waiter:
    """A request that waits for one row to stop meeting `is_open`."""

    model: type[Model]
    pk: int
    is_open: Q
    client: socket.socket
    started_s: float
    job_id: int | None = None
    """The job whose end is likely to close the row."""
    look_at_s: float = 0
    has_news: bool = False
    woken: threading.Event = field(default_factory=threading.Event)

    def plan_look(self) -> None:
        shortest_s = _SHORTEST_PAUSE_WITH_WORD_S if self.job_id else _SHORTEST_PAUSE_S
        self.look_at_s = next_look_s(self.started_s, shortest_s)

    def tell(self) -> None:
        self.has_news = True
        self.woken.set()


class WaitingRoom:
    def __init__(self, slots: Slots, is_serving: Callable[[], bool]) -> None:
        self._slots, self._is_serving = slots, is_serving
        self._waiters: set[Waiter] = set()
        # Word may come before its waiter.
        self._ended: deque[int] = deque(maxlen=_MOST_ENDS_KEPT)
        self._changed = threading.Condition()
        threading.Thread(target=self._watch, name="waiting room", daemon=True).start()

    def wait(self, waiter: Waiter, deadline_s: float) -> bool:
        """True once its row has closed, or its job is said to have ended.

        False at the deadline, if the room is full, if its client hangs up or the server stops.
        """
        waiter.plan_look()
        with self._changed:
            if waiter.job_id in self._ended:
                return True
            if len(self._waiters) >= MOST_WAITERS:
                return False
            self._waiters.add(waiter)
            self._changed.notify()
        with self._slots.given_back():
            waiter.woken.wait(deadline_s - time.monotonic())
            with self._changed:
                self._waiters.remove(waiter)
        return waiter.has_news

    def wake(self, job_id: int) -> None:
        """Lets those that wait for this job look for themselves."""
        with self._changed:
            self._ended.append(job_id)
            for waiter in self._waiters:
                if waiter.job_id == job_id:
                    waiter.tell()

    def _watch(self) -> None:
        while True:
            due = self._await_due()
            try:
                close_old_connections()
                _wake_closed(due)
            except Error:
                # They wait on: the database may be back before their time is up.
                connection.close()
            except Exception:
                _log.exception("Waiting requests could not be looked after")

    def _await_due(self) -> list[Waiter]:
        """Those whose row is to be looked at now. Any that need wait no longer are woken."""
        with self._changed:
            while True:
                now_s = time.monotonic()
                first_s = min((waiter.look_at_s for waiter in self._waiters), default=math.inf)
                if first_s <= now_s:
                    break
                self._changed.wait(None if first_s == math.inf else first_s - now_s)
            due = [waiter for waiter in self._waiters if waiter.look_at_s <= now_s]
            for waiter in due:
                waiter.plan_look()
            # Under the lock, since a waiter that has left may have its socket closed.
            for waiter in _hung_up(due) if self._is_serving() else due:
                waiter.woken.set()
        return [waiter for waiter in due if not waiter.woken.is_set()]


def _hung_up(waiters: list[Waiter]) -> list[Waiter]:
    by_descriptor, poll = {waiter.client.fileno(): waiter for waiter in waiters}, select.poll()
    for descriptor in by_descriptor:
        poll.register(descriptor, _HUNG_UP)
    return [by_descriptor[descriptor] for descriptor, _ in poll.poll(0)]


def _wake_closed(waiters: list[Waiter]) -> None:
    """One query serves all that wait for the same kind of thing."""
    alike: dict[tuple[type[Model], Q], list[Waiter]] = defaultdict(list)
    for waiter in waiters:
        alike[waiter.model, waiter.is_open].append(waiter)
    for (model, is_open), group in alike.items():
        rows = model._default_manager.filter(is_open, pk__in={waiter.pk for waiter in group})
        still_open = set(rows.values_list("pk", flat=True))
        for waiter in group:
            if waiter.pk not in still_open:
                waiter.tell()
