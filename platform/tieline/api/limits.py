"""Refuses an oversized body from its headers, on every route, before a byte of it is read."""

from collections.abc import Callable

from django.conf import settings
from django.http import HttpRequest, HttpResponse

from .problems import problem


def middleware(
    answer: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    # Django's own limit leaves out uploaded files, which the admin's login form would take.
    def limited(request: HttpRequest) -> HttpResponse:
        length, most = request.headers.get("Content-Length", ""), settings.TIELINE_MAX_BODY_BYTES
        if length.isdecimal() and float(length) > most:
            return problem(413, "too_large", f"A body may hold {most} bytes at most.")
        return answer(request)

    return limited
