"""Lets a retried POST find what its first try made, even if that try died before answering.

The base view sees to it that a request with an `Idempotency-Key` is carried out once. To answer
the retry as well, it needs an address. So a service behind a POST calls

    made(reverse("job", args=[job.uid]))

inside the database transaction that does the work. The retry then gets what a GET of that address
gives. Without the call it gets 409 `answer_lost`. Outside such a request, the call does nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

recorder: ContextVar[Callable[[str], None] | None] = ContextVar("recorder", default=None)
is_preparing = ContextVar("is_preparing", default=False)


def made(location: str) -> None:
    if record := recorder.get():
        record(location)


@contextmanager
def preparing() -> Iterator[None]:
    """For a service that commits something before its real work: only `made` counts as done."""
    token = is_preparing.set(True)
    try:
        yield
    finally:
        is_preparing.reset(token)
