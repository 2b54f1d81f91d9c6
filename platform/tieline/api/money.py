"""Money travels as decimal text, which no client's parser can round."""

from decimal import Decimal
from typing import Annotated

from pydantic import Field

Money = Annotated[str, Field(pattern=r"^-?[0-9]+(\.[0-9]+)?$", examples=["3449.02"])]


def price_text(price: float | None) -> str | None:
    """A price as it was given, which may be finer than a minor unit."""
    return None if price is None else f"{Decimal(repr(price)).normalize():f}"
