"""Line and bar charts."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any
from zoneinfo import ZoneInfo

from django.utils.safestring import SafeString

from tieline_solvers.model import Horizon

from ..blocks import Legend, Picture
from ..text import number
from .svg import SERIES_COLOURS, clipped, drawing, series_css, tag

Points = Sequence[tuple[float, float | None]]
Scale = Callable[[float], float]

_WIDTH, _HEIGHT = 560, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 24, 26, 42
_MOST_BARS = 15


def ticks(low: float, high: float, least_step: float = 0.0) -> list[float]:
    """Round values that reach from `low` to `high`."""
    if high - low < 1e-6 * max(abs(low), abs(high), 1e-3):
        low, high = low - max(1.0, abs(low) / 100), high + max(1.0, abs(high) / 100)
    rough = max((high - low) / 5, least_step)
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough * 0.999)
    return [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _tick_text(value: float) -> str:
    return f"{value + 0.0:,.10g}"


def _scale(low: float, high: float, start: float, end: float) -> Scale:
    return lambda value: start + (value - low) / ((high - low) or 1) * (end - start)


def over_time(
    title: str,
    unit: str,
    horizon: Horizon,
    series: Mapping[str, Sequence[float | None]],
    periods: range | None = None,
) -> list[Picture]:
    """A value for each of `periods`, which default to all. One period makes no chart."""
    periods = periods or range(horizon.periods)
    if len(periods) < 2:
        return []
    zone, long = ZoneInfo(horizon.time_zone), len(periods) * horizon.period_minutes > 1500
    every = math.ceil(len(periods) / (4 if long else 6))
    x_labels = {
        float(period): horizon.period_start(period)
        .astimezone(zone)
        .strftime("%d %b %H:%M" if long else "%H:%M")
        for period in range(periods.start, periods.stop + 1, every)
    }
    steps = {
        name: [
            (period + side, value)
            for period, value in enumerate(values, periods.start)
            for side in (0, 1)
        ]
        for name, values in series.items()
    }
    return _lines(title, f"Time ({horizon.time_zone})", unit, steps, x_labels, dots=False)


def over_iterations(
    title: str, step: str, unit: str, series: Mapping[str, Points]
) -> list[Picture]:
    xs = [x for points in series.values() for x, _ in points]
    if not xs:
        return []
    x_labels = {x: _tick_text(x) for x in ticks(min(xs), max(xs), least_step=1)}
    return _lines(title, step, unit, series, x_labels, dots=len(set(xs)) <= 60)


def _lines(
    title: str,
    x_name: str,
    unit: str,
    series: Mapping[str, Points],
    x_labels: Mapping[float, str],
    *,
    dots: bool,
) -> list[Picture]:
    known = {name: [y for _, y in points if y is not None] for name, points in series.items()}
    names = [name for name in series if known[name]]
    if not names:
        return []
    note = ""
    if len(names) > SERIES_COLOURS:
        ranked = sorted(names, key=lambda name: sum(known[name]) / len(known[name]))
        note = f"{SERIES_COLOURS} of {len(names):,}, spread from the lowest mean to the highest."
        spread = (len(names) - 1) / (SERIES_COLOURS - 1)
        names = [ranked[round(at * spread)] for at in range(SERIES_COLOURS)]
    levels = ticks(min(min(known[n]) for n in names), max(max(known[n]) for n in names))
    xs = [*x_labels, *(x for name in names for x, _ in series[name])]
    x_of = _scale(min(xs), max(xs), _LEFT, _WIDTH - _RIGHT)
    y_of = _scale(levels[0], levels[-1], _HEIGHT - _BOTTOM, _TOP)
    parts = [
        tag("text", unit, x=4, y=12, css="axis"),
        tag("text", x_name, x=(_WIDTH + _LEFT) // 2, y=_HEIGHT - 4, css="axis middle"),
        *(
            tag("text", t, x=x_of(x), y=_HEIGHT - 24, css="axis middle")
            for x, t in x_labels.items()
        ),
    ]
    for level in levels:
        y = y_of(level)
        parts.append(tag("line", x1=_LEFT, x2=_WIDTH - _RIGHT, y1=y, y2=y, css="rule"))
        parts.append(tag("text", _tick_text(level), x=_LEFT - 6, y=y + 4, css="axis end"))
    keys = [(series_css(at), name) for at, name in enumerate(names)]
    for css, name in keys:
        parts.append(tag("path", d=_path(series[name], x_of, y_of), css=f"curve {css}", tip=name))
        parts += [
            tag("circle", cx=x_of(x), cy=y_of(y), r=3, css=css, tip=f"{name}: {number(y)} {unit}")
            for x, y in series[name]
            if dots and y is not None
        ]
    return [Picture(title, drawing(title, _WIDTH, _HEIGHT, parts), [Legend("", keys)], note)]


def _path(points: Points, x_of: Scale, y_of: Scale) -> str:
    """A missing value leaves a gap."""
    return "".join(
        "M" + "L".join(f"{x_of(x):.1f} {y_of(y):.1f}" for x, y in _thinned(list(run)))
        for missing, run in groupby(points, lambda point: point[1] is None)
        if not missing
    )


def _thinned(points: list[Any]) -> list[tuple[float, float]]:
    """Of more points than pixels, each pixel's lowest and highest, so that no peak is lost."""
    size = len(points) // _WIDTH
    if size < 3:
        return points
    pixels = (points[at : at + size] for at in range(0, len(points), size))
    height = itemgetter(1)
    return [p for some in pixels for p in sorted({min(some, key=height), max(some, key=height)})]


def bars(title: str, unit: str, series: Mapping[str, Mapping[str, float]]) -> list[Picture]:
    """A group of bars per item. Of many, those that differ most between the series are shown."""
    items = list(dict.fromkeys(item for values in series.values() for item in values))
    if not items:
        return []
    note = ""
    if len(items) > _MOST_BARS:
        which = "that differ most" if len(series) > 1 else "largest"
        note = f"The {_MOST_BARS} {which}, of {len(items):,}."
        items = sorted(items, key=lambda item: _weight(item, series), reverse=True)[:_MOST_BARS]
    values = [0.0, *(each.get(item, 0.0) for each in series.values() for item in items)]
    levels = ticks(min(values), max(values))
    x_of = _scale(levels[0], levels[-1], 130, _WIDTH - 70)
    thick = 16 if len(series) == 1 else 12
    pitch = thick * len(series) + 8
    bottom = pitch * len(items) + 4
    parts = [tag("text", unit, x=_WIDTH // 2 + 30, y=bottom + 34, css="axis middle")]
    for level in levels:
        x = x_of(level)
        parts.append(tag("line", x1=x, x2=x, y1=0, y2=bottom, css="rule"))
        parts.append(tag("text", _tick_text(level), x=x, y=bottom + 16, css="axis middle"))
    colours = ["muted", series_css(0)] if len(series) == 2 else map(series_css, range(len(series)))
    keys = list(zip(colours, series, strict=True))
    for row, item in enumerate(items):
        top = 6 + row * pitch
        parts.append(tag("text", clipped(item), x=122, y=top + pitch // 2, css="end", tip=item))
        for at, (css, name) in enumerate(keys):
            if item in series[name]:
                parts += _bar(series[name][item], x_of, top + at * thick, thick - 1, css)
    legends = [Legend("", keys, "box")] * (len(series) > 1)
    return [Picture(title, drawing(title, _WIDTH, bottom + 40, parts), legends, note)]


def _weight(item: str, series: Mapping[str, Mapping[str, float]]) -> tuple[float, float]:
    values = [each.get(item, 0.0) for each in series.values()]
    return round(max(values) - min(values), 6), max(map(abs, values))


def _bar(value: float, x_of: Scale, top: int, thick: int, css: str) -> list[SafeString]:
    start, end = sorted((x_of(0.0), x_of(value)))
    return [
        tag("rect", x=start, y=top, width=end - start, height=thick, css=css),
        tag("text", number(value), x=end + 4, y=top + thick // 2 + 4, css="axis"),
    ]
