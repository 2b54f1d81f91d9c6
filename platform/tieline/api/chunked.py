"""Takes a body that comes in chunks, which Django would read as empty."""

import io

from django.conf import settings
from django.http import HttpRequest
from rest_framework.exceptions import APIException, ParseError

from .problems import TooLarge

_PIECE_BYTES = 2**16


class _LengthRequired(APIException):
    status_code = 411
    default_code = "length_required"
    default_detail = "This web server cannot take chunks. Send the body with a Content-Length."


def gather_chunks(request: HttpRequest) -> None:
    """Afterwards the request looks as if it had come with a `Content-Length`."""
    if "HTTP_TRANSFER_ENCODING" not in request.META or request.META.get("CONTENT_LENGTH"):
        return
    if not request.META.get("wsgi.input_terminated"):
        raise _LengthRequired
    body, most = io.BytesIO(), settings.TIELINE_MAX_BODY_BYTES
    try:
        while body.tell() <= most and (piece := request.META["wsgi.input"].read(_PIECE_BYTES)):
            body.write(piece)
    except Exception as error:  # Each web server has classes of its own for these.
        raise ParseError("The body's chunks are malformed or broke off.", "bad_request") from error
    if body.tell() > most:
        raise TooLarge(f"A body may hold {most} bytes at most.")
    request.META["CONTENT_LENGTH"] = str(body.tell())
    body.seek(0)
    request._stream = body
    vars(request).pop("headers", None)
