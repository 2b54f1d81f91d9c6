"""`ETag` and `If-Match` (RFC 9110): change a thing only if it is still as the caller saw it."""

import hashlib
import json
from collections.abc import Callable
from typing import Any, TypeVar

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
ETAG = OpenApiParameter(
    "ETag",
    location=OpenApiParameter.HEADER,
    response=[200, 201, 202],
    description="Send it as `If-Match` with a change.",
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

    Any other method that writes refuses an `If-Match`, so that none is ignored.
    """
    vars(method)["is_conditional"] = True
    return method


def is_conditional(method: Any) -> bool:
    return getattr(method, "is_conditional", False)


def if_match(request: Request) -> Condition:
    header = request.headers.get("If-Match", "*").strip()

    def check(current: str) -> None:
        if current not in map(str.strip, header.split(",")):
            raise Outdated

    return always if header == "*" else check
