"""The markets and their tie lines, with what is booked on them and a chosen route."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from django.utils.safestring import SafeString

from tieline_solvers.model import Case, Reservation, TieLine

from ..blocks import Picture
from ..text import ARROW, short
from .layout import fitted, positions
from .svg import clipped, drawing, loading_css, loading_legend, tag

_WIDTH = 1100
_MOST_LABELLED = 16


def markets_picture(
    case: Case,
    period: int,
    booked: Iterable[Reservation],
    route: Sequence[str] = (),
    route_ties: Sequence[str] = (),
) -> list[Picture]:
    ids = [market.id for market in case.markets]
    if not ids:
        return []
    points = positions(ids, ((tie.from_market, tie.to_market) for tie in case.tie_lines))
    across, down = (points.max(axis=0) - points.min(axis=0)).tolist()
    height = min(480.0, 130 + 900 * down / max(across, 1))
    at = dict(zip(ids, (complex(*p) for p in fitted(points, _WIDTH, height, 55)), strict=True))
    held_mw: dict[tuple[str, str], float] = defaultdict(float)
    for held in booked:
        if held.period == period and held.market is None:
            held_mw[held.element, held.kind] += held.mw

    size = min(1.0, math.sqrt(15 / len(ids)))
    lines, labels = [], []
    out = {
        o.element
        for o in case.outages
        if o.kind == "tie_line" and period in o.periods(case.horizon)
    }
    for tie, bend in _bends(case.tie_lines):
        a, b = (at[name] for name in sorted((tie.from_market, tie.to_market)))
        middle = (a + b) / 2 + bend * size * 1j * (b - a) / (abs(b - a) or 1)
        control = 2 * middle - (a + b) / 2
        path = f"M{_xy(a)}Q{_xy(control)} {_xy(b)}"
        ways = _ways(case, tie, period, held_mw)
        told = [_told(*way) for way in ways]
        css = max((loading_css(*way[2:]) for way in ways), key=lambda c: (c[-1].isdigit(), c))
        if tie.id in out:
            told, css = ["out of service"], "load-free"
        elif tie.is_ac:
            # Nothing is booked on it: its flow follows from the dispatch.
            limit_mw = ways[0][3]
            told = ["AC line" + ("" if limit_mw is None else f", limit {short(limit_mw)} MW")]
            css = "load-free"
        if tie.id in route_ties:
            lines.append(tag("path", d=path, css="route"))
        lines.append(tag("path", d=path, css=f"tie {css}", tip=f"{tie.id}: {'; '.join(told)}"))
        if len(case.tie_lines) <= _MOST_LABELLED:
            # On a steep line, the labels of parallel ties move along it to clear each other.
            t = 0.5 + max(-0.25, min(0.25, bend / 350)) * abs((b - a).imag) / (abs(b - a) or 1)
            on_curve = (1 - t) ** 2 * a + 2 * t * (1 - t) * control + t**2 * b
            labels.append(_label(on_curve, [clipped(tie.id, 24), *told]))
    nodes = [_market(name, at[name], size, name in route) for name in ids]
    title = f"Route {ARROW.join(route)}" if route else "Markets and tie lines"
    group = tag("g", *lines, *nodes, *labels, css="tl-markets", style=f"--size:{size:.2f}")
    legend = loading_legend("Tie line booked", *[("route", "chosen route")] * bool(route))
    svg = drawing(title, _WIDTH, height, [group])
    return [Picture(title, svg, [legend], zoomable=not labels, wide=True)]


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _bends(ties: Sequence[TieLine]) -> Iterable[tuple[TieLine, float]]:
    """How far each tie line bows out, so that those between the same markets lie apart."""
    pairs = [frozenset((tie.from_market, tie.to_market)) for tie in ties]
    total, seen = Counter(pairs), Counter[frozenset[str]]()
    for tie, pair in zip(ties, pairs, strict=True):
        yield tie, (seen[pair] - (total[pair] - 1) / 2) * min(60, 180 / total[pair])
        seen[pair] += 1


def _ways(
    case: Case, tie: TieLine, period: int, held_mw: dict[tuple[str, str], float]
) -> list[tuple[str, str, float, float | None]]:
    """Start, end, booked MW and capacity of each direction in use, or else of an open one."""
    fields = ("capacity_mw", "reverse_capacity_mw")
    ahead, back = (float(case.values("tie_line", tie.id, field)[period]) for field in fields)
    ways = [
        (start, end, held_mw[tie.id, kind], None if math.isinf(limit_mw) else limit_mw)
        for start, end, kind, limit_mw in (
            (tie.from_market, tie.to_market, "tie_forward", ahead),
            (tie.to_market, tie.from_market, "tie_reverse", back),
        )
    ]
    return [way for way in ways if way[2] > 1e-9] or [ways[not ahead and back > 0]]


def _told(start: str, end: str, mw: float, limit_mw: float | None) -> str:
    amount = short(mw) if limit_mw is None else f"{short(mw)} of {short(limit_mw)}"
    return f"{clipped(start, 10)}{ARROW}{clipped(end, 10)}: {amount} MW"


def _label(at: complex, lines: Sequence[str]) -> SafeString:
    width, height = 6.8 * max(map(len, lines)) + 12, 15.0 * len(lines) + 6
    top = at.imag - height / 2
    rows = [
        tag("text", line, x=at.real, y=top + 15 * row + 15, css="name" * (not row))
        for row, line in enumerate(lines)
    ]
    box = tag("rect", x=at.real - width / 2, y=top, width=width, height=height, rx=5)
    return tag("g", box, *rows, css="tie-label")


def _market(name: str, at: complex, size: float, on_route: bool) -> SafeString:
    text = clipped(name, 14)
    width, height = max(44.0, 9.0 * len(text) + 20) * size, 44.0 * size
    box = tag(
        "rect",
        x=at.real - width / 2,
        y=at.imag - height / 2,
        width=width,
        height=height,
        rx=height / 2,
    )
    return tag(
        "g",
        box,
        tag("text", text, x=at.real, y=at.imag, dy=".35em"),
        css="market chosen" if on_route else "market",
        tip=f"Market {name}",
        data_find=name,
    )
