from collections.abc import Iterable, Mapping

from ...blocks import Picture
from ...text import span
from ..charts import bars, over_iterations, over_time
from ..supply import supply_picture
from .base import Chosen, Drawing

_OPERATOR = "(operator)"


class TradingDrawing(Drawing):
    def subjects(self) -> Mapping[str, Iterable[str]]:
        return {"microgrid": self.result.schedules if self.horizon.periods > 1 else ()}

    def overview(self, chosen: Chosen) -> Iterable[Picture]:
        result, horizon = self.result, self.horizon
        if result.schedules:
            yield from self._supplies()
            alone = {
                name: cost for name, cost in result.standalone_cost.items() if cost is not None
            }
            costs = {"without peers": alone, "in this result": result.participant_cost}
            yield from bars("Each microgrid's cost", self.currency, costs)
            yield from over_time("Prices over time", f"{self.currency}/MWh", horizon, result.prices)
        yield from self._negotiation()
        if plan := result.schedules.get(name := chosen["microgrid"]):
            power_mw = {
                "generation": plan.generation_mw,
                "from peers, net": _net(plan.peer_purchase_mw, plan.peer_sale_mw),
                "from the operator, net": _net(plan.operator_purchase_mw, plan.operator_sale_mw),
                "from the battery, net": _net(plan.discharge_mw, plan.charge_mw),
            }
            yield from over_time(f"Schedule of {name}", "MW", horizon, power_mw)

    def _supplies(self) -> list[Picture]:
        result, horizon, loaded = self.result, self.horizon, self.periods
        hours, at = horizon.period_hours, slice(loaded.start, loaded.stop)
        supplies = [(trade.seller, trade.buyer, trade.mw * hours) for trade in result.trades]
        for name, plan in result.schedules.items():
            supplies.append((_OPERATOR, name, sum(plan.operator_purchase_mw[at]) * hours))
            supplies.append((name, _OPERATOR, sum(plan.operator_sale_mw[at]) * hours))
        title = "Who supplies whom, over the horizon"
        if len(loaded) < horizon.periods:
            part = horizon.part(loaded)
            during = span(part.start, part.end, horizon.time_zone)
            title = f"Who supplies whom, by the listed trades of {during}"
        elif len(result.trades) < result.trade_count:
            title += f" (the {len(result.trades):,} largest of {result.trade_count:,} trades)"
        return supply_picture(title, "MWh", supplies)

    def _negotiation(self) -> list[Picture]:
        rounds: dict[str, list[tuple[float, float | None]]] = {}
        for step in self.result.trace:
            for name, price in step.prices.items():
                rounds.setdefault(name, []).append((step.iteration, price))
        title = "Mean prices" if self.horizon.periods > 1 else "Prices"
        title += f" over iterations of the {self.result.price_rule} price rule"
        return over_iterations(title, "Iteration", f"{self.currency}/MWh", rounds)


def _net(taken: list[float], given: list[float]) -> list[float]:
    return [a - b for a, b in zip(taken, given, strict=True)]
