"""What a bank statement says, whatever its format."""

import unicodedata
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict

from ..text import one_line

FIRST_YEAR, LAST_YEAR = 1900, 2999
# What banks write where they have no reference.
_NO_REFERENCE = ("NOTPROVIDED", "NONREF", "NA", "0", "")


def _normalised(text: str) -> str:
    return one_line(unicodedata.normalize("NFKC", text))


def _identifier(text: str) -> str:
    letters = "".join(filter(str.isalnum, text)).upper()
    return "" if letters in _NO_REFERENCE else _normalised(text)[:100]


_Line = Annotated[str, AfterValidator(_normalised)]
_Identifier = Annotated[str, AfterValidator(_identifier)]


class Transfer(BaseModel):
    """One movement on the account: an entry, or one part of a batch."""

    model_config = ConfigDict(frozen=True)

    place: _Line
    amount: Decimal
    """Positive into the account, negative out of it."""
    currency: _Line | None
    """None where the file does not say."""
    booked_on: date | None
    """None until the bank has booked it."""
    text: _Line = ""
    """All in which the payer may have quoted a reference."""
    party: _Line = ""
    account: _Identifier = ""
    bank_reference: _Identifier = ""
    is_reversal: bool = False
    is_unsplit_batch: bool = False
    """It sums up several transfers, whose own amounts the file does not give."""


class BankStatement(BaseModel):
    form: Literal["camt", "csv"]
    transfers: list[Transfer]
    warnings: list[_Line]
