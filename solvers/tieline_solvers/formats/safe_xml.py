"""XML that must be whole, and must name no other file."""

import io
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from ..errors import InvalidCase
from .limits import MAX_DEPTH, TOO_DEEP, refuse
from .text import decode

_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]{1,40})["']""")
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")


def as_utf8(content: bytes, filename: str, encoding: str | None) -> bytes:
    """In one encoding, so that two parsers cannot read different documents."""
    if not encoding and (declared := _DECLARED.match(content)):
        # Text that this pattern fits is not UTF-16, whatever it says.
        encoding = re.sub(r"(?i)utf-?(16|32).*", "utf-8", declared[1].decode())
    try:
        text = _DECLARATION.sub("", decode(content, encoding))
        return b'<?xml version="1.0" encoding="UTF-8"?>' + text.encode()
    except InvalidCase as error:
        refuse(f"{filename}, {error.problems[0].place}", error.problems[0].message)
    except (LookupError, ValueError):
        refuse(filename, f'cannot be read in the encoding "{encoding}"')


def top_elements(content: bytes, filename: str) -> Iterator[Element]:
    """Each child of the root, whole. It is forgotten when the next is read."""
    above: list[Element] = []
    try:
        for event, element in iterparse(io.BytesIO(content), ("start", "end"), forbid_dtd=True):
            if event == "start":
                above.append(element)
                if len(above) > MAX_DEPTH:
                    refuse(filename, TOO_DEEP)
                if element.tag.startswith("{http://www.w3.org/2001/XInclude}"):
                    refuse(filename, "includes another file, which is not allowed")
                continue
            above.pop()
            if len(above) == 1:
                yield element
                above[0].clear()
    except DefusedXmlException:
        refuse(filename, "has a DOCTYPE, which could name other files; remove it")
    except ParseError as error:
        refuse(filename, f"is cut off or is not well-formed XML: {error}")


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]
