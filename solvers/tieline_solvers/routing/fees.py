"""Wheeling and tie fees, which follow a trade's own flow, and the path that carries most of it."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ..model import TieLine, market_account, tie_line_account
from ..model.areas import Area


class Fee(NamedTuple):
    kind: str
    market: str
    payee: str
    share: float
    """Of the trade's MW, on which it is due."""
    per_mwh: float


def crossings(area: Area, shares: Mapping[str, float]) -> Iterator[tuple[TieLine, str, str, float]]:
    """Each line that is crossed, the markets that the flow leaves and enters, and its share."""
    for tie in area.tie_lines:
        if share := shares.get(tie.id):
            ends = (tie.from_market, tie.to_market)
            yield tie, ends[share < 0], ends[share > 0], abs(share)


def fees_in(
    area: Area, shares: Mapping[str, float], entry: str, traders: Collection[str]
) -> list[Fee]:
    """The `traders`' markets earn on the whole trade, and every other on the MW that enter it."""
    entering: dict[str, float] = defaultdict(float, {entry: 1.0})
    ties = []
    for tie, exporter, importer, share in crossings(area, shares):
        entering[importer] += share
        ties.append(Fee("tie_fee", exporter, tie_line_account(tie.id), share, tie.fee))
    entering |= dict.fromkeys(traders, 1.0)
    return [
        Fee(
            "wheeling",
            market.id,
            market_account(market.id),
            entering[market.id],
            market.wheeling_fee,
        )
        for market in area.markets
        if market.id in entering
    ] + ties


def main_path(
    area: Area, shares: Mapping[str, float], entry: str, exit: str
) -> tuple[list[str], list[str]]:
    """The markets of the path whose narrowest border carries most, and each border's main line."""
    borders: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for tie, exporter, importer, share in crossings(area, shares):
        borders[exporter, importer][tie.id] = round(share, 9)
    best: dict[str, tuple[float, list[str], list[str]]] = {entry: (math.inf, [entry], [])}
    for _ in area.markets:
        for (start, end), lines in borders.items():
            if start not in best or end in best[start][1]:
                continue
            width, markets, ties = best[start]
            width = min(width, round(sum(lines.values()), 9))
            known = best.get(end)
            if known is None or (width, -len(markets) - 1) > (known[0], -len(known[1])):
                best[end] = width, [*markets, end], [*ties, max(lines, key=lines.__getitem__)]
    return best.get(exit, (0.0, [entry, exit], []))[1:]
