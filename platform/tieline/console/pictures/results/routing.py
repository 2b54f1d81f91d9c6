from collections.abc import Iterable, Mapping
from typing import Any

from ...blocks import Map, Picture
from ...text import words
from .. import day
from ..charts import bars, over_iterations, over_time
from ..maps import Scale, Trade, with_trade
from .base import Chosen, Drawing, Opening


class RoutingDrawing(Drawing):
    def subjects(self) -> Mapping[str, Iterable[str]]:
        return {"transaction": [decision.id for decision in self.result.transactions]}

    def _chosen(self, chosen: Chosen) -> tuple[Any, Any]:
        """The decision and its request; both None if the case has no transactions."""
        pairs = zip(self.result.transactions, self.case.transactions, strict=False)
        return next((pair for pair in pairs if pair[0].id == chosen["transaction"]), (None, None))

    def span(self, chosen: Chosen) -> range:
        _, request = self._chosen(chosen)
        return self.horizon.span(request.start, request.end) if request else super().span(chosen)

    def opening(self, chosen: Chosen) -> Opening:
        decision, request = self._chosen(chosen)
        if not decision:
            return super().opening(chosen)
        if decision.tightest_period is not None:
            return Opening(decision.tightest_period, "the tightest")
        peak = int(request.mw_in(self.horizon).argmax())
        return Opening(self.span(chosen)[peak], "the trade's peak" * bool(request.profile_mw))

    def map(self, chosen: Chosen, period: int, scale: Scale | None = None) -> Map | None:
        decision, request = self._chosen(chosen)
        limits = [
            one for one in (decision.limits if decision else ()) if one.period in (None, period)
        ]
        drawn = self.draw_map(
            "Markets and tie lines", period, scale, limits + self.limits_in(period)
        )
        if not decision:
            return drawn
        span = self.span(chosen)
        mw = float(request.mw_in(self.horizon)[period - span.start]) if period in span else 0.0
        told = decision.model_dump(include={"route", "tie_lines", "tie_flows_mw", "refusal"})
        trade = Trade(request.seller, request.buyer, mw, request.mw, told)
        return with_trade(drawn, self.network, period, trade)

    def overview(self, chosen: Chosen) -> Iterable[Picture]:
        decision, request = self._chosen(chosen)
        if decision:
            parts = {words(kind): amount for kind, amount in decision.breakdown or ()}
            yield from bars(f"Cost of {decision.id}", self.currency, {"cost": parts})
            if request.profile_mw or decision.available_profile_mw:
                power = {"asked": request.mw_in(self.horizon)}
                power["would fit"] = decision.available_profile_mw or ()
                yield from over_time("Its shape", "MW", self.horizon, power, self.span(chosen))
            reached = dict.fromkeys(m for step in decision.trace for m in step.border_cost)
            labels = {
                market: [(step.iteration, step.border_cost.get(market)) for step in decision.trace]
                for market in reached
            }
            title = "Cost of reaching each border, over iterations"
            yield from over_iterations(title, "Iteration", self.currency, labels)
        yield from day.exports(self.readings)
