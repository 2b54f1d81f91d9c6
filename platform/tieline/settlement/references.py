"""The reference that a payer quotes: an ISO 11649 creditor reference that holds a position's id."""

import re
import unicodedata

_QUOTED = re.compile(r"RF(\d\d)TL(\d{10})", re.ASCII)


def payment_reference(position_id: int) -> str:
    """Such as RF71TL0000000001. The two digits after RF catch a typing error."""
    body = f"TL{position_id:010}"
    digits = "".join(str(int(letter, 36)) for letter in f"{body}RF00")
    return f"RF{98 - int(digits) % 97:02}{body}"


def quoted_in(text: str) -> dict[str, int | None]:
    """Each reference in a text, with its position's id, or None if it is mistyped.

    Payers group it in fours, and banks break lines anywhere, so only letters and digits count.
    """
    letters = re.sub(r"[^A-Z0-9]", "", unicodedata.normalize("NFKC", text).upper())
    return {
        found[0]: int(found[2]) if payment_reference(int(found[2])) == found[0] else None
        for found in _QUOTED.finditer(letters)
    }
