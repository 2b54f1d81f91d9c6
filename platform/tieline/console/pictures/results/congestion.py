from collections.abc import Iterator
from typing import Any

from tieline_solvers import Case

from ...blocks import Picture
from ..charts import bars, over_iterations, over_time
from ..focus import Focus
from ..grid import market_grid_picture


def draw(case: Case, result: Any, focus: Focus) -> Iterator[Picture]:
    markets = {name: market.periods for name, market in result.markets.items() if market.periods}
    if not markets:
        return
    market = focus.one_of("market", markets)
    periods = markets[market]
    if (now := focus.period_among(case.horizon, periods)) is None:
        return
    title = "Loading after redispatch"
    yield market_grid_picture(title, case, market, _flows_mw(now), period=now.period)
    dispatch = {"before": now.initial_mw, "after": now.final_mw}
    yield from bars("Dispatch before and after", "MW", dispatch)
    overloads = {
        when: {_label(each, market): each.excess_mw for each in found}
        for when, found in (("before", now.initial_overloads), ("after", now.final_overloads))
    }
    yield from bars("Overloaded branches", "MW over the limit", overloads)
    prices = {"clearing price": [one.clearing_price for one in periods]}
    yield from over_time(
        "Prices over time", f"{case.currency}/MWh", case.horizon, prices, focus.loaded
    )
    steps = list(enumerate(now.trace, start=1))
    left = {"sum of overloads": [(at, step.overload_mw) for at, step in steps]}
    yield from over_iterations("Overload over steps", "Step", "MW", left)
    costs = {"cost of generation": [(at, step.cost) for at, step in steps]}
    yield from over_iterations("Cost over steps", "Step", case.currency, costs)


def _label(overload: Any, market: str) -> str:
    """A tie line, or a branch of another market, may have the id of one of this market's."""
    label: str = f"tie line {overload.id}" if overload.kind == "tie_line" else overload.id
    if overload.outage:
        label += f" without {overload.outage}"
    if overload.outage_market not in (None, market):
        label += f" in {overload.outage_market}"
    return label


def _flows_mw(period: Any) -> dict[str, float]:
    """With losses, a limit holds at the more loaded end."""
    arriving = period.ac.arriving_mw if period.ac else {}
    return {id: max(mw, arriving.get(id, 0.0), key=abs) for id, mw in period.flows_mw.items()}
