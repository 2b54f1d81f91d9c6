"""The records of a live market on a joined grid, which the first release did not have."""

from unittest.mock import patch

from django.utils.timezone import now

from tests.examples import example
from tests.service import bank
from tests.service.conftest import Api
from tieline.access.services import create_key
from tieline.cases.models import BookingPause, Case
from tieline_solvers.results import parts

CASE = "/cases/loop-flow"
TRADES, MARKET = f"{CASE}/transactions", f"{CASE}/markets/B"
TRADE = {"seller": "plant-a", "buyer": "works-b", "energy_price": "31.07"}
PLANT = {"kind": "generator", "market": "A", "element": "G", "field": "max_mw"}
# So far ahead that no gate closes while a release is kept.
_DAY = "2127-01-04"


def _hours(first, end):
    return {"start": f"{_DAY}T{first:02}:00:00Z", "end": f"{_DAY}T{end:02}:00:00Z"}


def _case():
    case = example("loop-flow") | {"transactions": [], "rules": {"gate_closure_minutes": 30}}
    case["horizon"] |= {"start": _hours(0, 1)["start"], "periods": 6}
    case["markets"][1]["load_factor"] = [1, 1, 1, 1.2, 1.2, 0.9]
    case["participants"][3] |= {"owns_load": True, "max_open_mw": 50, "credit_limit": "1000000"}
    return case


def _settle(api, work, solver, body=None, **window):
    job = api.json("post", "/jobs", {"case": "loop-flow", "solver": solver} | window, status=202)
    work()
    api.json("post", f"/jobs/{job['id']}/settle", body or {}, status=201)
    return job["id"]


def populate(api, work):
    """Gives the paths whose answers later releases must keep."""
    api.create(_case())
    factor = {"kind": "market", "element": "B", "field": "load_factor", "values": [0.8, 0.8]}
    longer = {"end": _hours(0, 8)["end"], "series": [factor]}
    assert api.send("post", f"{CASE}/periods", longer).status_code < 300
    trades = [
        TRADE | {"id": "base", "mw": 20},
        TRADE | {"id": "shaped", "profile_mw": [5, 0, 25, 25.5], "firm": False} | _hours(0, 4),
        TRADE | {"id": "tiny", "mw": 0.001} | _hours(0, 1),
    ]
    api.json("post", TRADES, trades, status=202)
    work()
    outage = {"id": "works", "kind": "tie_line", "element": "A-B"} | _hours(2, 3)
    api.json("post", f"{CASE}/outages?curtail=true", outage, status=201)
    api.json("post", f"{TRADES}/base/cancel", _hours(5, 6), status=200)
    api.json("put", f"{CASE}/series", [PLANT | {"values": [250]} | _hours(7, 8)], status=200)

    _settle(api, work, "dispatch", **_hours(0, 4))
    bid = {"kind": "generator", "market": "B", "element": "G", "field": "cost_linear"}
    api.json("put", f"{CASE}/series", [bid | {"values": [26, 27]} | _hours(0, 2)], status=200)
    # So that this result is stored in parts, as a large one is.
    with patch.object(parts, "PART_VALUES", 40):
        again = {"resettle": True, "reason": "a late bid"}
        dispatch = _settle(api, work, "dispatch", again, **_hours(0, 4))
    meter = {"kind": "participant", "element": "works-b", "field": "metered_mw"}
    api.json("put", f"{CASE}/series", [meter | {"values": [-52]} | _hours(0, 1)], status=200)
    _settle(api, work, "imbalance", **_hours(0, 1))
    mistake = _settle(api, work, "dispatch", **_hours(6, 8))
    api.json("post", f"/jobs/{mistake}/settle/reverse", {"reason": "too early"}, status=201)
    adjustment = {"payer": "participant:works-b", "payee": "market:B", "market": "B"}
    adjustment |= {"amount": "12.50", "reason": "meter rent"}
    api.json("post", f"{CASE}/adjustments", adjustment, status=201)

    api.json("post", f"{MARKET}/statements", _hours(0, 4), status=201)
    [due] = api.results(f"{MARKET}/dues?counterparty=participant:works-b")
    transfer = f"date,amount,currency,reference\n{_DAY},100.00,EUR,{due['payment_reference']}\n"
    assert len(bank.record(api, transfer.encode(), MARKET)["matched"]) == 1
    # As a process leaves it that dies during a check.
    BookingPause.objects.create(case=Case.objects.get(name="loop-flow"), lease_ends_at=now())
    own = ("balances", "ledger?limit=1000", "reservations", "positions", "series", "outages")
    paths = [f"{CASE}/{path}" for path in own]
    paths += [f"{TRADES}/base", f"{TRADES}/shaped", f"/jobs/{dispatch}/result"]
    return [*paths, f"{MARKET}/statements/1", f"{MARKET}/payments"]


def carry_on(api, work):
    """A derating holds, a current settlement stays so, and a reduced trade can be given up."""
    trader = Api(create_key("plant", "trader", case="loop-flow", participants=["plant-a"]))
    lifted = [PLANT | {"values": [251]} | _hours(7, 8)]
    assert trader.json("put", f"{CASE}/series", lifted, status=409)["code"] == "derated"
    before = api.balances(CASE)
    _settle(api, work, "dispatch", {"resettle": True}, **_hours(0, 4))
    assert api.balances(CASE) == before
    cancelled = api.json("post", f"{TRADES}/base/cancel", _hours(4, 8), status=200)
    assert cancelled["remaining_profile_mw"][3:] == [20, 0, 0, 0, 0], cancelled
    _settle(api, work, "dispatch", **_hours(4, 8))
    api.json("post", f"{MARKET}/statements", _hours(4, 8), status=201)
