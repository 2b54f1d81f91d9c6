"""No schedule settles that a grid cannot carry."""

import pytest

from tests.solvers.test_scheduling_grids import blocked, ring
from tieline.transactions.audit import audit

from .test_settle import study as study


@pytest.mark.parametrize(("method", "code"), [("exact", "not_solved"), ("agents", "overbooked")])
def test_200_mw_do_not_settle_across_the_blocked_markets(api, study, method, code):
    case = api.create(blocked(200))
    refusal = api.json("post", study(case, "scheduling", method=method), status=409)
    assert refusal["code"] == code
    assert not api.balances(case)


@pytest.mark.parametrize(
    ("document", "buyer", "left_mw"), [(blocked(60), "factory-d", 30), (ring(45), "works-b", 15)]
)
def test_a_settled_schedule_leaves_later_trades_the_rest(
    api, study, work, document, buyer, left_mw
):
    case = api.create(document)
    api.json("post", study(case, "scheduling"), status=201)
    trade = {"id": "later", "seller": "plant-a", "buyer": buyer, "mw": 60}
    api.json("post", f"{case}/transactions", trade, status=202)
    work()
    later = api.get(f"{case}/transactions/later")
    assert (later["status"], later["available_mw"]) == ("refused", pytest.approx(left_mw))
    assert audit() == []
