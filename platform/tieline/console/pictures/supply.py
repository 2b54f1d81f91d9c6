"""Who supplies whom: as bands from sellers to buyers, and by their locations."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ..blocks import Picture
from ..text import short
from .charts import MUTED, Trace, chart, colour

Supply = tuple[str, str, float]

_MOST_PER_SIDE = 16
_MOST_LABELLED = 40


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
    sellers = {name: at for at, name in enumerate(sold)}
    buyers = {name: at for at, name in enumerate(bought, len(sold))}
    trace = {
        "type": "sankey",
        "arrangement": "fixed",
        "valueformat": ",.2~f",
        "valuesuffix": f" {unit}",
        "node": {
            "label": [
                f"{name} ({short(total)})" for name, total in (*sold.items(), *bought.items())
            ],
            "color": [*map(colour, sellers.values()), *[MUTED] * len(buyers)],
            "thickness": 10,
            "pad": 12,
            "line": {"width": 0},
        },
        "link": {
            "source": [sellers[seller] for seller, _ in bands],
            "target": [buyers[buyer] for _, buyer in bands],
            "value": list(bands.values()),
            "color": [_faded(colour(sellers[seller])) for seller, _ in bands],
        },
    }
    note = f"Sellers are on the left. A band's width is its {unit}."
    return chart(title, [trace], note=note, height=200 + 14 * max(len(sold), len(bought)))


def _faded(shade: str) -> str:
    return "rgba({},{},{},0.35)".format(*bytes.fromhex(shade[1:]))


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
    """Parties at their locations, joined to those that they supply."""
    if len(set(locations.values())) < 2:
        return []
    path = [
        point
        for seller, buyer, _ in supplies
        if seller in locations and buyer in locations
        for point in (locations[seller], locations[buyer], (None, None))
    ]
    links = {"mode": "lines", "line": {"color": MUTED, "width": 1}, "hoverinfo": "skip"}
    traces = [_points("supplies", path) | links]
    roles = {
        "producer": (sellers - unserved, colour(1), "square"),
        "consumer": (locations.keys() - sellers - unserved, colour(0), "circle"),
        "not served": (unserved, "#dc2626", "x"),
    }
    is_few = len(locations) <= _MOST_LABELLED
    for role, (members, shade, symbol) in roles.items():
        if names := [name for name in locations if name in members]:
            traces.append(
                _points(role, [locations[name] for name in names])
                | {"mode": "markers+text" if is_few else "markers", "hoverinfo": "text+name"}
                | {"text": names, "textposition": "top center", "cliponaxis": False}
                | {"marker": {"color": shade, "symbol": symbol, "size": 10 if is_few else 5}}
            )
    across, down = {"visible": False}, {"visible": False, "scaleanchor": "x"}
    return chart(title, traces, height=420, xaxis=across, yaxis=down)


def _points(name: str, points: Sequence[tuple[float | None, float | None]]) -> Trace:
    xs, ys = ([point[at] for point in points] for at in (0, 1))
    return {"type": "scatter", "name": name, "x": xs, "y": ys}
