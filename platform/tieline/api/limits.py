"""Holds a body to its `Content-Length`, on every route.

An oversized one is refused before a byte of it is read. One that ends early cannot be read.
"""

import io
from collections.abc import Callable
from typing import IO

from django.conf import settings
from django.http import HttpRequest, HttpResponse

from .problems import problem


class _Whole(io.RawIOBase):
    """Django would take what has come for all of it, and so a part's cancellation for a trade's."""

    def __init__(self, body: IO[bytes], length: int) -> None:
        self._body, self._left = body, length

    def read(self, size: int | None = -1) -> bytes:
        wanted = self._left if size is None or size < 0 else min(size, self._left)
        if len(piece := self._body.read(wanted)) < wanted:
            raise OSError("The body ended before its Content-Length.")
        self._left -= wanted
        return piece


def middleware(
    answer: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    # Django's own limit leaves out uploaded files, which the admin's login form would take.
    def limited(request: HttpRequest) -> HttpResponse:
        length, most = request.headers.get("Content-Length", ""), settings.TIELINE_MAX_BODY_BYTES
        if length.isdecimal() and float(length) > most:
            return problem(413, "too_large", f"A body may hold {most} bytes at most.")
        if length.isdecimal():
            request._stream = _Whole(request._stream, int(float(length)))  # type: ignore[assignment]
        return answer(request)

    return limited
