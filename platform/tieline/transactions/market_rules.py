"""The rules of a live market that a request meets when it arrives, or a cancellation's commit."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime

from tieline.api.errors import Conflict
from tieline.api.rules import Scope
from tieline.cases import gates, snapshots
from tieline.cases.models import Case
from tieline_solvers import Limit, model
from tieline_solvers.host import SMALLEST_BOOKING_MW, unbacked_limits


def binds(case: Case, scope: Scope) -> bool:
    """Whether the gate and the loss of fees apply to this caller."""
    return not scope.is_operator and gates.rules_of(case) is not None


def require_open(
    case: Case, requests: Iterable[model.Transaction], scope: Scope, arrived: datetime
) -> None:
    """Raises `gate_closed` if a trader asks for power in a period whose gate had closed."""
    if binds(case, scope):
        horizon = case.horizon
        first = min(
            horizon.span(one.start, one.end)[int(one.mw_in(horizon).nonzero()[0][0])]
            for one in requests
        )
        gates.require_open(case, first, arrived)


@contextmanager
def keeping_backed(case: Case, periods: range) -> Iterator[None]:
    """Raises `unbacked` if what is done inside leaves more unbacked. Hold the case's lock."""
    if gates.rules_of(case) is None:
        yield
        return
    before = _unbacked(case, periods)
    yield
    worse = [
        limit
        for at, limit in _unbacked(case, periods).items()
        if at not in before or limit.excess_mw > before[at].excess_mw + SMALLEST_BOOKING_MW / 2
    ]
    if worse:
        first = worse[0]
        detail = (
            f'Without it, {first.excess_mw:.10g} MW of the {first.kind} of "{first.id}" would be '
            f"unbacked at {case.horizon.period_text(first.period or 0)}. Cancel those first."
        )
        raise Conflict("unbacked", detail, worse)


def _unbacked(case: Case, periods: range) -> dict[tuple[str, str, int | None], Limit]:
    window = snapshots.capture(case, periods=periods).document
    return {
        (one.kind, one.id, one.period): one.model_copy(update={"period": periods[one.period or 0]})
        for one in unbacked_limits(window)
    }
