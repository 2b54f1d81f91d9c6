"""Units that a file states, and the factors that bring them to the case's own."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from ...model.money import is_currency

T = TypeVar("T")
Quantity = Literal["power", "energy", "reactive power", "price", "share"]

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_SPELLED = {"kilo": "k", "mega": "m", "giga": "g"}
_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP"}
_CENTS = ("c", "ct", "cent", "cents", "eurocent", "p", "pence", "rp", "rappen")
_CURRENCY_OF_CENTS = {"eurocent": "EUR", "p": "GBP", "pence": "GBP", "rp": "CHF", "rappen": "CHF"}
_MONEY = rf"[€£$]|euro|currency|{'|'.join(_CENTS)}|(?-i:[A-Z]{{3}})|eur|usd|gbp|chf"
_UNIT = (
    rf"(?<![^\W_])(?:(?:(?P<money>{_MONEY})\.?[ _]?)?(?P<per>/|per[ _]|pro |je ) ?)?"
    r"(?P<prefix>(?:[kmgt]|kilo|mega|giga)[ _-]?|(?=wh|watt|(?<=[(\[])w|(?<=in )w))"
    r"(?P<base>(?P<energy>w[ _·*/]?h(?!/h)|watt[- ]?(?:hours?|stunden?))|wh/h|watts?|w|var)"
    r"(?:el|p)?(?![^\W_])|(?P<share>%)"
)
_ANYWHERE = re.compile(_UNIT, re.IGNORECASE)
_AT_END = re.compile(rf"(?:[ _]in )?[ _(\[]{{0,3}}(?:{_UNIT})[)\]]?\Z", re.IGNORECASE)
_MULTIPLE = re.compile(
    r"\b(?:thousands?|millions?|tausend|tsd|mio)\b\.?(?: of)? ?(?:[kmg]w|eur|usd|€)"
    r"|(?:[(\[]|\bin )(?:x ?)?(?:1[ ,.]?|')000s? ?(?:[kmg]w|eur|usd|€)",
    re.IGNORECASE,
)
_APPARENT = re.compile(r"\b[kMG]VA\b")
_CURRENCY_ALONE = re.compile(r"[(\[]([A-Z]{3}|[€£$])[)\]]")
_PRICES = ("tariff", "price", "fee", "cost_linear")
_LONGEST_TEXT = 400


@dataclass(frozen=True)
class Unit:
    quantity: Quantity
    factor: float
    """To MW, MWh, Mvar, money per MWh, or a share of 1."""
    currency: str | None = None
    text: str = field(default="", compare=False)

    def scaled(self, number: float) -> float:
        # Dividing by 1000 gives 0.103 where multiplying by 0.001 gives 0.10300000000000001.
        return number * self.factor if self.factor >= 1 else number / round(1 / self.factor)


SAVED_AS_SHARE = Unit("share", 1, text="a share of 1")
"""A workbook's cell that shows 50% holds 0.5."""


def _unit(found: re.Match[str]) -> Unit:
    if found["share"]:
        return Unit("share", 0.01, text="%")
    start = min(at for group in ("money", "per", "prefix") if (at := found.start(group)) >= 0)
    text, prefix = found.string[start : found.end("base")], found["prefix"].lower().rstrip(" _-")
    factor = _PREFIXES[_SPELLED.get(prefix, prefix)]
    if not found["per"]:
        power: Quantity = "reactive power" if found["base"].lower() == "var" else "power"
        return Unit("energy" if found["energy"] else power, factor, text=text)
    money = (found["money"] or "").lower()
    currency = _SIGNS.get(money, money.upper() * (len(money) == 3)) if money not in _CENTS else None
    currency = _CURRENCY_OF_CENTS.get(money, currency)
    currency = "$" if money == "$" else currency or None
    return Unit("price", round((0.01 if money in _CENTS else 1) / factor, 12), currency, text)


def units_in(text: str) -> list[Unit]:
    """Leaves out amounts such as "500 kW", which say nothing of other numbers."""
    text = text[:_LONGEST_TEXT]
    found = _ANYWHERE.finditer(text)
    return [_unit(one) for one in found if not text[: one.start()].rstrip()[-1:].isdigit()]


def names_multiple(text: str) -> bool:
    """Such as "in thousands of MW" or "[1000 MW]"."""
    return bool(_MULTIPLE.search(text[:_LONGEST_TEXT]))


def names_apparent_power(text: str) -> bool:
    return bool(_APPARENT.search(text[:_LONGEST_TEXT]))


def currency_in(heading: str) -> Unit | None:
    """From a heading such as "Price (PLN)", taken as per MWh."""
    found = _CURRENCY_ALONE.search(heading[:_LONGEST_TEXT])
    is_money = found and (len(found[1]) == 1 or is_currency(found[1]))
    return only_unit(f"{found[1]}/MWh") if found and is_money else None


def only_unit(text: str) -> Unit | None:
    found = _ANYWHERE.fullmatch(text)
    return _unit(found) if found else None


def split_unit(heading: str) -> tuple[str, Unit | None]:
    """Such as "town.demand" and kW, from "town.demand [kW]" or "town.demand_kw"."""
    found = _AT_END.search(heading) if len(heading) <= _LONGEST_TEXT else None
    return (heading[: found.start()], _unit(found)) if found else (heading, None)


def in_any_unit(heading: str, find: Callable[[str], T | None]) -> T | None:
    """What the heading names as it stands, or else with the case's unit in place of its own."""
    stem, unit = split_unit(heading)
    own = {"power": ("_mw",), "energy": ("_mwh", "_mw"), "reactive power": ("_mvar",)}
    endings = (*own.get(unit.quantity, ()), "") if unit else ()
    return next(filter(None, map(find, (heading, *(stem + end for end in endings)))), None)


def own_unit(name: str) -> Unit | None:
    """The unit in which a case holds the field of this name."""
    if name.endswith(_PRICES):
        return Unit("price", 1, text="money per MWh")
    if name == "load_factor":
        return SAVED_AS_SHARE
    words = name.split("_")
    found = (text for text in ("MW", "MWh", "Mvar") if text.lower() in words and "per" not in words)
    return next(map(only_unit, found), None)


def fits(unit: Unit, own: Unit, *, timed: bool) -> bool:
    """A row that stands for a stretch of time can give its power as energy."""
    as_energy = timed and (unit.quantity, own.quantity) == ("energy", "power")
    return as_energy or unit.quantity == own.quantity


def is_in_currency(unit: Unit, currency: str) -> bool:
    # The codes of dollars end in D.
    return unit.currency in (None, currency) or (unit.currency, currency[-1:]) == ("$", "D")


def distinct(stated: Iterable[tuple[Unit, str]]) -> dict[tuple[str, float], tuple[Unit, str]]:
    """The first statement of each size of unit."""
    return {(unit.quantity, unit.factor): (unit, by) for unit, by in reversed(list(stated))}
