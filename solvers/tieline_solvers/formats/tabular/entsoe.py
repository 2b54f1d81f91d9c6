"""A market document of ENTSO-E's Transparency Platform as a sheet: a column for each series."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ...model.horizon import time_text
from ..limits import MAX_CELLS, MAX_ROWS, refuse
from ..safe_xml import local_name
from .sheets import TOO_MANY_CELLS, Row, Sheet
from .zones import CENTRAL_EUROPE

_UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh", "GWH": "GWh", "MAR": "Mvar"}
_RESOLUTION = re.compile(r"PT([1-9]\d{0,3})([MH])|P([17])D", re.ASCII)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_EVERY_POSITION, _UNTIL_NEXT_POINT = "A01", "A03"
# These differ between the parts of one series, such as its days.
_NOT_IDENTITY = ("mRID", "curveType", "Period", "Reason")
_Traits = tuple[tuple[str, str], ...]


class _Point(NamedTuple):
    start: datetime
    end: datetime
    value: float
    resolution: str
    place: str


class _Series(NamedTuple):
    measure: str
    unit: str
    traits: _Traits


def is_xml(content: bytes) -> bool:
    return content[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<?xml")


def read_entsoe(content: bytes, filename: str) -> Sheet:
    """Reads load, generation, prices, flows and other documents of `TimeSeries` and `Period`."""
    root = _root(content, filename)
    if root.tag == "Acknowledgement_MarketDocument":
        reasons = "; ".join(_text(one, "text") or _text(one, "code") for one in root.iter("Reason"))
        refuse(filename, f'is ENTSO-E\'s answer in place of data: "{reasons[:300]}"')
    if not root.tag.endswith("_MarketDocument"):
        refuse(filename, f'is XML of the kind "{root.tag[:60]}", not a market document of ENTSO-E')
    series: dict[_Series, list[_Point]] = defaultdict(list)
    warnings, count = [], 0
    for number, element in enumerate(root.findall("TimeSeries"), start=1):
        if _text(element, "cancelledTS") == "A01":
            warnings.append(f"TimeSeries {number} of {filename} is cancelled, and is left out.")
            continue
        for key, point in _points(element, filename, f"TimeSeries {number}"):
            series[key].append(point)
            if (count := count + 1) > MAX_ROWS:
                refuse(filename, f"has more than the limit of {MAX_ROWS:,} values")
    if not series:
        refuse(filename, "holds no TimeSeries with a Period of values")
    if count * len(series) > MAX_CELLS:
        refuse(filename, TOO_MANY_CELLS)
    return _as_sheet(dict(_by_resolution(series)), filename, warnings)


def _root(content: bytes, filename: str) -> Element:
    try:
        root: Element = fromstring(content.lstrip(b" \t\r\n"), forbid_dtd=True)
    except DefusedXmlException:
        refuse(filename, "must not declare a document type")
    except (ParseError, LookupError, ValueError) as error:
        refuse(filename, f"is not whole, well-formed XML ({error}); download it again")
    for element in root.iter():
        element.tag = local_name(element)
    return root


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _traits(element: Element, other_than: Callable[[str], bool]) -> _Traits:
    leaves = (leaf for child in element if not other_than(child.tag) for leaf in child.iter())
    return tuple((leaf.tag, text) for leaf in leaves if (text := (leaf.text or "").strip()))


def _is_value(tag: str) -> bool:
    return tag.lower().endswith(("quantity", ".amount"))


def _unit(measure: str, traits: dict[str, str]) -> str:
    if not measure.endswith(".amount"):
        code = traits.get("quantity_Measure_Unit.name", traits.get("measurement_Unit.name", ""))
        return _UNITS.get(code, code)
    per = _UNITS.get(traits.get("price_Measure_Unit.name", ""), "MWh")
    return f"{traits.get('currency_Unit.name', 'currency')}/{per}"


def _points(series: Element, filename: str, name: str) -> Iterator[tuple[_Series, _Point]]:
    curve = _text(series, "curveType") or _EVERY_POSITION
    if curve not in (_EVERY_POSITION, _UNTIL_NEXT_POINT):
        refuse(f"{filename}, {name}", f'has the curve type "{curve[:20]}"; A01 and A03 are read')
    traits = _traits(series, _NOT_IDENTITY.__contains__)
    for number, period in enumerate(series.findall("Period"), start=1):
        place = f"{name}, Period {number}"
        try:
            boundaries = _boundaries(period)
            listed = _listed(period, traits, len(boundaries) - 1)
        except (ValueError, OverflowError) as error:
            refuse(f"{filename}, {place}", str(error))
        resolution = _text(period, "resolution")
        for key, values in listed.items():
            for position, following in pairwise([*sorted(values), len(boundaries)]):
                stop = following if curve == _UNTIL_NEXT_POINT else position + 1
                for at in range(position, stop):
                    start, end = boundaries[at - 1 : at + 1]
                    where = f"{place}, position {position}"
                    yield key, _Point(start, end, values[position], resolution, where)


def _boundaries(period: Element) -> list[datetime]:
    """The start of each position, and the end of the last."""
    start, end = (_time(period, key) for key in ("start", "end"))
    resolution = _text(period, "resolution")
    if not (found := _RESOLUTION.fullmatch(resolution)):
        raise ValueError(
            f'the resolution "{resolution[:20]}" is not one such as PT15M, PT1H or P1D'
        )
    if found[3]:
        # Days follow the clocks, which change at one moment all over Europe.
        step, start = timedelta(days=int(found[3])), start.astimezone(ZoneInfo(CENTRAL_EUROPE))
    else:
        step = timedelta(minutes=int(found[1]) * (60 if found[2] == "H" else 1))
    if (count := round((end - start) / step)) > MAX_ROWS:
        raise ValueError(f"has more than the limit of {MAX_ROWS:,} values")
    if count < 1 or (start + count * step).astimezone(UTC) != end:
        raise ValueError(f"its timeInterval is not a whole number of steps of {resolution}")
    return [(start + at * step).astimezone(UTC) for at in range(count + 1)]


def _time(period: Element, key: str) -> datetime:
    text = _text(period, f"timeInterval/{key}")
    try:
        if (time := datetime.fromisoformat(text)).tzinfo:
            return time.astimezone(UTC)
    except ValueError:
        pass
    raise ValueError(f'its {key}, "{text[:40]}", is not a time such as "2027-01-04T23:00Z"')


def _listed(period: Element, traits: _Traits, count: int) -> dict[_Series, dict[int, float]]:
    """The values by position. A point may hold several, such as a quantity and a price."""
    listed: dict[_Series, dict[int, float]] = defaultdict(dict)
    for point in period:
        if point.tag in ("timeInterval", "resolution"):
            continue
        text, values = _text(point, "position"), [one for one in point if _is_value(one.tag)]
        if not (re.fullmatch(r"\d{1,7}", text, re.ASCII) and 1 <= int(text) <= count):
            raise ValueError(f'the position "{text[:20]}" is not one from 1 to {count}')
        if not values:
            raise ValueError(f"position {text} has no quantity or amount")
        own = tuple((one.tag, one.text or "") for one in point if one.tag.endswith(".category"))
        for value in values:
            name = value.tag.removesuffix(".amount")
            by_position = listed[_Series(name, _unit(value.tag, dict(traits)), traits + own)]
            if int(text) in by_position:
                raise ValueError(f"position {text} is given twice")
            by_position[int(text)] = _number((value.text or "").strip(), text)
    return listed


def _number(text: str, position: str) -> float:
    if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    raise ValueError(f'"{text[:40]}" at position {position} is not a number')


def _by_resolution(series: dict[_Series, list[_Point]]) -> Iterator[tuple[_Series, list[_Point]]]:
    """One time in two resolutions makes two series. A change of resolution does not."""
    for key, points in series.items():
        points.sort(key=lambda point: point.start)
        if all(one.end <= later.start for one, later in pairwise(points)):
            yield key, points
            continue
        for resolution in dict.fromkeys(point.resolution for point in points):
            own = key._replace(traits=(*key.traits, ("resolution", resolution)))
            yield own, [point for point in points if point.resolution == resolution]


def _heading(key: _Series, shared: set[tuple[str, str]]) -> str:
    """Such as "quantity B16 [MW]", with the codes that tell it from the other series."""
    # One zone's code stands under two tags, for what is generated and what is consumed.
    codes = (
        f"{tag.partition('_')[0]} {text}" if "Domain" in tag else text
        for tag, text in key.traits
        if (tag, text) not in shared and "_Unit" not in tag
    )
    return " ".join((key.measure, *codes)) + f" [{key.unit}]" * bool(key.unit)


def _as_sheet(series: dict[_Series, list[_Point]], filename: str, warnings: list[str]) -> Sheet:
    shared = set.intersection(*(set(key.traits) for key in series))
    rows: list[Row] = [(1, ["start", "end", *(_heading(key, shared) for key in series)])]
    origins = {1: "its series"}
    for column, points in enumerate(series.values()):
        for point in points:
            values: list[Any] = [""] * len(series)
            values[column] = point.value
            rows.append((len(rows) + 1, [time_text(point.start), time_text(point.end), *values]))
            origins[len(rows)] = point.place
    return Sheet(filename, rows, None, warnings, header_at=0, origins=origins, is_sparse=True)
