"""Who supplies whom: as bands from sellers to buyers, and on a map."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..blocks import Legend, Picture
from ..text import ARROW, short
from .layout import fitted
from .svg import clipped, drawing, series_css, tag

Supply = tuple[str, str, float]

_WIDTH, _SIDE, _GAP = 560, 160, 13
_MOST_PER_SIDE = 16


def supply_picture(title: str, unit: str, supplies: Iterable[Supply]) -> list[Picture]:
    """`supplies` holds seller, buyer and amount."""
    given = [supply for supply in supplies if supply[2] > 1e-9]
    if not given:
        return []
    seller_as, buyer_as = _shown_as(given, 0), _shown_as(given, 1)
    bands: dict[tuple[str, str], float] = defaultdict(float)
    for seller, buyer, amount in given:
        bands[seller_as[seller], buyer_as[buyer]] += amount
    merged = [(*pair, amount) for pair, amount in bands.items()]
    sold, bought = _totals(merged, 0), _totals(merged, 1)
    rank = {seller: at for at, seller in enumerate(sold)}
    # Buyers stand in the order of their main sellers, so that few bands cross.
    main = {buyer: rank[seller] for seller, buyer, _ in sorted(merged, key=lambda band: band[2])}
    bought = {buyer: bought[buyer] for buyer in sorted(bought, key=main.__getitem__)}
    scale, rows = 190 / sum(sold.values()), max(len(sold), len(bought))
    left, right = _SIDE, _WIDTH - _SIDE
    parts = [
        tag("text", f"Sellers ({unit})", x=left, y=12, css="axis end"),
        tag("text", f"Buyers ({unit})", x=right, y=12, css="axis"),
    ]
    tops: list[dict[str, float]] = [{}, {}]
    for side, totals in enumerate((sold, bought)):
        y = 28 + _GAP * (rows - len(totals)) / 2
        for name, amount in totals.items():
            tops[side][name], height = y, amount * scale
            css, x = ("muted", right) if side else (series_css(rank[name]), left - 8)
            label = f"{clipped(name, 15)} ({short(amount)})"
            x_text, align = (right + 14, "") if side else (left - 14, "end")
            parts.append(tag("rect", x=x, y=y, width=8, height=max(height, 1.0), css=css))
            parts.append(tag("text", label, x=x_text, y=y + height / 2 + 4, css=align, tip=name))
            y += height + _GAP
    starts, ends = tops
    for seller, buyer, amount in sorted(merged, key=lambda band: (rank[band[0]], ends[band[1]])):
        width = amount * scale
        a, b, middle = starts[seller] + width / 2, ends[buyer] + width / 2, _WIDTH // 2
        band = tag(
            "path",
            d=f"M{left} {a:.1f}C{middle} {a:.1f} {middle} {b:.1f} {right} {b:.1f}",
            stroke_width=max(width, 0.6),
            css=f"band {series_css(rank[seller])}",
            tip=f"{seller}{ARROW}{buyer}: {short(amount)} {unit}",
        )
        parts.append(band)
        starts[seller] += width
        ends[buyer] += width
    note = f"A band's width is its {unit}; its colour is the seller's."
    return [Picture(title, drawing(title, _WIDTH, 220 + _GAP * rows, parts), note=note)]


def _totals(supplies: Sequence[Supply], side: int) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for supply in supplies:
        totals[str(supply[side])] += supply[2]
    return dict(sorted(totals.items(), key=lambda item: -item[1]))


def _shown_as(supplies: Sequence[Supply], side: int) -> dict[str, str]:
    """The smallest of many parties share one label."""
    names = list(_totals(supplies, side))
    kept = len(names) if len(names) <= _MOST_PER_SIDE else _MOST_PER_SIDE - 1
    others = f"{len(names) - kept:,} others"
    return {name: name if at < kept else others for at, name in enumerate(names)}


def supply_map(
    title: str,
    locations: Mapping[str, tuple[float, float]],
    supplies: Sequence[Supply],
    sellers: set[str],
    unserved: set[str],
) -> list[Picture]:
    """Parties at their locations, joined by what they supply in MW."""
    if len(set(locations.values())) < 2:
        return []
    width, height = 560, 420
    points = fitted(np.array(list(locations.values())), width, height, 24).tolist()
    at = dict(zip(locations, points, strict=True))
    shapes = [
        tag(
            "path",
            d="M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*at[seller], *at[buyer]),
            css="load-0",
            tip=f"{seller}{ARROW}{buyer}: {short(mw)} MW",
        )
        for seller, buyer, mw in supplies
        if seller in at and buyer in at
    ]
    keys = [("square series-1", "producer"), ("series-0", "consumer"), ("load-3", "not served")]
    labels = []
    for name, (x, y) in at.items():
        css, role = keys[2 if name in unserved else name not in sellers]
        dot = f"M{x:.1f} {y:.1f}h.001"
        shapes.append(tag("path", d=dot, css=f"bus {css}", tip=f"{name}: {role}", data_find=name))
        labels.append(tag("text", clipped(name), x=x, y=y, dx=".7em", dy="-.5em"))
    group = tag(
        "g",
        *shapes,
        tag("g", *labels, css="labels"),
        css="tl-grid",
        style=f"--size:{0.7 if len(at) < 200 else 0.3}",
        data_labels_from=max(1.0, (len(at) / 40) ** 0.5),
    )
    svg = drawing(title, width, height, [group])
    return [Picture(title, svg, [Legend("", keys, "dot")], zoomable=True)]
