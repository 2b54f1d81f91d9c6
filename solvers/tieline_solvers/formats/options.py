"""What goes into an import besides the file, and what comes out."""

import codecs
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..model import Case
from ..model.fields import LARGEST_NUMBER, Document, Id

# Python's codecs for these are not character sets.
_NOT_CODE_PAGES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7", "undefined")


def _known_encoding(name: str) -> str:
    try:
        if codecs.lookup(name).name not in _NOT_CODE_PAGES and "a".encode(name):
            return name
    except LookupError:
        pass
    raise ValueError(f'unknown encoding "{name}"; use one such as "utf-8" or "cp1252"')


class ReadingOptions(Document):
    """Answers to what a file may leave open. Each is needed only when a message asks for it."""

    encoding: Annotated[Id, AfterValidator(_known_encoding)] | None = None
    """The code page of text that is not Unicode, such as cp1250."""
    decimal_mark: Literal["point", "comma"] | None = None
    """Whether 1.234 or 1,234 is a little over one."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in a date such as 01/02/2027."""


class ImportOptions(ReadingOptions):
    """How to read a whole case."""

    split_areas: bool = False
    """Make a market of each bus area, with controllable tie lines. Prefer `ac_ties`."""
    ac_ties: bool = False
    """Make a market of each bus area. The branches between areas become AC tie lines, so power
    flows as it does in the whole grid."""
    snapshot: int | None = Field(None, ge=0)
    """Read only this snapshot of a PyPSA network, counted from 0."""
    default_cost: float | None = Field(None, gt=-LARGEST_NUMBER, lt=LARGEST_NUMBER)
    """The cost per MWh of each generator to which the file gives none."""


class CaseWarning(UserWarning):
    """`load_case` read a file, but left something out or had to assume something."""


@dataclass(frozen=True)
class Imported:
    """A checked case, and all that was left out or assumed on the way."""

    case: Case
    warnings: list[str] = field(default_factory=list)
