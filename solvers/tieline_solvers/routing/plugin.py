"""The `routing` plugin."""

import math
from collections.abc import Iterable, Iterator
from typing import Literal

from ..errors import Problem, Stopped
from ..model import Case, Charge, Position, Reservation
from ..model.areas import synchronous_areas
from ..model.columns import Rows, defer
from ..model.fields import Flag
from ..model.listing import list_names
from ..model.money import money_text, to_minor
from ..model.positions import summed_positions
from ..network.checks import dispatch_problems
from ..network.security import security_warnings
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Options, Run, Solver
from ..tables import Cell, Table, tables_of
from .bellman_ford import LabelExchange
from .book import Book
from .booking import charges_of, enter, path_of, reservations_of
from .borders import Leg
from .exact import cheapest_route
from .refusal import refuse
from .request import Request
from .result import Breakdown, Decision, Iteration, RoutingResult


class RoutingOptions(Options):
    method: Literal["exact", "bellman-ford"] = "exact"
    """`exact` proves the cheapest route; `bellman-ford` is the paper's exchange of labels."""
    generation_cost: Flag = True
    """Report each market's generation cost, which dispatches every period of the horizon."""


class Routing(Solver[RoutingOptions, RoutingResult]):
    """The cheapest feasible route for each transaction, in order of arrival."""

    name = "routing"
    version = "1"
    options_model = RoutingOptions
    result_model = RoutingResult
    routes_transactions = True
    reads_series = True

    def check(self, case: Case, options: RoutingOptions) -> Iterable[Problem]:
        return dispatch_problems(case)

    def solve(self, case: Case, options: RoutingOptions, run: Run) -> RoutingResult:
        book, result = Book(case, run), RoutingResult()
        charges, reservations = Rows(Charge), Rows(Reservation)
        try:
            for transaction, name in zip(case.transactions, case.transaction_ids(), strict=True):
                run.progress(
                    len(result.transactions), len(case.transactions), f"transaction {name}"
                )
                request = Request(book, transaction)
                result.transactions.append(_decide(request, name, options, charges, reservations))
            if options.generation_cost:
                result.generation_cost = book.generation_costs()
        except Stopped as reason:
            result.status = "stopped"
            result.warnings.append(
                f"Stopped after {len(result.transactions)} of {len(case.transactions)} "
                f"transactions: {reason}."
            )
        for market, cost in result.generation_cost.items():
            if cost is None:
                result.warnings.append(
                    f'Market "{market}" cannot be dispatched in some period, and no route passes '
                    "through it then. The dispatch solver tells why."
                )
        for area in synchronous_areas(book.case):
            result.warnings += security_warnings(area, book.states[area.id])
        if unmade := [decision.id for decision in result.transactions if decision.warnings]:
            result.warnings.append(
                f"Nobody makes the power of transaction {list_names(unmade)}: the seller has "
                "neither a generator nor capacity_mw, and has not bought it."
            )
        confirmed = [decision for decision in result.transactions if decision.status == "confirmed"]
        result.total_cost = math.fsum(decision.total_cost or 0.0 for decision in confirmed)
        result.lower_bound = math.fsum(decision.lower_bound or 0.0 for decision in confirmed)
        return defer(result, charges=charges, reservations=reservations)

    def positions(self, case: Case, result: RoutingResult) -> list[Position]:
        horizon = case.horizon
        deals = (
            (trade.seller, trade.buyer, period, mw * horizon.period_hours)
            for trade, decision in zip(case.transactions, result.transactions, strict=False)
            if decision.status == "confirmed"
            for period, mw in zip(
                horizon.span(trade.start, trade.end), trade.mw_in(horizon).tolist(), strict=True
            )
        )
        return summed_positions(deals, None)

    def tables(self, result: RoutingResult) -> list[Table]:
        parts = list(Breakdown.model_fields)
        routed: list[list[Cell]] = []
        refused: list[list[Cell]] = []
        labels: list[list[Cell]] = []
        for one in result.transactions:
            if one.breakdown is None:
                refused.append([one.id, one.available_mw, one.reason])
            else:
                amounts = one.breakdown.model_dump().values()
                routed.append([one.id, " > ".join(one.route), *amounts, one.total_cost])
            for step in one.trace:
                labels += [[one.id, step.iteration, *item] for item in step.border_cost.items()]
        costs = [{"market": name, "cost": cost} for name, cost in result.generation_cost.items()]
        return [
            Table("Confirmed", ("id", "route", *parts, "total"), routed),
            Table("Refused", ("id", "available MW", "reason"), refused),
            Table("Labels", ("id", "iteration", "market", "cost to its border"), labels),
            *tables_of({"generation_cost": costs}),
        ]


def _cost(request: Request, route: list[Leg] | None) -> float | None:
    return None if route is None else round(math.fsum(map(request.cost, route)), 9)


def _above_max_cost(request: Request, charges: Rows[Charge]) -> bool:
    """The buyer pays whole minor units, so a quoted price must pass as `max_cost`."""
    max_cost, currency = request.transaction.max_cost, request.book.case.currency
    due = to_minor(math.fsum(charges.column("amount")), currency)
    return max_cost is not None and float(money_text(due, currency)) > max_cost


def _unmade(request: Request) -> Iterator[str]:
    backing, seller = request.book.backing, request.seller
    short_mw = backing.net_sold_mw[seller.id][list(request.moved_mw)].max()
    if not backing.has_plant(seller) and short_mw > TOLERANCE_MW:
        yield (
            f'Nobody makes this power: "{seller.id}" has neither a generator nor capacity_mw, and '
            "has sold more than it has bought."
        )


def _decide(
    request: Request,
    name: str,
    options: RoutingOptions,
    all_charges: Rows[Charge],
    all_reservations: Rows[Reservation],
) -> Decision:
    """A confirmed transaction is entered in the book, and adds its charges and reservations."""
    if request.backing().bottlenecks:
        return refuse(request, name, None, None)
    route = cheapest_route(request)
    cheapest = _cost(request, route)
    trace: list[Iteration] = []
    if options.method == "bellman-ford":
        exchange = LabelExchange(request)
        route, trace = exchange.settle(), exchange.trace
    cost, charges = _cost(request, route), charges_of(request, route or [], name)
    if route is None or cost is None or _above_max_cost(request, charges):
        decision = refuse(request, name, cheapest, cost)
    else:
        kinds, amounts = charges.column("kind"), charges.column("amount")
        parts = {
            kind: round(math.fsum(amounts[kinds == kind]), 9) for kind in Breakdown.model_fields
        }
        markets, ties, flows_mw = path_of(request, route)
        decision = Decision(
            id=name,
            status="confirmed",
            route=markets,
            tie_lines=ties,
            tie_flows_mw=flows_mw,
            total_cost=cost,
            breakdown=Breakdown(**parts),
            lower_bound=min(cost, cost if cheapest is None else cheapest),
        )
        all_charges.extend(charges)
        all_reservations.extend(reservations_of(request, route, name))
        enter(request, route)
        decision.warnings = list(_unmade(request))
    decision.trace = trace
    return decision
