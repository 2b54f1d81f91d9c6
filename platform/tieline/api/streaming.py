"""Answers that may be too large to hold."""

from collections.abc import Iterator
from itertools import chain

from django.http import HttpResponse, HttpResponseBase, StreamingHttpResponse
from django.utils.http import content_disposition_header

BYTES = "application/octet-stream"
HELD_BYTES = 2**20
# A proxy may hide a broken connection. The open quote fails JSON and strict CSV parsers.
BROKEN_OFF = b'\r\n"ERROR: this download broke off and is incomplete'


def streamed(
    pieces: Iterator[bytes], content_type: str, *, length: int | None = None, filename: str = ""
) -> HttpResponseBase:
    """An answer that is small, or that fails early, is an ordinary one with its proper status.

    After that a failure drops the connection, short of its length or of its last chunk.
    """
    headers = {"Content-Type": content_type}
    if filename:
        headers["Content-Disposition"] = content_disposition_header(True, filename) or ""
    start = bytearray()
    for piece in pieces:
        start += piece
        if len(start) > HELD_BYTES:
            break
    else:
        return HttpResponse(bytes(start), headers=headers)
    if length is None:
        pieces = _marked_if_broken(pieces)
    else:
        headers["Content-Length"] = str(length)
    return StreamingHttpResponse(chain([bytes(start)], pieces), headers=headers)


def _marked_if_broken(pieces: Iterator[bytes]) -> Iterator[bytes]:
    try:
        yield from pieces
    except Exception:
        yield BROKEN_OFF
        raise
