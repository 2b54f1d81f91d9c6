from collections.abc import Iterator
from typing import Any

from tieline_solvers import Case

from ...blocks import Picture
from ..charts import bars, over_time
from ..focus import Focus
from ..grid import market_grid_picture


def draw(case: Case, result: Any, focus: Focus) -> Iterator[Picture]:
    if not result.markets:
        return
    market = focus.one_of("market", result.markets)
    periods = result.markets[market].periods
    if (now := focus.period_among(case.horizon, periods)) is None:
        return
    yield market_grid_picture(
        "Loading and prices", case, market, now.flows_mw, now.prices, now.period
    )
    yield from bars("Generation", "MW", {"dispatched": now.generation_mw})
    prices = [[price for price in one.prices.values() if price is not None] for one in periods]
    spread = {
        "highest bus": [max(known, default=None) for known in prices],
        "mean of the buses": [sum(known) / len(known) if known else None for known in prices],
        "lowest bus": [min(known, default=None) for known in prices],
    }
    yield from over_time(
        "Prices over time", f"{case.currency}/MWh", case.horizon, spread, focus.loaded
    )
    savings = {f"{limit.kind} {limit.id}": limit.shadow_price for limit in now.binding}
    yield from bars("What one more MW of a limit saves", f"{case.currency}/h", {"saving": savings})
