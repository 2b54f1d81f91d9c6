from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from tieline_solvers import Case

from ...blocks import Picture
from ..charts import bars, over_iterations, over_time
from ..focus import Focus
from ..markets import markets_picture
from ..supply import supply_picture


def draw(case: Case, result: Any, focus: Focus) -> Iterator[Picture]:
    period, unit = focus.period(case.horizon), f"{case.currency}/MWh"
    yield from markets_picture(case, period, [*case.reservations, *result.reservations])
    trades = [(t.seller, t.buyer, t.mw) for t in result.trades if t.period == period]
    yield from supply_picture("Who supplies whom", "MW", trades)
    known = {
        market: price
        for market, prices in result.prices.items()
        if period < len(prices) and (price := prices[period]) is not None
    }
    yield from bars("Price in each market", unit, {"price": known})
    yield from over_time("Prices over time", unit, case.horizon, result.prices)
    asked: dict[str, list[tuple[float, float | None]]] = defaultdict(list)
    for step in result.trace:
        for request in step.requests if step.period == period else ():
            asked[request.market].append((step.round, request.price))
    yield from over_iterations("Price of each market's path, over rounds", "Round", unit, asked)
