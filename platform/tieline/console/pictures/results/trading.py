from collections.abc import Iterator
from typing import Any

from tieline_solvers import Case

from ...blocks import Picture
from ..charts import bars, over_iterations, over_time
from ..focus import Focus
from ..supply import supply_picture

_OPERATOR = "(operator)"


def draw(case: Case, result: Any, focus: Focus) -> Iterator[Picture]:
    if not result.schedules:
        yield from _negotiation(case, result)
        return
    horizon, unit = case.horizon, f"{case.currency}/MWh"
    hours, loaded = horizon.period_hours, focus.loaded or range(horizon.periods)
    is_whole, at = len(loaded) == horizon.periods, slice(loaded.start, loaded.stop)
    supplies = [(trade.seller, trade.buyer, trade.mw * hours) for trade in result.trades]
    for name, plan in result.schedules.items():
        supplies.append((_OPERATOR, name, sum(plan.operator_purchase_mw[at]) * hours))
        supplies.append((name, _OPERATOR, sum(plan.operator_sale_mw[at]) * hours))
    title = "Who supplies whom, over the horizon"
    if not is_whole:
        title = f"Who supplies whom, by the listed trades of periods {loaded[0]} to {loaded[-1]}"
    elif len(result.trades) < result.trade_count:
        title += f" (the {len(result.trades):,} largest of {result.trade_count:,} trades)"
    yield from supply_picture(title, "MWh", supplies)
    alone = {name: cost for name, cost in result.standalone_cost.items() if cost is not None}
    costs = {"without peers": alone, "in this result": result.participant_cost}
    yield from bars("Each microgrid's cost", case.currency, costs)
    yield from over_time("Prices over time", unit, horizon, result.prices)
    yield from _negotiation(case, result)
    if horizon.periods > 1:
        name = focus.one_of("microgrid", result.schedules)
        plan = result.schedules[name]
        power_mw = {
            "generation": plan.generation_mw,
            "from peers, net": _net(plan.peer_purchase_mw, plan.peer_sale_mw),
            "from the operator, net": _net(plan.operator_purchase_mw, plan.operator_sale_mw),
            "from the battery, net": _net(plan.discharge_mw, plan.charge_mw),
        }
        yield from over_time(f"Schedule of {name}", "MW", horizon, power_mw)


def _negotiation(case: Case, result: Any) -> list[Picture]:
    rounds: dict[str, list[tuple[float, float | None]]] = {}
    for step in result.trace:
        for name, price in step.prices.items():
            rounds.setdefault(name, []).append((step.iteration, price))
    title = "Mean prices" if case.horizon.periods > 1 else "Prices"
    title += f" over iterations of the {result.price_rule} price rule"
    return over_iterations(title, "Iteration", f"{case.currency}/MWh", rounds)


def _net(taken: list[float], given: list[float]) -> list[float]:
    return [a - b for a, b in zip(taken, given, strict=True)]
