from collections.abc import Iterator
from typing import Any

from tieline_solvers import Case

from ...blocks import Picture
from ...text import words
from ..charts import bars, over_iterations
from ..focus import Focus
from ..markets import markets_picture


def draw(case: Case, result: Any, focus: Focus) -> Iterator[Picture]:
    booked = [*case.reservations, *result.reservations]
    if not result.transactions:
        yield from markets_picture(case, focus.period(case.horizon), booked)
        return
    ids = [decision.id for decision in result.transactions]
    position = ids.index(focus.one_of("transaction", ids))
    decision, request = result.transactions[position], case.transactions[position]
    period = focus.period(case.horizon, case.horizon.span(request.start, request.end))
    yield from markets_picture(case, period, booked, decision.route, decision.tie_lines)
    parts = {words(kind): amount for kind, amount in decision.breakdown or ()}
    yield from bars(f"Cost of {decision.id}", case.currency, {"cost": parts})
    reached = dict.fromkeys(market for step in decision.trace for market in step.border_cost)
    labels = {
        market: [(step.iteration, step.border_cost.get(market)) for step in decision.trace]
        for market in reached
    }
    title = "Cost of reaching each border, over iterations"
    yield from over_iterations(title, "Iteration", case.currency, labels)
