"""The `capacity` plugin."""

from collections.abc import Iterable

from ..errors import Problem
from ..model import Case
from ..network.checks import dispatch_problems
from ..network.holdings import grid_problems_but_costs
from ..network.opf import Opf
from ..network.security import security_warnings
from ..plugin import Options, Run, Solver
from ..tables import Table
from .borders import BookedCase, borders_of
from .result import BorderCapacity, BorderLimit, CapacityResult

MOST_ROWS = 500_000


class Capacity(Solver[Options, CapacityResult]):
    """How much more could be exchanged over each border, each way and in each period, and what
    limits it."""

    name = "capacity"
    version = "1"
    result_model = CapacityResult
    reads_series = True
    can_be_settled = False

    def check(self, case: Case, options: Options) -> Iterable[Problem]:
        # The flows over AC lines follow from the cheapest dispatch.
        has_ac_lines = any(tie.is_ac for tie in case.tie_lines)
        yield from dispatch_problems(case) if has_ac_lines else grid_problems_but_costs(case)
        if (count := len(borders_of(case))) * case.horizon.periods > MOST_ROWS:
            message = f"the result would hold over {MOST_ROWS:,} rows; "
            message += f"ask for no more than {MOST_ROWS // count:,} periods at a time"
            yield Problem(("horizon", "periods"), message)

    def solve(self, case: Case, options: Options, run: Run) -> CapacityResult:
        book, borders, result = BookedCase(case, Opf(run)), borders_of(case), CapacityResult()
        groups = list(book.groups(borders))
        for period in range(case.horizon.periods):
            run.progress(period, case.horizon.periods, f"borders {case.horizon.when(period)}")
            found = {
                border[:2]: exchange
                for group in groups
                for border, exchange in zip(group.borders, group.exchanges(period), strict=True)
            }
            result.borders += [
                BorderCapacity(from_market=a, to_market=b, period=period, **found[a, b]._asdict())
                for a, b, _ in borders
            ]
        for area, states in book.states.items():
            result.warnings += security_warnings(area, states)
        if case.transactions:
            result.warnings.append("The case's transactions are not routed and take no capacity.")
        if not borders:
            result.warnings.append("The case has no tie lines, and so no borders.")
        return result

    def tables(self, result: CapacityResult) -> list[Table]:
        rows = [
            (
                *(one.period, one.from_market, one.to_market),
                "no limit" if one.available_mw is None else one.available_mw,
                one.scheduled_mw,
                "; ".join(map(_limit_text, one.limits)),
            )
            for one in result.borders
        ]
        columns = ("period", "from", "to", "available MW", "scheduled MW", "limited by")
        return [Table("Borders", columns, rows)] if rows else []


def _limit_text(limit: BorderLimit) -> str:
    kind = limit.kind.removesuffix("_after_outage")
    if kind in ("no_dispatch", "no_path"):
        return f"{kind.replace('_', ' ')} in {limit.id}"
    text = f"{kind.replace('_', ' ')} {limit.id}" + f" in {limit.market}" * (kind != "tie_line")
    if limit.outage is not None:
        text += f" without {limit.outage}" + f" in {limit.outage_market}" * bool(
            limit.outage_market
        )
    return text
