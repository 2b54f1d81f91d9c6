from collections import defaultdict
from collections.abc import Iterable

from ...blocks import Map, Picture
from .. import day
from ..charts import bars, over_iterations
from ..maps import Scale, with_flows
from ..network import Element
from ..supply import supply_picture
from .base import Chosen, Drawing, Opening


class SchedulingDrawing(Drawing):
    def opening(self, chosen: Chosen) -> Opening:
        return Opening.most_congested(self.readings)

    def map(self, chosen: Chosen, period: int, scale: Scale | None = None) -> Map | None:
        overloads = [one for one in self.result.overloads if one.period in (None, period)]
        limits = self.limits_in(period) + overloads
        drawn = self.draw_map("Markets and tie lines", period, scale, limits)
        flows = {
            Element("tie_line", None, tie.id): own
            for tie in self.case.tie_lines
            if tie.is_ac and period < len(own := self.result.tie_flows_mw.get(tie.id, ()))
        }
        if not flows:
            return drawn
        widest_mw = max(abs(mw) for own in flows.values() for mw in own)
        now_mw = {line: own[period] for line, own in flows.items()}
        return with_flows(drawn, self.network, now_mw, widest_mw, "These trades")

    def in_period(self, chosen: Chosen, period: int) -> Iterable[Picture]:
        result, unit = self.result, f"{self.currency}/MWh"
        trades = [(t.seller, t.buyer, t.mw) for t in result.trades if t.period == period]
        yield from supply_picture("Who supplies whom", "MW", trades)
        known = {
            market: price
            for market, prices in result.prices.items()
            if period < len(prices) and (price := prices[period]) is not None
        }
        yield from bars("Price in each market", unit, {"price": known})
        asked: dict[str, list[tuple[float, float | None]]] = defaultdict(list)
        for step in result.trace:
            for request in step.requests if step.period == period else ():
                asked[request.market].append((step.round, request.price))
        yield from over_iterations("Price of each market's path, over rounds", "Round", unit, asked)

    def overview(self, chosen: Chosen) -> Iterable[Picture]:
        yield from day.prices(self.readings)
        yield from day.exports(self.readings)
        yield from day.outages(self.case, self.periods)
