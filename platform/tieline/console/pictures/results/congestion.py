from collections.abc import Iterable
from typing import Any

from ...blocks import Picture
from ..charts import bars, over_iterations, over_time
from .base import Chosen, GridDrawing, Opening


class CongestionDrawing(GridDrawing):
    title = "Loading after redispatch"

    def opening(self, chosen: Chosen) -> Opening:
        def overload_mw(period: int) -> float:
            found = (one.initial_overloads for one in self.items[period].values())
            return float(sum(each.excess_mw for own in found for each in own))

        worst = max(self.periods, key=overload_mw)
        if overload_mw(worst):
            return Opening(worst, "the most overloaded", (overload_mw(worst),))
        calm = super().opening(chosen)
        return calm._replace(rank=(0, *calm.rank))

    def in_period(self, chosen: Chosen, period: int) -> Iterable[Picture]:
        items, stages = self.chosen_items(chosen, period), {"before": "initial", "after": "final"}
        dispatch = {
            when: {
                at + name: mw
                for at, one in items
                for name, mw in getattr(one, f"{stage}_mw").items()
            }
            for when, stage in stages.items()
        }
        yield from bars("Dispatch before and after", "MW", dispatch)
        overloads = {
            when: {
                at + _label(each): each.excess_mw
                for at, one in items
                for each in getattr(one, f"{stage}_overloads")
            }
            for when, stage in stages.items()
        }
        yield from bars("Overloaded branches", "MW over the limit", overloads)
        steps = {at: list(enumerate(one.trace, start=1)) for at, one in items}
        left = {f"{at}overloads": [(n, s.overload_mw) for n, s in own] for at, own in steps.items()}
        yield from over_iterations("Overload over steps", "Step", "MW", left)
        costs = {f"{at}generation": [(n, s.cost) for n, s in own] for at, own in steps.items()}
        yield from over_iterations("Cost over steps", "Step", self.currency, costs)

    def overview(self, chosen: Chosen) -> Iterable[Picture]:
        prices = {
            market: [
                getattr(own.get(market), "clearing_price", None) for own in self.items.values()
            ]
            for market in self.result.markets
        }
        unit = f"{self.currency}/MWh"
        yield from over_time("Clearing prices", unit, self.horizon, prices, self.periods)
        yield from super().overview(chosen)


def _label(overload: Any) -> str:
    """A tie line, or a branch of another market, may have the id of one of this market's."""
    label: str = f"tie line {overload.id}" if overload.kind == "tie_line" else overload.id
    if overload.outage:
        label += f" without {overload.outage}"
    if overload.outage_market:
        label += f" in {overload.outage_market}"
    return label
