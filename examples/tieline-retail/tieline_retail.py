from collections.abc import Iterator

from tieline_solvers import Case, Charge, Options, Problem, Result, Run, Solver
from tieline_solvers.model import market_account, participant_account, per_period


class RetailOptions(Options):
    price: float = 50.0
    """Per MWh."""


class RetailResult(Result):
    energy_mwh: dict[str, float] = {}


class Retail(Solver[RetailOptions, RetailResult]):
    """Each participant buys all its demand from its market, at one price."""

    name = "retail"
    version = "1"
    options_model = RetailOptions
    result_model = RetailResult
    delivery = "participant-demand"

    def check(self, case: Case, options: RetailOptions) -> Iterator[Problem]:
        if not case.participants:
            yield Problem(("participants",), "there is nobody to bill")

    def solve(self, case: Case, options: RetailOptions, run: Run) -> RetailResult:
        result, horizon = RetailResult(), case.horizon
        for done, party in enumerate(case.participants):
            run.progress(done, len(case.participants), party.id)
            energy_mwh = per_period(party.demand_mw, horizon.periods) * horizon.period_hours
            result.energy_mwh[party.id] = float(energy_mwh.sum())
            for period in energy_mwh.nonzero()[0].tolist():
                charge = Charge(
                    payer=participant_account(party.id),
                    payee=market_account(party.market),
                    market=party.market,
                    kind="energy",
                    period=period,
                    mwh=energy_mwh[period],
                    amount=energy_mwh[period] * options.price,
                )
                result.charges.append(charge)
        result.total_cost = sum(charge.amount for charge in result.charges)
        return result
