"""Numbers, flags and text as people write them. A bad cell raises `ValueError` with the reason."""

import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import date, time, timedelta
from functools import cached_property
from typing import Any

from .sheets import Unreadable

_SIMPLE = re.compile(r"-?\d+(?:([.,])\d+)?", re.ASCII)
_MARKS = {".": "point", ",": "comma"}
_ACCOUNTING = re.compile(r"\((\d[^()]*)\)|(\d.*)-")
_SPELLINGS = {
    name: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{group} '])\d{{3}}(\2\d{{3}})*|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '")
_TYPOGRAPHY |= {0xFEE0 + ord(narrow): ord(narrow) for narrow in "0123456789.,+-"}
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "falsch", "faux"), False)
_AWKWARD = re.compile(r"[\x00-\x09\x0b-\x1f]|\A[\s\u200b\ufeff]|[\s\u200b\ufeff]\Z")
_NO_VALUE = ("", "-", "\u2013", "n/e", "n/a", "na", "nan")


def is_missing(cell: Any) -> bool:
    """Whether it is empty, or holds a sign that downloads use for no value."""
    return isinstance(cell, str) and cell.lower() in _NO_VALUE


def shown(cell: Any) -> str:
    if isinstance(cell, Unreadable):
        raise ValueError(cell.reason)
    return f'"{str(cell)[:40]}"'


def _readings(text: str) -> dict[str, float]:
    """The number that the text stands for under each decimal mark that fits it."""
    text = text.translate(_TYPOGRAPHY)
    if negative := _ACCOUNTING.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return {
        name: float(re.sub(f"[{group} ']", "", text).replace(",", "."))
        for name, group in (("point", ","), ("comma", "."))
        if _SPELLINGS[name].fullmatch(text)
    }


class Numbers:
    """Reads one table's numbers. Those that fit one decimal mark decide for those that fit both."""

    def __init__(
        self,
        mark: str | None,
        delimiter: str | None,
        cells: Callable[[], Iterable[Any]],
        warn: Callable[[str], None],
    ) -> None:
        self._given, self._delimiter, self._cells, self._warn = mark, delimiter, cells, warn
        self._warned = False

    @cached_property
    def _mark(self) -> str | None:
        if self._given:
            return self._given
        seen: set[str] = set()
        for text in (cell for cell in self._cells() if isinstance(cell, str)):
            simple = _SIMPLE.fullmatch(text)
            if simple and (not simple[1] or _MARKS[simple[1]] in seen):
                continue
            if len(readings := _readings(text)) == 1:
                seen.update(readings)
        if not seen and self._delimiter == ",":
            return "point"
        return seen.pop() if len(seen) == 1 else None

    def read(self, cell: Any) -> float:
        if isinstance(cell, str):
            simple = _SIMPLE.fullmatch(cell)
            is_plain = simple and (not simple[1] or _MARKS[simple[1]] == self._mark)
            number = float(cell.replace(",", ".")) if is_plain else self._spelled(cell)
        elif isinstance(cell, date | time | timedelta):
            raise ValueError(f"holds the date {shown(cell)}, not a number; check the cell's format")
        elif type(cell) in (int, float):
            number = float(cell) if abs(cell) < 1e308 else math.inf
        else:
            raise ValueError(f"{shown(cell)} is not a number")
        if not math.isfinite(number):
            raise ValueError(f"{shown(cell)} is too large")
        return number

    def _spelled(self, text: str) -> float:
        readings = _readings(text)
        if not readings:
            raise ValueError(f"{shown(text)} is not a number")
        if self._given:
            if self._given not in readings:
                raise ValueError(f"{shown(text)} is not a number with a decimal {self._given}")
            return readings[self._given]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if self._mark:
            number = readings[self._mark]
            if abs(number) == max(map(abs, readings.values())) and not self._warned:
                self._warned = True
                self._warn(
                    f"{shown(text)} and the like were read as thousands, such as {number:g}, "
                    f"taking the decimal mark for a {self._mark}. If that is wrong, give the "
                    "decimal_mark option."
                )
            return number
        raise ValueError(
            f"{shown(text)} is {readings['point']:g} with a decimal point and "
            f"{readings['comma']:g} with a decimal comma; choose with the decimal_mark option"
        )

    def whole(self, cell: Any) -> int:
        if not (number := self.read(cell)).is_integer():
            raise ValueError(f"{shown(cell)} is not a whole number")
        return int(number)


def read_flag(cell: Any) -> bool:
    if (flag := _FLAGS.get(str(cell).lower())) is None:
        raise ValueError(f"{shown(cell)} is neither true nor false")
    return flag


def read_text(cell: Any) -> str:
    if isinstance(cell, str):
        # An accent can be one character or two, which look alike and must name the same thing.
        return _unquoted(cell) or unicodedata.normalize("NFC", cell)
    if type(cell) in (int, float):
        return str(cell).removesuffix(".0")
    kind = "truth value" if isinstance(cell, bool) else "date"
    raise ValueError(
        f"the spreadsheet has made the {kind} {shown(cell)} of this text; "
        "format the column as text and type it again"
    )


def text_cell(text: str) -> str:
    """Text that reading would change is written as a JSON string, which `read_text` undoes."""
    return json.dumps(text) if _needs_quotes(text) else text


def _needs_quotes(text: str) -> bool:
    composed = unicodedata.is_normalized("NFC", text)
    return bool(not composed or _AWKWARD.search(text) or _unquoted(text))


def _unquoted(cell: str) -> str | None:
    if not (cell.startswith('"') and cell.endswith('"')):
        return None
    try:
        inner: str = json.loads(cell)
        inner.encode()
    except ValueError:
        return None
    return inner if _needs_quotes(inner) else None
