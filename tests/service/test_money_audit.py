"""Each of the audit's checks of money fails when its rule is broken."""

import pytest
from django.db import connection

from tests.solvers.test_money import priced_ring, small_town, trade
from tests.triggers import triggers_lifted
from tieline.transactions.audit import audit
from tieline_solvers import solving
from tieline_solvers.imbalance import plugin as imbalance
from tieline_solvers.network.clearing import Clearing
from tieline_solvers.network.payments import EnergyPayments, LoadShares
from tieline_solvers.network.state import GridState

from .books import hour, valley
from .desk import desk as desk
from .test_audit import A_CENT_MORE, POSTING, run, undone


def nothing(*arguments):
    return None


def sold():
    case = valley() | {"transactions": [trade("dam", "town", 5)]}
    case["participants"][1] |= {"owns_load": True, "metered_mw": -12}
    return case


def rent_from_nowhere(close):
    def closed(self):
        close(self)
        self._payments.loads.add("valley", 0, self._exchanges[0]["valley"].state, "uplift", 3)

    return closed


TOWN = small_town(transactions=[trade("plant", "town", 100, energy_price=20)])
# A case and its solver; a fault in the library, whose result the ledger then matches; the finding.
FAULTS = [
    (
        (TOWN, "scheduling"),
        (solving, "with_open_profiles", lambda case: case),
        'Once: "town" buys 100 MWh, but its bookings leave 0 open',
    ),
    (
        (sold(), "dispatch"),
        (GridState, "sold_mw", lambda state: 0 * state.inputs.supply.min_mw),
        "Once: participant:dam is settled for 20 MWh, but 15 of",
    ),
    (
        (sold(), "congestion"),
        (GridState, "covered_mw", lambda state: 0 * state.inputs.load_mw),
        "Once: participant:town is settled for -10 MWh, but -5 of",
    ),
    (
        (sold(), "dispatch"),
        (EnergyPayments, "pass_on_sales", nothing),
        "has collected 50.00 for sales with no price, and passed on 0.00",
    ),
    (
        (priced_ring([30, -30, 0]), "dispatch"),
        (Clearing, "_close", nothing),
        'Neutral: market "A" is 300.00 short of its fees',
    ),
    (
        (sold(), "dispatch"),
        (Clearing, "close", rent_from_nowhere(Clearing.close)),
        "holds 3.00 beside its fees, but its rent is at most 0.00",
    ),
    (
        (sold(), "imbalance"),
        (imbalance, "net_sold_mw", lambda case, _, own=imbalance.net_sold_mw: own(case, None)),
        'Once: "town" is settled for -17 MWh, but its meter shows -12',
    ),
    (
        (sold(), "imbalance"),
        (LoadShares, "add", nothing),
        'Neutral: market "valley" is left with 70.00 of imbalance',
    ),
]


def test_a_solver_that_breaks_a_rule_is_found(desk):
    for number, ((case, solver), fault, _) in enumerate(FAULTS):
        own = desk.other(case | {"name": f"case-{number}"})
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(*fault)
            own.settle(solver)
    found = audit()
    for number, (*_, finding) in enumerate(FAULTS):
        assert any(f'"case-{number}"' in line and finding in line for line in found), (
            finding,
            found,
        )


SECOND = "(SELECT entry_id FROM settlement_settlement WHERE kind = 'resettlement')"
THIRD = "(SELECT entry_id FROM settlement_settlement WHERE kind = 'reversal')"
DAMAGE = {
    "UPDATE cases_positionblock SET runs = '[[0, 1, 1000000000]]' WHERE delivery = ''": (
        '"dam" has sold 1 MWh by bookings in period 0, but the records have 5'
    ),
    "DELETE FROM cases_positionblock WHERE delivery <> ''": '"dam" has sold 0 MWh by grid-load',
    "UPDATE cases_takingblock SET runs = '[[0, 1, 490000]]'": 'has 49.0 for the sales of "dam"',
    f"{POSTING} {A_CENT_MORE} WHERE entry_id = {SECOND}": "in period 0 is 200.01, not 200.0",
    f"{POSTING} mwh = 0 WHERE entry_id = {SECOND}": "is for 10 MWh, not 20",
    f"DELETE FROM settlement_posting WHERE entry_id = {THIRD}": "still stands at 200.00",
    f"{POSTING} period = 0 WHERE entry_id = {THIRD}": "which it does not settle",
    f"{POSTING} {A_CENT_MORE} WHERE kind = 'adjustment'": "is 1.01, not 1.0",
}


def test_each_damaged_record_of_a_correction_is_named(desk, api):
    desk.open(sold()).settle("dispatch")
    api.json("patch", f"{desk.case}/markets/valley", {"load_factor": 2}, status=200)
    job = desk.resettle("dispatch")["job"]
    api.json("post", f"/jobs/{job}/settle/reverse", {"start": hour(3)}, status=201)
    fine = {"payer": "participant:dam", "payee": "market:valley", "market": "valley"}
    desk.post("adjustments", fine | {"amount": "1", "reason": "late"})
    assert audit() == []
    with triggers_lifted(connection):
        for damage, message in DAMAGE.items():
            with undone():
                assert run(damage), damage
                assert any(message in line for line in audit()), (damage, audit())
