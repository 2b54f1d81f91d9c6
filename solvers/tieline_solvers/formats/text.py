"""The one place where bytes become text."""

import codecs

from ..errors import InvalidCase, Problem

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, *, errors: str = "strict") -> str:
    """Text with plain newlines, from UTF-8, UTF-16 or UTF-32."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        message = (
            f"byte 0x{content[error.start]:02x} is not valid {encoding.upper()}; save as UTF-8"
        )
        raise InvalidCase([Problem((), message, f"line {line}")]) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
