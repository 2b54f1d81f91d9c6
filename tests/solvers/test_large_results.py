"""Results that are held by the column behave as those made one part at a time."""

import copy
import json
import math
import pickle

import numpy as np
import pytest

from tests.examples import example
from tieline_solvers import Charge, Reservation, Result, Run, load_case, solve
from tieline_solvers.errors import SolverFailure
from tieline_solvers.model.columns import Rows, defer
from tieline_solvers.plugin import Options, Solver
from tieline_solvers.scheduling import SchedulingResult
from tieline_solvers.solving import run_solver

SAME = {"payer": "market:A", "payee": "market:B", "market": "A", "kind": "energy"}
PLAIN = Result(charges=[Charge(**SAME, amount=1), Charge(**SAME, amount=2.5, period=1)])


def rows(model, **fields):
    made = Rows(model)
    made.add(**fields)
    return made


def by_the_column():
    return defer(Result(), charges=rows(Charge, **SAME, amount=[1, 2.5], period=np.arange(2)))


@pytest.mark.parametrize(
    "view",
    [
        lambda result: result,
        lambda result: (type(result.charges), result.charges),
        lambda result: pickle.loads(pickle.dumps(result)),
        lambda result: result.model_dump(),
        lambda result: result.model_dump_json(),
        lambda result: result.model_dump(include={"charges": {1: {"amount"}}}),
        lambda result: result.model_dump(exclude={"charges": {"__all__": {"payer"}}}),
        lambda result: result.model_dump(exclude_defaults=True),
        lambda result: Result(charges=result.charges),
        copy.deepcopy,
        dict,
        repr,
    ],
)
def test_columns_look_like_a_plain_list(view):
    assert view(by_the_column()) == view(PLAIN)


def test_results_that_differ_are_unequal():
    assert by_the_column() != Result(charges=PLAIN.charges[:1])


def test_changes_to_the_list_are_kept():
    result = by_the_column()
    result.charges[0].transaction = "t1"
    result.charges.append(Charge(**SAME, amount=3))
    assert [c["transaction"] for c in result.model_dump()["charges"]] == ["t1", None, None]


@pytest.mark.parametrize("solver", ["dispatch", "congestion"])
def test_no_charge_is_made_until_one_is_read(solver, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Rows, "make", lambda _: pytest.fail("objects were made"))
        result = solve(solver, example("four-markets"))
    assert result.balances["load:A/5"] == pytest.approx(
        -sum(c.amount for c in result.charges if c.payer == "load:A/5")
    )
    flows_mw = result.markets["A"].periods[0].flows_mw
    assert json.loads(json.dumps(flows_mw)) == flows_mw != {}


def test_ragged_unknown_and_missing_columns_are_refused():
    with pytest.raises(ValueError, match="length"):
        rows(Charge, **SAME, amount=[1.0], mwh=[1.0, 2.0])
    with pytest.raises(TypeError, match="no field price"):
        rows(Charge, **SAME, amount=[1.0], price=[1.0])
    with pytest.raises(TypeError, match="needs the field amount"):
        rows(Charge, **SAME, mwh=[1.0])


def with_a_further(**fields):
    def damage(result):
        vars(result)["charges"].add(**SAME | {"amount": [1.0]} | fields)

    return damage


def reserving(**fields):
    held = {"kind": "tie_forward", "element": "A-B", "mw": [1.0, 2.0]} | fields
    return lambda result: defer(result, reservations=rows(Reservation, **held))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: setattr(r.charges[2400], "mwh", math.nan), r"charges\[2400\].mwh"),
        (lambda r: r.prices["A"].append(-math.inf), r"prices.A\[2\]"),
        (lambda r: setattr(r.charges[1000], "payee", "market:Z"), r"charges\[1000\].payee"),
        (with_a_further(amount=[1.0, math.inf]), r"charges\[2501\].amount"),
        (with_a_further(payer="market:Z"), r"charges\[2500\].payer"),
        (with_a_further(market="Z"), r"charges\[2500\].market"),
        (with_a_further(period=[99]), r"charges\[2500\].period"),
        (reserving(element=["A-B", "Z"]), r"reservations\[1\].element"),
        (reserving(period=[0, 99]), r"reservations\[1\].period"),
        (reserving(mw=[1.0, -1.0]), r"reservations\[1\].mw"),
    ],
)
def test_one_fault_among_thousands_is_found(damage, message):
    class Faulty(Solver):
        name, version = "faulty", "1"

        def solve(self, case, options, run):
            result = SchedulingResult(prices={"A": [None, 1.0]})
            damage(defer(result, charges=rows(Charge, **SAME, amount=[1.0] * 2500)))
            return result

    with pytest.raises(SolverFailure, match=message):
        run_solver(Faulty(), load_case(example("four-markets")), Options(), Run())
