"""Results that are built and checked in bulk behave as those made one part at a time."""

import copy
import gc
import math
import pickle

import pytest
from pydantic import ValidationError

from tests.examples import example
from tieline_solvers import Charge, Run, load_case
from tieline_solvers.errors import SolverFailure
from tieline_solvers.model import Reservation
from tieline_solvers.model.bulk import collector_paused, many
from tieline_solvers.plugin import Options, Solver
from tieline_solvers.scheduling import SchedulingResult
from tieline_solvers.solving import run_solver

SAME = {"payer": "market:A", "payee": "market:B", "market": "A", "kind": "energy"}


def test_many_equals_one_by_one():
    made = many(Charge, **SAME, amount=[1, 2.5], period=[0, 1])
    plain = [Charge(**SAME, amount=1), Charge(**SAME, amount=2.5, period=1)]
    assert made == plain == pickle.loads(pickle.dumps(made)) == copy.deepcopy(made)
    assert [c.model_dump_json() for c in made] == [c.model_dump_json() for c in plain]
    made[0].transaction = "t1"
    assert made[1] == plain[1]
    assert many(Charge, **SAME, amount=[]) == []


@pytest.mark.parametrize(
    ("model", "fields"),
    [
        (Charge, SAME | {"amount": [1.0, math.nan]}),
        (Charge, SAME | {"amount": [1.0], "mwh": math.inf}),
        (Charge, SAME | {"amount": [1.0], "kind": ["a\n"]}),
        (Charge, SAME | {"mwh": [1.0]}),
        (Reservation, {"kind": "load", "element": "1", "mw": [2e9]}),
        (Reservation, {"kind": "load", "element": "1", "mw": [1.0], "market": ["a/b"]}),
    ],
)
def test_many_refuses_what_the_model_refuses(model, fields):
    with pytest.raises(ValidationError):
        many(model, **fields)


def test_many_refuses_ragged_and_unknown_columns():
    with pytest.raises(ValueError, match="length"):
        many(Charge, **SAME, amount=[1.0], mwh=[1.0, 2.0])
    with pytest.raises(TypeError, match="no field price"):
        many(Charge, **SAME, amount=[1.0], price=[1.0])


def test_the_collector_is_left_as_it_was_found():
    with collector_paused():
        many(Charge, **SAME, amount=[1.0])
        assert not gc.isenabled()
    with pytest.raises(ZeroDivisionError), collector_paused():
        _ = 1 / 0
    assert gc.isenabled()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: setattr(r.charges[2400], "mwh", math.nan), r"charges\[2400\].mwh"),
        (lambda r: r.prices["A"].append(-math.inf), r"prices.A\[2\]"),
        (lambda r: setattr(r.charges[1000], "payee", "market:Z"), r"charges\[1000\].payee"),
    ],
)
def test_one_fault_among_thousands_is_found(damage, message):
    class Faulty(Solver):
        name, version = "faulty", "1"

        def solve(self, case, options, run):
            charges = many(Charge, **SAME, amount=[1.0] * 2500)
            result = SchedulingResult(charges=charges, prices={"A": [None, 1.0]})
            damage(result)
            return result

    with pytest.raises(SolverFailure, match=message):
        run_solver(Faulty(), load_case(example("four-markets")), Options(), Run())
