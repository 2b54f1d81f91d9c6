from collections.abc import Iterable

from ...blocks import Picture
from ..charts import bars
from .base import Chosen, GridDrawing


class DispatchDrawing(GridDrawing):
    title = "Flows and prices"

    def in_period(self, chosen: Chosen, period: int) -> Iterable[Picture]:
        items = self.chosen_items(chosen, period)
        output_mw = {
            at + name: mw for at, one in items for name, mw in one.generation_mw.items() if mw
        }
        yield from bars("Generation at this time", "MW", {"dispatched": output_mw})
        savings = {
            f"{at}{limit.kind.removesuffix('_after_outage').replace('_', ' ')} {limit.id}"
            + (f" without {limit.outage}" if limit.outage else ""): limit.shadow_price
            for at, one in items
            for limit in one.binding
        }
        title = "What one more MW of a limit saves"
        yield from bars(title, f"{self.currency}/h", {"saving": savings})
