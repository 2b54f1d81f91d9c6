"""Outdated settlements, resettling, reversing, previews, adjustments, and what statements show."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from tests.examples import example
from tests.solvers.test_money import party, priced_ring, small_town, trade
from tieline.access.services import create_key
from tieline.jobs import runner
from tieline.settlement.ledger import settling
from tieline.transactions.audit import audit

from .books import DAM, by_name, hour, in_threads, valley
from .conftest import Api
from .desk import desk as desk

RESETTLE = {"resettle": True}
MILL = {"kind": "bus", "market": "valley", "element": "town", "field": "load_mw"}


def path_of(settled):
    return f"/jobs/{settled['job']}/settle"


def outdated(desk):
    return [one["outdated"] for one in desk.all("settlements")]


def set_load(desk, mw, at):
    desk.api.json(
        "put", f"{desk.case}/series", [MILL | {"start": hour(at), "values": [mw]}], status=200
    )


@pytest.mark.parametrize("solver", ["dispatch", "congestion"])
def test_a_mistyped_load_factor_is_resettled_and_reaches_the_next_statement(desk, api, solver):
    def owed_by_loads():
        own = desk.balances(market="A")
        return -sum(amount for name, amount in own.items() if name.startswith("load:"))

    case = example("four-markets") | {"transactions": []}
    case["markets"][0]["load_factor"] = 1.5
    first = desk.open(case).settle("dispatch")
    assert owed_by_loads() == pytest.approx(Decimal("16489.87"), abs=Decimal("0.02"))
    desk.post("markets/A/statements", {})
    api.json("patch", f"{desk.case}/markets/A", {"load_factor": 1.05}, status=200)
    assert (first["outdated"], api.get(path_of(first))["outdated"]) == (False, True)

    path, before = desk.study(solver), desk.balances()
    assert api.refused("post", path, status=409)["code"] == "already_settled"
    preview = api.get(f"{path}/preview?resettle=true")
    assert (desk.balances(), preview["replaces"]) == (before, [first["job"]])
    second = api.json("post", path, RESETTLE | {"reason": "1.5 was typed for 1.05"}, status=201)
    assert second["balances"] == preview["balances"]
    assert {one["payer"] for one in preview["transfers"] if "load:" in one["payee"]} == {"market:A"}
    assert owed_by_loads() == pytest.approx(Decimal("8311.64"), abs=Decimal("0.02"))
    assert {one["reason"] for one in desk.ledger(job=second["job"])} == {"1.5 was typed for 1.05"}
    assert [(one["kind"], len(one["standing"])) for one in desk.all("settlements")] == [
        ("settlement", 0),
        ("resettlement", 1),
    ]
    assert api.refused("post", path, RESETTLE, status=409)["code"] == "already_settled"

    late = by_name(desk.post("markets/A/statements", {}))
    assert {line["late"] for one in late.values() for line in one["lines"]} == {True}
    assert Decimal(late["load:A/5"]["closing_balance"]) == desk.balance("load:A/5")
    assert audit() == []


def test_only_what_a_settlement_rests_on_outdates_it_and_only_in_its_periods(desk, api):
    desk.open(valley())
    for window in ({"end": hour(2)}, {"start": hour(2)}):
        desk.settle("dispatch", window=window)
    meter = {"kind": "participant", "element": "dam", "field": "metered_mw", "values": [21] * 4}
    api.json("put", f"{desk.case}/series", [meter], status=200)
    api.json("patch", f"{desk.case}/participants/town", {"credit_limit": 9}, status=200)
    desk.post("participants", {"id": "newcomer", "market": "valley"})
    desk.settle("imbalance")
    assert outdated(desk) == [False, False, False]
    api.json("put", f"{desk.case}/series", [meter | {"values": [22]}], status=200)
    assert outdated(desk) == [False, False, True]
    desk.resettle("imbalance")
    set_load(desk, 30, at=3)
    assert outdated(desk) == [False, True, False, True]
    desk.resettle("dispatch", window={"start": hour(3)})
    assert outdated(desk) == [False, False, False, True, False]
    desk.resettle("imbalance", window={"start": hour(3)})
    assert outdated(desk) == [False] * 6
    # Its meter shows 85 MWh, all at 10 EUR.
    assert desk.balance(DAM) == 850
    assert (audit(notes := []), notes) == ([], [])


def test_appending_periods_leaves_a_list_of_readings_settled(desk, api):
    desk.open(valley())
    api.json("patch", f"{desk.case}/participants/dam", {"metered_mw": [21] * 4}, status=200)
    desk.settle("dispatch")
    desk.settle("imbalance")
    assert api.send("post", f"{desk.case}/periods", {"end": hour(6)}).status_code < 300
    assert outdated(desk) == [False, False]


def test_a_sale_after_a_dispatch_is_booked_and_its_output_paid_once(desk, api, monkeypatch):
    path = desk.open(valley()).study("dispatch")
    solve, waiting = runner.run_solver, [path]

    def settle_meanwhile(*arguments):
        while waiting:
            api.json("post", waiting.pop(), status=201)
        return solve(*arguments)

    monkeypatch.setattr(runner, "run_solver", settle_meanwhile)
    assert desk.book("dam", "town", 15, energy_price=12)["status"] == "confirmed"
    assert api.get(path)["outdated"]
    assert audit(notes := []) == []
    assert "it is outdated, because the case's bookings have changed" in notes[0]
    desk.resettle("dispatch")
    assert desk.balance(DAM) == 4 * (20 * 10 + 15 * 12)
    assert audit() == []


def test_resettling_demand_replaces_positions_and_reservations(desk, api):
    desk.open(example("five-areas")).settle("scheduling")
    assert desk.book("supply-a", "demand-e", 200, energy_price=0)["status"] == "confirmed"
    assert outdated(desk) == [True]
    desk.resettle("scheduling")
    held = {row["element"]: row["mw"] for row in desk.all("reservations")}
    assert held["C-E"] + held["D-E"] == 800
    [position] = desk.all("positions", participant="demand-e")
    assert [(one["delivery"], one["bought_mwh"]) for one in position["parts"]] == [
        (None, 200),
        ("participant-demand", 600),
    ]
    assert audit() == []


def test_a_settlement_with_nothing_to_bill_can_be_outdated_and_can_replace(desk, api):
    desk.open(small_town(transactions=[trade("plant", "town", 100, energy_price=25, id="t")]))
    assert desk.settle("scheduling")["balances"] == {}
    desk.post("transactions/t/cancel", status=200)
    assert outdated(desk) == [True]
    desk.settle("scheduling")
    desk.book("plant", "town", 100, energy_price=25)
    assert api.refused("post", desk.study("scheduling"), status=409)["code"] == "already_settled"
    desk.resettle("scheduling")
    assert desk.balance("participant:town") == -2500
    assert audit() == []


def test_a_reversal_opens_its_periods_again(desk, api):
    path = path_of(first := desk.open(example("five-areas")).settle("scheduling"))
    settled = desk.balances()
    undone = api.json("post", f"{path}/reverse", {"reason": "the wrong day"}, status=201)
    assert (desk.balances(), desk.all("reservations"), desk.all("positions")) == ({}, [], [])
    ledger = desk.ledger()
    assert {one["reverses"] for one in ledger if one["entry"] == undone["entry"]} == {
        first["entry"]
    }
    assert api.refused("post", f"{path}/reverse", status=409)["code"] == "not_settled"
    assert audit() == []
    api.json("post", path, status=201)
    assert desk.balances() == settled
    assert audit() == []


def test_a_reversal_takes_back_all_that_stands_in_its_periods_alone(desk, api):
    first = path_of(desk.open(valley()).settle("dispatch"))
    set_load(desk, 30, at=3)
    second = path_of(desk.resettle("dispatch", window={"start": hour(2)}))
    api.json("post", f"{second}/reverse", {"start": hour(3)}, status=201)
    assert (desk.balances(start=hour(3)), desk.balance(DAM)) == ({}, 600)
    assert api.refused("post", f"{first}/reverse", {"start": hour(2)}, status=409)
    assert audit() == []


def test_of_two_resettlements_at_once_each_follows_the_other(desk):
    desk.open(valley()).settle("dispatch")
    set_load(desk, 30, at=0)
    paths = [desk.study(solver) for solver in ("dispatch", "congestion")]
    calls = (lambda path=path: desk.api.send("post", path, RESETTLE).status_code for path in paths)
    assert in_threads(*calls) == [201, 201]
    assert desk.balance(DAM) == 1000
    assert audit() == []


def test_a_booking_between_the_plan_and_its_commit_makes_it_stale(desk, api, monkeypatch):
    path, plan = desk.open(valley()).study("dispatch"), settling.plan_settlement
    monkeypatch.setattr(
        settling, "plan_settlement", lambda *a, **k: (plan(*a, **k), desk.book("dam", "town", 1))[0]
    )
    assert api.refused("post", path, status=409)["code"] == "stale"


def test_market_coupling_stays_the_schedule_until_it_is_reversed(desk, api):
    desk.open(priced_ring([0, 0, 0])).settle("dispatch", exchange="optimal")
    schedule, balances = desk.all("reservations"), desk.balances()
    assert (bool(schedule), outdated(desk)) == (True, [False])
    path = path_of(desk.resettle("dispatch"))
    assert (desk.all("reservations"), outdated(desk)) == (schedule, [False, False])
    assert desk.balances().keys() >= balances.keys() - {f"market:{m}" for m in "ABC"}
    assert audit() == []
    api.json("post", f"{path}/reverse", status=201)
    assert (desk.all("reservations"), desk.balances()) == ([], {})
    assert audit() == []


def test_an_exchange_is_on_both_markets_statements_and_dues(desk, api):
    desk.open(priced_ring([30, -30, 0])).settle("dispatch")
    for market, other, net in (("A", "market:B", "-750.00"), ("B", "market:A", "750.00")):
        statement = desk.post(f"markets/{market}/statements", {})
        assert by_name(statement)[other]["net"] == net
        assert -Decimal(statement["net"]) == desk.balance(f"market:{market}") == 450
        [due] = desk.all(f"markets/{market}/dues", counterparty=other)
        assert (due["payer"], due["payee"], due["amount_due"]) == ("market:B", "market:A", "750.00")
        assert len(desk.all(f"markets/{market}/statements/1/postings", kind="exchange")) == 2
        own = Api(create_key(market, "market", case="loop-flow", market=market))
        assert own.balances(desk.case)[f"market:{market}"] == "450.00"
    third = Api(create_key("C", "market", case="loop-flow", market="C"))
    assert third.results(f"{desk.case}/ledger?kind=exchange") == []

    api.json("post", f"/jobs/{desk.all('settlements')[0]['job']}/settle/reverse", status=201)
    for market, other in (("A", "market:B"), ("B", "market:A")):
        late = by_name(desk.post(f"markets/{market}/statements", {}))[other]
        assert (late["closing_balance"], late["lines"][0]["late"]) == ("0.00", True)
    assert audit() == []


ADJUSTMENT = {
    "payer": "market:valley",
    "payee": DAM,
    "market": "valley",
    "amount": "12.50",
    "reason": "A meter was read twice",
    "start": hour(1),
}


def test_an_adjustment_is_an_entry_with_its_reason_and_a_late_line(desk, api):
    desk.open(valley()).settle("dispatch")
    desk.post("markets/valley/statements", {})
    sent = [
        api.send("post", f"{desk.case}/adjustments", ADJUSTMENT, **{"Idempotency-Key": "k"})
        for _ in "12"
    ]
    made = sent[0].json()
    assert (made.items() >= ADJUSTMENT.items(), sent[1].json()) == (True, made)
    [posting] = desk.ledger(kind="adjustment", account=DAM)
    assert (posting["amount"], posting["period"], posting["reason"]) == ("12.50", 1, made["reason"])
    assert api.get(f"/jobs/{posting['job']}")["kind"] == "adjustment"
    [line] = by_name(desk.post("markets/valley/statements", {}))[DAM]["lines"]
    assert (line["kind"], line["late"], line["amount"]) == ("adjustment", True, "12.50")
    assert (outdated(desk), audit()) == ([False], [])


def test_a_bad_adjustment_names_its_fault(desk, api):
    desk.open(valley())
    for key, value in (
        *(("amount", text) for text in ("0", "1.005", "-1", "9" * 18)),
        ("payer", "participant:nobody"),
        ("payee", "market:valley"),
        ("market", "hills"),
        ("reason", "  "),
        ("start", hour(4)),
    ):
        refusal = api.refused(
            "post", f"{desk.case}/adjustments", ADJUSTMENT | {key: value}, status=400
        )
        assert key in str(refusal["errors"]), refusal
    assert desk.ledger() == []


def test_in_a_live_market_a_settled_period_is_curtailed_until_it_begins(desk, api):
    now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    case = valley() | {"rules": {}}
    start = (now - timedelta(hours=12)).isoformat()
    case["horizon"] = {"start": start, "periods": 2, "period_minutes": 24 * 60}
    party(case, "town")["max_open_mw"] = 100
    assert desk.open(case).book("dam", "town", 25)["status"] == "confirmed"
    desk.settle("dispatch")
    limit = {"kind": "branch", "market": "valley", "element": "line", "field": "limit_mw"}
    made = api.json(
        "put", f"{desk.case}/series?curtail=true", [limit | {"values": [10, 10]}], status=200
    )
    assert [(cut["period"], round(cut["kept_mw"])) for cut in made["curtailment"]["cuts"]] == [
        (1, 20)
    ]
    booked = [one["parts"][0]["sold_mwh"] for one in desk.all("positions", participant="dam")]
    assert booked == pytest.approx([25 * 24, 20 * 24], abs=1e-3)
    assert outdated(desk) == [True]
    desk.resettle("dispatch", window={"start": (now + timedelta(hours=12)).isoformat()})
    assert audit() == []
