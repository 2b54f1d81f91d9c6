"""Charts, as the figures that Plotly draws in the browser.

Figures hold plain text. `charts.js` escapes it, since Plotly would read it as markup, and adds the
theme. Users' text must stay out of a `hovertemplate`, which is not escaped.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tieline_solvers.host import Floats
from tieline_solvers.model import Horizon

from ..blocks import Picture
from ..times import period_labels

Points = Sequence[tuple[Any, float | None]]
Values = Sequence[float | None] | Floats
Trace = dict[str, Any]

COLOURS = (
    *("#3b82f6", "#f28e2b", "#2ca568", "#e15759", "#9b6fd6", "#22b8cf"),
    *("#d4af16", "#e879b9", "#a07855", "#84a81c", "#475fa8", "#c2410c"),
)
MUTED = "#9ca3af"
HEIGHT = 280
_MOST_BARS = 15
_DECIMALS = 6


def listed(values: Values, decimals: int = _DECIMALS) -> list[Any]:
    """For JSON, in which what is not a finite number is null."""
    numbers = np.asarray(values, dtype=float).round(decimals) + 0.0
    plain: list[Any] = np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
    return plain


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def chart(
    title: str, traces: Sequence[Trace], *, note: str = "", wide: bool = False, **layout: Any
) -> list[Picture]:
    """With no traces there is no chart."""
    figure = {"data": list(traces), "layout": {"height": HEIGHT} | layout}
    return [Picture(title, figure, note, wide)] if traces else []


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title}} | more


def timed(
    title: str, horizon: Horizon, periods: range, traces: Sequence[Trace], **more: Any
) -> list[Picture]:
    """A chart whose traces have a value for each period, and no `x`. One period makes none.

    The axis counts periods and is labelled with their times, so a clock change does not fold it.
    """
    if len(periods) < 2:
        return []
    layout: dict[str, Any] = {"hovermode": "x unified", "xaxis": {"type": "category"}} | more
    pictures = chart(title, traces, **layout)
    for picture in pictures:
        picture.figure["times"] = period_labels(horizon, periods)
        picture.figure["first"] = periods.start
    return pictures


def steps(name: str, values: Values, shade: str, **line: Any) -> Trace:
    """A value that holds for its period."""
    style = {"shape": "hvh", "color": shade, "width": 2} | line
    return {"type": "scatter", "mode": "lines", "name": name, "y": listed(values), "line": style}


def over_time(
    title: str,
    unit: str,
    horizon: Horizon,
    series: Mapping[str, Values],
    periods: range | None = None,
    note: str = "",
) -> list[Picture]:
    """A value for each of `periods`, which default to all."""
    names, told = _some(series)
    traces = [steps(name, series[name], colour(at)) for at, name in enumerate(names)]
    periods = periods or range(horizon.periods)
    return timed(title, horizon, periods, traces, note=f"{note} {told}".strip(), yaxis=axis(unit))


def stacked(
    title: str, unit: str, horizon: Horizon, series: Mapping[str, Floats], periods: range
) -> list[Picture]:
    """Areas on top of each other. What is negative hangs below zero."""
    traces = []
    for at, (name, values) in enumerate(series.items()):
        sides = {"above": values.clip(min=0), "below": values.clip(max=0)}
        used = [side for side, own in sides.items() if np.nansum(abs(own))]
        traces += [
            steps(name, sides[side], colour(at), width=0)
            | {"stackgroup": side, "fillcolor": colour(at), "legendgroup": str(at)}
            | {"showlegend": side == used[0]}
            for side in used
        ]
    return timed(title, horizon, periods, traces, yaxis=axis(unit))


def heat_map(
    title: str,
    horizon: Horizon,
    rows: Mapping[str, Values],
    periods: range,
    style: Trace,
    note: str = "",
) -> list[Picture]:
    """A row of cells for each name, the first on top."""
    cells: Trace = {
        "type": "heatmap",
        "y": list(rows),
        "z": [listed(row, 2) for row in rows.values()],
    }
    bar = {"thickness": 10, "outlinewidth": 0} | style.get("colorbar", {})
    # Plotly heeds one end of the scale only if it has both.
    ends = {"zmin": 0, "zmax": max([1, *(z for row in cells["z"] for z in row if z)])}
    trace = cells | ends | {"ygap": 2, "hoverongaps": False} | style | {"colorbar": bar}
    return timed(
        title,
        horizon,
        periods,
        [trace] * bool(rows),
        note=note,
        hovermode="closest",
        height=max(160, 70 + 18 * len(rows)),
        yaxis=_names_axis(list(rows)),
    )


def over_iterations(
    title: str, step: str, unit: str, series: Mapping[str, Points]
) -> list[Picture]:
    names, note = _some({name: [y for _, y in points] for name, points in series.items()})
    xs = {x for name in names for x, _ in series[name]}
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers" if len(xs) <= 60 else "lines",
            "name": name,
            "x": [x for x, _ in series[name]],
            "y": listed([y for _, y in series[name]]),
            "line": {"color": colour(at), "width": 2},
        }
        for at, name in enumerate(names)
    ]
    across = axis(step, hoverformat=",.10~r")
    if any(isinstance(x, str) for x in xs):
        across["type"] = "category"
    elif len(xs) <= 8:
        across["tickvals"] = sorted(xs)
    return chart(title, traces, note=note, hovermode="x unified", xaxis=across, yaxis=axis(unit))


def _some(series: Mapping[str, Values]) -> tuple[list[str], str]:
    """The names to draw, and a note if they are not all that have values."""
    known = {name: [y for y in listed(values) if y is not None] for name, values in series.items()}
    names, most = [name for name in series if known[name]], len(COLOURS)
    if len(names) <= most:
        return names, ""
    ranked = sorted(names, key=lambda name: sum(known[name]) / len(known[name]))
    spread = (len(names) - 1) / (most - 1)
    note = f"{most} of {len(names):,}, spread from the lowest mean to the highest."
    return [ranked[round(at * spread)] for at in range(most)], note


def bars(title: str, unit: str, series: Mapping[str, Mapping[str, float]]) -> list[Picture]:
    """A group of bars per item. Of many, those that differ most between the series are shown."""
    items = list(dict.fromkeys(item for values in series.values() for item in values))
    note = ""
    if len(items) > _MOST_BARS:
        which = "that differ most" if len(series) > 1 else "largest"
        note = f"The {_MOST_BARS} {which}, of {len(items):,}."
        items = sorted(items, key=lambda item: _weight(item, series), reverse=True)[:_MOST_BARS]
    shades = (MUTED, colour(0)) if len(series) == 2 else COLOURS
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": items,
            "x": listed([values.get(item) for item in items]),
            "marker": {"color": shade},
            "texttemplate": "%{x:,.2~f}",
            "textposition": "auto",
            "textangle": 0,
            "constraintext": "none",
            "cliponaxis": False,
            "hovertemplate": "%{y}: %{x:,.2f}",
        }
        for shade, (name, values) in zip(shades, series.items(), strict=False)
        if items
    ]
    return chart(
        title,
        traces,
        note=note,
        height=80 + len(items) * (8 + 14 * len(series)),
        showlegend=len(series) > 1,
        xaxis=axis(unit, showgrid=True),
        yaxis=_names_axis(items),
    )


def on_one_scale(pictures: Sequence[Picture]) -> Sequence[Picture]:
    """Gives charts of one kind the same range of values, and the same colour for each name."""
    lines = [trace for one in pictures for trace in one.figure["data"] if "line" in trace]
    names = list(dict.fromkeys(trace["name"] for trace in lines))
    if len({tuple(t.get("name") for t in one.figure["data"]) for one in pictures}) > 1:
        for trace in lines:
            trace["line"]["color"] = colour(names.index(trace["name"]))
            if "fillcolor" in trace:
                trace["fillcolor"] = trace["line"]["color"]
    ends = [end for picture in pictures for end in _extremes(picture.figure["data"])]
    if len(pictures) < 2 or not ends or min(ends) == max(ends):
        return pictures
    for picture in pictures:
        first, layout = picture.figure["data"][0], picture.figure["layout"]
        if first["type"] == "heatmap":
            first["zmax"] = max(each.figure["data"][0]["zmax"] for each in pictures)
        elif first["type"] == "bar" or "times" in picture.figure:
            along = layout["xaxis" if first["type"] == "bar" else "yaxis"]
            along["autorangeoptions"] = {"include": [min(ends), max(ends)]}
    return pictures


def _extremes(traces: Sequence[Trace]) -> list[float]:
    stacks: dict[object, Floats] = {}
    for at, trace in enumerate(traces):
        if key := {"bar": "x", "heatmap": "z", "scatter": "y"}.get(trace["type"]):
            stack = trace.get("stackgroup", at)
            stacks[stack] = stacks.get(stack, 0.0) + np.array(trace[key], dtype=float)
    known = [values[np.isfinite(values)] for values in stacks.values()]
    return [float(end) for own in known if own.size for end in (own.min(), own.max())]


def _weight(item: str, series: Mapping[str, Mapping[str, float]]) -> tuple[float, float]:
    values = [each.get(item, 0.0) for each in series.values()]
    return round(max(values) - min(values), _DECIMALS), max(map(abs, values))


def _names_axis(names: Sequence[str], longest: int = 30) -> dict[str, Any]:
    """A long name loses its middle, since names often differ only at their end."""
    half = longest // 2
    texts = [
        name if len(name) <= longest else f"{name[: half - 1]}\N{HORIZONTAL ELLIPSIS}{name[-half:]}"
        for name in names
    ]
    ticks = {"tickvals": list(range(len(names))), "ticktext": texts}
    return {"type": "category", "autorange": "reversed", "showgrid": False} | ticks
