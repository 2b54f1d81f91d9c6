"""`ETag`, `If-Match` and `If-None-Match` (RFC 9110).

A tag reads `"STATE.BODY"`. STATE covers what a caller can change, and decides a write, so that a
booking does not outdate an edit of its case. BODY covers the whole answer, and decides a 304. A
thing that no conditional write changes has only a BODY.
"""

import hashlib
import json
import re
from collections.abc import Callable
from typing import Any, TypeVar

from django.http import HttpResponse, HttpResponseNotModified
from drf_spectacular.utils import OpenApiParameter
from rest_framework.exceptions import APIException
from rest_framework.request import Request

F = TypeVar("F", bound=Callable[..., Any])
# Gets a thing's current tag, under the lock that its change takes, and raises to stop the change.
Condition = Callable[[str], None]

IF_MATCH = OpenApiParameter(
    "If-Match",
    location=OpenApiParameter.HEADER,
    description="The `ETag` that you last read. The answer is 412 if it is no longer current.",
)
IF_NONE_MATCH = OpenApiParameter(
    "If-None-Match",
    location=OpenApiParameter.HEADER,
    description="The `ETag` that you last read. The answer is 304 if it would be the same.",
)
ETAG = OpenApiParameter(
    "ETag",
    location=OpenApiParameter.HEADER,
    response=[200, 201, 202],
    description="Send it as `If-Match` with a change, or as `If-None-Match` with a GET.",
)


class Outdated(APIException):
    status_code = 412
    default_code = "precondition_failed"
    default_detail = "If-Match does not hold the current ETag, with its quotes. Read it again."


def etag(*content: Any) -> str:
    # -0.0 counts as 0.0, since a stored copy may have either.
    plain = json.loads(json.dumps(content, default=str), parse_float=lambda text: float(text) + 0.0)
    digest = hashlib.sha256(json.dumps(plain, sort_keys=True).encode())
    return f'"{digest.hexdigest()[:32]}"'


def always(current: str) -> None:
    """The condition of a caller who states none."""


def conditional(method: F) -> F:
    """Declares that a view's method hands `if_match(request)` to its service.

    Any other method that writes refuses a condition, so that none is ignored.
    """
    vars(method)["is_conditional"] = True
    return method


def is_conditional(method: Any) -> bool:
    return getattr(method, "is_conditional", False)


def _listed(request: Request, header: str) -> set[str]:
    return {tag.strip() for tag in request.headers.get(header, "").split(",")} - {""}


def _unwanted(request: Request) -> set[str]:
    """`If-None-Match` takes a weak tag for the strong one; a compressing proxy weakens them."""
    return {tag.removeprefix("W/") for tag in _listed(request, "If-None-Match")}


def _state(tag: str) -> str:
    return re.sub(r'\.\w+"$', '"', tag)


def if_match(request: Request) -> Condition:
    """What `If-Match` and `If-None-Match` ask of a write."""
    wanted = set(map(_state, _listed(request, "If-Match")))
    unwanted = set(map(_state, _unwanted(request)))
    takes_any = "If-Match" not in request.headers or wanted == {"*"}

    def check(current: str) -> None:
        if not takes_any and current not in wanted:
            raise Outdated
        if unwanted & {"*", current}:
            raise Outdated("It exists, and If-None-Match forbids changing it.")

    return always if takes_any and not unwanted else check


def tagged(request: Request, response: HttpResponse) -> HttpResponse:
    """Completes a rendered answer's tag. A GET whose caller holds that answer gets a 304."""
    is_read = request.method in ("GET", "HEAD") and response.status_code == 200
    if not is_read and "ETag" not in response:
        return response
    state = _state(response.get("ETag", "")).strip('"')
    body = hashlib.sha256(response.content).hexdigest()[:32]
    response["ETag"] = tag = f'"{state}.{body}"' if state else f'"{body}"'
    if is_read and _unwanted(request) & {"*", tag}:
        kept = {name: response[name] for name in ("ETag", "Vary") if name in response}
        return HttpResponseNotModified(headers=kept)
    return response
