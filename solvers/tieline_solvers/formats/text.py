"""The one place where bytes become text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InvalidCase, Problem
from .limits import refuse

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western text has single accented letters. Runs of them mean another script or damaged UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\x9f\xa1-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def _marked_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and content[:2].count(0) == 1:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return marked


def decode(content: bytes, encoding: str | None = None, *, errors: str = "strict") -> str:
    """Text with plain newlines. A byte-order mark goes before `encoding`, and that before UTF-8."""
    encoding = _marked_encoding(content) or encoding or "utf-8"
    try:
        text = content.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        refuse(
            f"line {line}",
            f"byte 0x{content[error.start]:02x} is not valid {encoding.upper()}; save as UTF-8, "
            "or name the code page with the encoding option",
        )
    # Old Windows programs end a file with Ctrl-Z, and some double the carriage return.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decode_saved(content: bytes, encoding: str | None) -> tuple[str, str | None]:
    """Like `decode`, but text that looks like Windows-1252 is read so, with a remark to pass on."""
    try:
        return decode(content, encoding), None
    except InvalidCase:
        if encoding or _marked_encoding(content) or _NOT_WESTERN.search(content):
            raise
    text = decode(content, "cp1252")
    at = len(re.split(r"[^\x00-\x7f]", text, maxsplit=1)[0])
    line = text.count("\n", 0, at) + 1
    sample = " ".join(text[max(at - 12, 0) : at + 12].split())
    return text, (
        f'is not UTF-8 and was read as Windows-1252, so line {line} holds "{sample}". '
        "If that is wrong, name the code page with the encoding option."
    )


@contextmanager
def printable_problems() -> Iterator[None]:
    """Messages quote the file, whose control characters must not reach a terminal or a database."""
    try:
        yield
    except InvalidCase as error:
        raise InvalidCase(
            Problem(p.path, _printable(p.message), _printable(p.place)) for p in error.problems
        ) from None


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def one_line(text: str) -> str:
    """With one space for each run of blanks and control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
