import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from ...blocks import Picture
from ...text import ARROW
from ..charts import axis, bars, colour, heat_map, steps, timed
from .base import Chosen, Drawing, Opening

_MOST_CHARTS = 6
_FREE = {
    "colorscale": [[0, "#dc2626"], [1e-4, "#fde68a"], [0.5, "#6fc99a"], [1, "#15803d"]],
    "colorbar": {"ticksuffix": " MW"},
    "hovertemplate": "%{y}<br>%{x}<br>%{z:,.1f} MW free<extra></extra>",
}


class CapacityDrawing(Drawing):
    @cached_property
    def _directions(self) -> dict[str, dict[int, Any]]:
        found: dict[str, dict[int, Any]] = defaultdict(dict)
        for one in self.result.borders:
            found[f"{one.from_market}{ARROW}{one.to_market}"][one.period] = one
        return found

    def _values(self, direction: str, field: str) -> list[float | None]:
        own = self._directions[direction]
        return [getattr(own.get(period), field, None) for period in self.periods]

    def subjects(self) -> Mapping[str, Iterable[str]]:
        return {"direction": ["", *self._directions]}

    def opening(self, chosen: Chosen) -> Opening:
        rated = [one for one in self.result.borders if one.available_mw is not None]
        if not rated:
            return Opening(self.periods.start, rank=(-math.inf,))
        free_mw: dict[int, float] = defaultdict(float)
        for one in rated:
            free_mw[one.period] += one.available_mw
        period = min(free_mw, key=free_mw.__getitem__)
        return Opening(period, "the one with least free", (-free_mw[period],))

    def in_period(self, chosen: Chosen, period: int) -> Iterable[Picture]:
        now = {name: own[period] for name, own in self._directions.items() if period in own}
        series = {
            label: {
                name: mw for name, one in now.items() if (mw := getattr(one, field)) is not None
            }
            for label, field in (("booked", "scheduled_mw"), ("free", "available_mw"))
        }
        return bars("Booked and free at this time", "MW", series)

    def overview(self, chosen: Chosen) -> Iterable[Picture]:
        free = {name: self._values(name, "available_mw") for name in self._directions}
        note = "Each holds if nothing else is traded. Red is full, and a gap has no limit."
        yield from heat_map("Free capacity", self.horizon, free, self.periods, _FREE, note)
        for name in [chosen["direction"]] if chosen["direction"] else [*free][:_MOST_CHARTS]:
            booked = self._values(name, "scheduled_mw")
            traces = [
                steps("free", free[name], colour(2)) | {"fill": "tozeroy"},
                steps("booked", booked, colour(1)),
            ]
            against = any(mw is not None and mw < 0 for mw in booked)
            note = "Below zero, the net flow runs the other way." * against
            yield from timed(name, self.horizon, self.periods, traces, note=note, yaxis=axis("MW"))
