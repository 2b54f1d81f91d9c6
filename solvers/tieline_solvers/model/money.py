"""Currencies and their minor units."""

from decimal import ROUND_HALF_UP, Context, Decimal

from iso4217 import Currency

_DECIMALS: dict[str, int] = {c.code: c.exponent for c in Currency if c.exponent is not None}
_ROOMY = Context(prec=400)


def is_currency(code: str) -> bool:
    return code in _DECIMALS


def known_currency(code: str) -> str:
    if code not in _DECIMALS:
        raise ValueError(f'unknown currency "{code}"; use an ISO 4217 code such as "EUR"')
    return code


def currency_decimals(code: str) -> int:
    """The digits of a currency's minor unit: 2 for USD, 0 for JPY, 3 for KWD."""
    return _DECIMALS[code]


def to_minor(amount: float, currency: str) -> int:
    """The nearest whole number of minor units; a half goes away from zero."""
    # Seven decimals first, so that float noise cannot tip a half the other way.
    units = Decimal(f"{amount:.7f}").scaleb(_DECIMALS[currency], _ROOMY)
    return int(units.to_integral_value(ROUND_HALF_UP))


def money_text(minor: int, currency: str) -> str:
    """Minor units as decimal text, such as "3449.02"."""
    return f"{Decimal(minor).scaleb(-_DECIMALS[currency], _ROOMY):f}"
