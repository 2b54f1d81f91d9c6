"""A grid, with branches coloured by loading and buses by price."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from django.utils.safestring import SafeString

from tieline_solvers.host import Floats
from tieline_solvers.model import Branch, Case, DcLink, Grid

from ..blocks import Legend, Picture
from ..text import number, short
from .layout import fitted, positions
from .svg import clipped, drawing, loading_css, loading_legend, tag

WIDTH, HEIGHT = 1100, 560
_PRICE_COLOURS = 6
_CROWD = 300


def grid_picture(
    title: str,
    grid: Grid,
    flows_mw: Mapping[str, float] | None = None,
    prices: Mapping[str, float | None] | None = None,
    currency: str = "",
) -> Picture:
    points = fitted(_points(grid), WIDTH, HEIGHT, 30)
    at = {bus.id: (x, y) for bus, (x, y) in zip(grid.buses, points.tolist(), strict=True)}
    bounds = _price_bounds([price for price in (prices or {}).values() if price is not None])
    layers = _branches(grid, at, flows_mw)
    layers["buses"] = _buses(grid, at, prices or {}, bounds, currency)
    # Nothing may hide a branch at its limit: not a parallel one, nor a crowd of buses.
    order = ["off", "link", "load-free", "load-0", "load-1", "load-2", "load-3", "load-4"]
    order.insert(-2 if len(at) > _CROWD else len(order), "buses")
    shapes = [shape for layer in order for shape in layers[layer]]
    size = min(1.0, max(0.25, math.sqrt(80 / len(at))))
    group = tag(
        "g",
        *shapes,
        css="tl-grid",
        style=f"--size:{size:.2f}",
        data_labels_from=max(1.0, (len(at) / 60) ** 0.7),
    )
    others = [("link", "DC link")] * bool(grid.dc_links)
    others += [("off", "out of service")] * bool(layers["off"])
    legends = [
        Legend("Branches", [("load-0", "in service"), *others])
        if flows_mw is None
        else loading_legend("Branch loading", *others),
        Legend("Buses", [("bus", "bus"), ("bus square", "with a generator")], "dot"),
    ]
    if bounds:
        legends.insert(1, Legend(f"Price ({currency}/MWh)", _price_keys(bounds), "dot"))
    return Picture(title, drawing(title, WIDTH, HEIGHT, [group]), legends, zoomable=True, wide=True)


def market_grid_picture(
    subject: str,
    case: Case,
    market: str,
    flows_mw: Mapping[str, float],
    prices: Mapping[str, float | None] | None = None,
    period: int = 0,
) -> Picture:
    """Without flows, as in a period that was not solved, it shows the bare grid."""
    grid = next(case.grids[each.grid] for each in case.markets if each.id == market and each.grid)
    grid, out = _in_period(case, market, grid, period)
    if grid.branches and not flows_mw:
        return grid_picture(f"Market {market}: no power flow in this period", grid)
    flowing = {name: mw for name, mw in flows_mw.items() if name not in out}
    return grid_picture(f"{subject} in market {market}", grid, flowing, prices, case.currency)


def _in_period(case: Case, market: str, grid: Grid, period: int) -> tuple[Grid, set[str]]:
    """The grid with that period's ratings, and the branches that are out."""
    changes: dict[str, dict[str, object]] = defaultdict(dict)
    for one in case.series:
        is_rating = (one.kind, one.market, one.field) == ("branch", market, "limit_mw")
        if is_rating and period in (own := one.periods(case.horizon)):
            changes[one.element]["limit_mw"] = one.values[period - own.start]
    now = (outage for outage in case.outages if period in outage.periods(case.horizon))
    out = {outage.element for outage in now if (outage.kind, outage.market) == ("branch", market)}
    for name in out:
        changes[name]["in_service"] = False
    branches = tuple(
        b.model_copy(update=changes[b.id]) if b.id in changes else b for b in grid.branches
    )
    return grid.model_copy(update={"branches": branches}), out


def _points(grid: Grid) -> Floats:
    if all(bus.location for bus in grid.buses) and len({bus.location for bus in grid.buses}) > 1:
        return np.array([bus.location for bus in grid.buses], dtype=float)
    ends = [(line.from_bus, line.to_bus) for line in grid.branches]
    ends += [(link.from_bus, link.to_bus) for link in grid.dc_links]
    return positions([bus.id for bus in grid.buses], ends)


def _price_bounds(prices: Sequence[float]) -> list[float]:
    """The lowest price, the borders between colours, and the highest.

    The borders leave out the extremes, where a few spikes would give all other buses one colour.
    """
    if not prices:
        return []
    if number(min(prices)) == number(max(prices)):
        return [min(prices)]
    low, high = np.percentile(prices, [2, 98])
    if number(low) == number(high):
        low, high = min(prices), max(prices)
    return [min(prices), *np.linspace(low, high, _PRICE_COLOURS + 1)[1:-1].tolist(), max(prices)]


def _price_keys(bounds: Sequence[float]) -> list[tuple[str, str]]:
    if len(bounds) == 1:
        return [("price-0", f"{number(bounds[0])} at every bus")]
    return [
        (f"price-{at}", f"{number(bounds[at])} to {number(bounds[at + 1])}")
        for at in range(_PRICE_COLOURS)
    ]


def _branches(
    grid: Grid, at: Mapping[str, tuple[float, float]], flows_mw: Mapping[str, float] | None
) -> dict[str, list[SafeString]]:
    """The lines, by their CSS class."""
    lines: dict[str, list[SafeString]] = defaultdict(list)

    def add(line: Branch | DcLink, css: str, tip: str) -> None:
        path = "M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*at[line.from_bus], *at[line.to_bus])
        lines[css].append(tag("path", d=path, css=css, tip=tip, data_find=line.id))

    for link in grid.dc_links:
        add(link, "link", f"DC link {link.id}")
    for branch in grid.branches:
        limit_mw, flow_mw = branch.limit_mw, (flows_mw or {}).get(branch.id)
        ends = [branch.from_bus, branch.to_bus]
        limit = "no limit" if limit_mw is None else f"limit {short(limit_mw)} MW"
        if flow_mw is None:
            idle = flows_mw is not None or not branch.in_service
            css, told = "off" if idle else "load-0", f"bus {ends[0]} to {ends[1]}, {limit}"
        else:
            start, end = ends if flow_mw >= 0 else ends[::-1]
            css = loading_css(flow_mw, limit_mw)
            told = f"{short(abs(flow_mw))} MW from bus {start} to {end}, {limit}"
            told += f" ({abs(flow_mw) / limit_mw:.0%})" if limit_mw else ""
        add(branch, css, f"Branch {branch.id}: {told}")
    return lines


def _buses(
    grid: Grid,
    at: Mapping[str, tuple[float, float]],
    prices: Mapping[str, float | None],
    bounds: Sequence[float],
    currency: str,
) -> list[SafeString]:
    generating = {generator.bus for generator in grid.generators if generator.in_service}
    dots, labels = [], []
    for bus in grid.buses:
        (x, y), price = at[bus.id], prices.get(bus.id)
        css = "bus square" if bus.id in generating else "bus"
        tip = f"Bus {bus.id}" + (f" ({bus.name})" if bus.name else "")
        if price is not None:
            css += f" price-{sum(price > border for border in bounds[1:-1])}"
            tip += f": {number(price)} {currency}/MWh"
        # A line of no length, since a stroke can keep its size while the picture is zoomed.
        dots.append(tag("path", d=f"M{x:.1f} {y:.1f}h.001", css=css, tip=tip, data_find=bus.id))
        labels.append(tag("text", clipped(bus.id), x=x, y=y, dx=".75em", dy="-.55em"))
    return [*dots, tag("g", *labels, css="labels")]
