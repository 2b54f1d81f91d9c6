"""Reads the header `Retry-After` (RFC 9110), for the parts of Tieline that are clients."""

from datetime import UTC, datetime
from email.utils import parsedate_to_datetime


def asked_wait_s(header: str | None, longest_s: float) -> float:
    """The header gives seconds or a date. One that is absent or unreadable asks for no wait."""
    text = (header or "").strip()
    if text.isascii() and text.isdecimal():
        return min(float(text), longest_s)
    try:
        until = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return 0
    ahead = until.replace(tzinfo=until.tzinfo or UTC) - datetime.now(UTC)
    return min(max(ahead.total_seconds(), 0), longest_s)
