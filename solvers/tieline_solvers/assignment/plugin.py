"""The `assignment` plugin."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator

from pydantic import Field

from ..errors import Problem
from ..model import Case, Position
from ..model.columns import defer, rows_of
from ..model.fields import Flag, NonNegative, Positive, Whole
from ..model.offers import buys, listed, offer_problems, offer_warnings, sells
from ..model.positions import PARTICIPANT_DEMAND, summed_positions
from ..network.holdings import Holdings, grid_problems_but_costs
from ..plugin import Options, Run, Solver
from ..tables import Table, tables_of
from .booking import Deals, record_unassigned, reserve
from .exclusive import Matcher, Method
from .pool import Award, Pool, Step, pools_of
from .result import AssignmentResult, BiddingRound
from .shared import share

MOST_TRACED_ROUNDS = 5_000
_MOST_PAIRS = 10**8
_ROUNDS = 500
# The rest of a run's time is kept for writing the result.
_SEARCH_SHARE_OF_RUN = 0.8
# An excess below this share of the total cost, or of the least scale, counts as none.
_COST_ROUNDING, _LEAST_COST_SCALE = 1e-9, 1e3


class AssignmentOptions(Options):
    method: Method = "exact"
    """`exact` and `auction` end at the optimum; `market` is the paper's own and may not."""
    exclusive: Flag = True
    """A producer serves one consumer. If false, several up to its capacity (`exact` only)."""
    distance_price: NonNegative = 1.0
    """Per MWh and unit of distance."""
    price_step: Positive | None = None
    """`market`: the first move of a price per extra bidder. Null takes it from the costs."""
    max_rounds: Whole = Field(_ROUNDS, ge=1, le=100_000)
    """`market`: the rounds after which the dealer closes a period."""
    search_limit_s: Positive = 60.0
    """Shared producers: the time for all periods together, after which the best found stands."""


class Assignment(Solver[AssignmentOptions, AssignmentResult]):
    """Gives each consumer one producer of its market, at the least cost of energy and distance."""

    name = "assignment"
    version = "1"
    options_model = AssignmentOptions
    result_model = AssignmentResult
    delivery = PARTICIPANT_DEMAND
    reads_series = True

    def check(self, case: Case, options: AssignmentOptions) -> Iterable[Problem]:
        if not options.exclusive and options.method != "exact":
            yield Problem(("options", "exclusive"), 'shared producers need the method "exact"')
        if options.method != "market":
            if options.price_step is not None:
                yield Problem(("options", "price_step"), 'needs the method "market"')
            if options.max_rounds != _ROUNDS:
                yield Problem(("options", "max_rounds"), 'needs the method "market"')
        yield from offer_problems(case, self.name)
        yield from grid_problems_but_costs(case)
        pools = {pool.market: pool for pool in pools_of(case, options.distance_price)}
        for position, party in enumerate(case.participants):
            takes_part = party.market in pools and (buys(party) or sells(party))
            if takes_part and options.distance_price and party.location is None:
                yield Problem(
                    ("participants", position, "location"),
                    "is required to measure distance; give [x, y], or set distance_price to 0",
                )
        for position, market in enumerate(case.markets):
            pool = pools.get(market.id)
            if pool and len(pool.consumers) * len(pool.producers) > _MOST_PAIRS:
                yield Problem(
                    ("markets", position),
                    f"has {len(pool.consumers):,} consumers and {len(pool.producers):,} "
                    f"producers; assignment takes up to {_MOST_PAIRS:,} pairs in one market",
                )

    def solve(self, case: Case, options: AssignmentOptions, run: Run) -> AssignmentResult:
        pools, result = pools_of(case, options.distance_price), AssignmentResult()
        awards = _award_all(case, pools, options, run, result)
        holdings = Holdings(case, run)
        reserve(case, result, holdings)
        result.warnings = [*offer_warnings(case, holdings.left_out), *_fee_warnings(case, pools)]
        result.warnings += holdings.warnings()
        result.total_cost = round(math.fsum(rows_of(result, "assignments").column("cost")), 9)
        excess_cost = round(math.fsum(award.excess_cost for award in awards), 6)
        result.lower_bound = result.total_cost - excess_cost
        if result.unassigned:
            result.status = "infeasible"
            names = list(dict.fromkeys(one.consumer for one in result.unassigned))
            mwh = math.fsum(one.mw for one in result.unassigned) * case.horizon.period_hours
            result.warnings.append(f"{mwh:g} MWh of demand has no producer: {listed(names)}.")
        if not all(award.serves_most for award in awards):
            result.status, result.lower_bound = "stopped", None
            result.warnings.append(
                "The search ended before it proved that no more consumers can be served."
            )
        elif not options.exclusive and excess_cost > _COST_ROUNDING * max(
            abs(result.total_cost), _LEAST_COST_SCALE
        ):
            result.warnings.append(
                "The search ended before it proved this the cheapest assignment; "
                f"the least cost may be up to {excess_cost:g} lower."
            )
        if len(result.trace) > MOST_TRACED_ROUNDS:
            del result.trace[MOST_TRACED_ROUNDS:]
            result.warnings.append("The trace is cut short to keep the result small.")
        return result

    def positions(self, case: Case, result: AssignmentResult) -> list[Position]:
        hours = case.horizon.period_hours
        matches = rows_of(result, "assignments")
        deals = ((m.producer, m.consumer, m.period, m.mw * hours) for m in matches)
        return summed_positions(deals, self.delivery)

    def tables(self, result: AssignmentResult) -> list[Table]:
        tables = tables_of(result.model_dump(include={"assignments", "unassigned", "overloads"}))
        bids: dict[tuple[str, int], list[int]] = defaultdict(list)
        for one in result.trace:
            bids[one.market, one.period].append(one.bids)
        if rows := [(*at, len(counts), sum(counts)) for at, counts in bids.items()]:
            tables.append(Table("Bidding", ("market", "period", "rounds", "bids"), rows))
        return tables


def _award_all(
    case: Case, pools: list[Pool], options: AssignmentOptions, run: Run, result: AssignmentResult
) -> list[Award]:
    """Enters every market's periods in the result. Identical periods are solved once."""
    deadline = time.monotonic() + min(
        options.search_limit_s, _SEARCH_SHARE_OF_RUN * run.remaining_s
    )
    keys = [pool.period_keys() for pool in pools]
    unsolved, total = sum(len(set(own)) for own in keys), sum(map(len, keys))
    awards: list[Award] = []
    deals = Deals()
    for pool, own_keys in zip(pools, keys, strict=True):
        matcher = Matcher(pool, options.method, options.price_step, options.max_rounds, run)
        solved: dict[bytes, Award] = {}
        for period, key in enumerate(own_keys):
            run.progress(len(awards), total, f"market {pool.market} {case.horizon.when(period)}")
            offers = pool.in_period(period)
            if key not in solved:
                if not len(offers.consumers):
                    solved[key] = Award(offers.consumers)
                elif options.exclusive:
                    solved[key] = matcher.award(offers)
                else:
                    solved[key] = share(offers, (deadline - time.monotonic()) / unsolved, run)
                unsolved -= 1
                steps, solved[key].steps = solved[key].steps, []
                if len(result.trace) <= MOST_TRACED_ROUNDS:
                    result.trace += _rounds(pool.market, period, steps)
            awards.append(solved[key])
            deals.add(offers, solved[key], period)
            record_unassigned(result, offers, solved[key], period)
        pool.forget_distances()
    defer(result, assignments=deals.assignments, charges=deals.charges)
    return awards


def _rounds(market: str, period: int, steps: list[Step]) -> Iterator[BiddingRound]:
    for number, (size, bids, outbid) in enumerate(steps, start=1):
        yield BiddingRound(
            market=market, period=period, round=number, step=size, bids=bids, outbid=outbid
        )


def _fee_warnings(case: Case, pools: list[Pool]) -> Iterator[str]:
    active = {pool.market for pool in pools}
    if names := [m.id for m in case.markets if m.wheeling_fee and m.id in active]:
        yield f"Delivery is charged by distance, with no wheeling fee: {listed(names)}."
