"""A change that the bookings do not fit is previewed, or made together with its cuts."""

import io
import json
import random
from urllib.parse import urlencode

import pytest

from tests.solvers.random_days import MESH, MIXED, PERIODS, random_day
from tests.solvers.test_curtailment import fits
from tieline.api.rules import Role
from tieline.cases.blocks import read_cells
from tieline.cases.models import Case, HeldBlock
from tieline.transactions import curtailing
from tieline.transactions.audit import audit, audit_warnings
from tieline.transactions.models import Reduction, Transaction

from .admin_pages import Staff, url
from .books import CASE, MILL, NORTH, border, by_name, hour, in_threads, ring, valley
from .books import books as books

LINK = f"{CASE}/tie-lines/link"
DOWN = {"seller": "hill", "buyer": "town"}
SECOND_HOUR = {"start": hour(1), "end": hour(2)}


def kept(cuts):
    return [(cut["transaction"], cut["period"], cut["kept_mw"]) for cut in cuts]


def remaining(api):
    return {one["id"]: one["remaining_profile_mw"] for one in api.results(f"{CASE}/transactions")}


def records(api):
    return [api.get(f"{CASE}/{part}") for part in ("export", "ledger", "reservations")]


def ticked(page):
    return {"_curtail": page.html.split('name="_curtail" value="')[1].split('"')[0]}


@pytest.fixture
def full(api, books):
    """The link carries 90 MW. The one that is not firm was booked first."""
    api.create(border())
    books.book("loose", 20, firm=False)
    books.book("early", 40)
    books.book("late", 30)


def test_a_derating_is_previewed_and_then_made_with_its_cuts(api, books, full):
    derated, before = {"capacity_mw": [100, 80, 55, 100]}, records(api)
    books.issue(NORTH)
    preview = api.refused("patch", LINK, derated, status=409)
    assert (preview["code"], preview["warnings"]) == ("has_bookings", [])
    assert kept(preview["cuts"]) == [("loose", 1, 10), ("late", 2, 15), ("loose", 2, 0)]
    assert (preview["cuts"][0]["time"], preview["cuts"][0]["booked_mw"]) == (hour(1), 20)
    assert api.refused("patch", f"{LINK}?curtail=yes", derated, status=400)
    assert records(api) == before

    made = api.json("patch", f"{LINK}?curtail=true", derated, status=200)
    assert made["capacity_mw"] == derated["capacity_mw"]
    assert made["curtailment"] == {"cuts": preview["cuts"], "limits": [], "warnings": []}
    assert remaining(api) == {"loose": [20, 10, 0, 20], "early": None, "late": [30, 30, 15, 30]}
    assert [one["mw"] for one in api.results(f"{CASE}/reservations")] == [90, 80, 55, 90]
    [reduction] = api.get(f"{CASE}/transactions/loose")["reductions"]
    assert (reduction["reason"], reduction["refund"]) == ("curtailed", f"{30 * 16}.00")
    assert api.balances(CASE)[MILL] == f"{-315 * 16}.00"
    assert by_name(books.issue(NORTH))[MILL]["net"] == f"{45 * 13}.00"
    events = books.key(Role.TRADER, participants=["mill"]).results(
        "/events?type=transaction.curtailed"
    )
    assert [(e["data"]["id"], e["data"]["remaining_profile_mw"]) for e in events] == [
        ("loose", [20, 10, 0, 20]),
        ("late", [30, 30, 15, 30]),
    ]
    replayed = api.get(books.study("routing").replace("settle", "result"))
    assert replayed["balances"][MILL] == -315 * 16
    assert (audit(), audit_warnings()) == ([], [])

    api.json("patch", f"{LINK}?curtail=true", {"capacity_mw": 100 / 3}, status=200)
    assert (books.status("late"), books.status("early")) == ("cancelled", "confirmed")
    books.cancel("early")
    assert set(api.balances(CASE).values()) == {"0.00"}
    assert audit() == []


def line_limit(limit_mw):
    grid = valley()["grids"]["grid"]
    grid["branches"][0]["limit_mw"] = limit_mw
    return {"grids": {"grid": grid}}


def series(kind, element, field, value):
    where = {"kind": kind, "market": "valley", "element": element, "field": field}
    return [where | {"start": hour(1), "values": [value]}]


def outage(kind, element, **more):
    return {"kind": kind, "element": element, **SECOND_HOUR, **more}


# In the valley the town takes 10 MW and makes up to 20, so a trade has the line's limit plus 10.
@pytest.mark.parametrize(
    ("document", "trade", "method", "path", "body", "left"),
    [
        (valley, DOWN, "patch", "", line_limit(25), [35] * 4),
        (valley, DOWN, "put", "/series", series("branch", "line", "limit_mw", 5), [60, 15, 60, 60]),
        (valley, DOWN, "patch", "/markets/valley", {"load_factor": [1, 1, 1, 3]}, [60, 60, 60, 40]),
        (
            *(valley, DOWN, "post", "/outages"),
            *(outage("generator", "gas", market="valley"), [60, 40, 60, 60]),
        ),
        (border, {}, "post", "/outages", outage("tie_line", "link"), [60, 0, 60, 60]),
        (
            *(ring, {"seller": "a", "buyer": "b"}, "patch", "/tie-lines/B-C"),
            *({"capacity_mw": 15}, [45] * 4),
        ),
    ],
)
def test_each_kind_of_change_curtails(api, books, document, trade, method, path, body, left):
    api.create(document())
    books.book("t", 60, **trade)
    assert api.refused(method, f"{CASE}{path}", body, status=409)["cuts"]
    answer = api.send(method, f"{CASE}{path}?curtail=true", body, **{"Idempotency-Key": "k"})
    assert answer.json()["curtailment"]["limits"] == []
    assert remaining(api)["t"] == pytest.approx(left, abs=1e-6)
    assert (audit(), audit_warnings()) == ([], [])


def bare_hill():
    case = valley()
    case["grids"]["grid"]["buses"][0]["load_mw"] = 0
    return case


def out_of_service(table, position):
    grid = bare_hill()["grids"]["grid"]
    grid[table][position]["in_service"] = False
    return {"grids": {"grid": grid}}


@pytest.mark.parametrize(
    ("method", "path", "body", "left"),
    [
        ("post", "/outages", outage("branch", "line", market="valley"), [5, 0, 5, 5]),
        ("post", "/outages", outage("generator", "water", market="valley"), [5, 0, 5, 5]),
        ("patch", "", out_of_service("branches", 0), [0] * 4),
        ("patch", "", out_of_service("generators", 0), [0] * 4),
    ],
)
def test_a_seller_that_is_out_or_cut_off_loses_its_sales(api, books, method, path, body, left):
    api.create(bare_hill())
    books.book("t", 5, buyer="town")
    assert api.send(method, f"{CASE}{path}?curtail=true", body).json()["curtailment"]["cuts"]
    assert remaining(api)["t"] == left
    assert (audit(), audit_warnings()) == ([], [])


def test_tighter_security_curtails(api, books):
    api.create(ring())
    books.book("t", 90, seller="a", buyer="b")
    api.json("patch", f"{CASE}?curtail=true", {"security": "n-1"}, status=200)
    assert remaining(api)["t"] == pytest.approx([60] * 4, abs=1e-6)
    assert audit() == []


def test_a_table_and_a_removal_curtail(api, books):
    more = {"kind": "tie_line", "element": "link", "field": "capacity_mw", "values": [150] * 4}
    api.create(border() | {"series": [more]})
    books.book("t", 120)
    removed = api.json("delete", f"{CASE}/series?kind=tie_line&curtail=true", status=200)
    assert kept(removed["curtailment"]["cuts"]) == [("t", period, 100) for period in range(4)]
    table = io.BytesIO(f"kind,element,start,end\ntie_line,link,{hour(0)},{hour(1)}\n".encode())
    table.name = "outages.csv"
    merged = api.client.post(f"/api/v1{CASE}/tables?curtail=true", {"file": table})
    assert kept(merged.json()["curtailment"]["cuts"]) == [("t", 0, 0)]
    assert audit() == []


def test_every_route_that_changes_a_case_takes_curtail(api):
    schema = api.client.get("/api/schema", HTTP_ACCEPT="application/json").json()
    others = ("transactions", "quotes", "statements", "payments", "periods", "adjustments")
    others += ("bank-statements",)
    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            names = [one["name"] for one in operation.get("parameters", ())]
            changes = path.startswith("/api/v1/cases/{case}") and method != "get"
            changes &= operation["operationId"] != "deleteCase"
            changes &= not any(f"/{word}" in path for word in others)
            assert ("curtail" in names) == changes, (method, path)
            assert ("Curtailed" in json.dumps(operation["responses"])) == changes


def test_what_no_cut_can_mend_is_a_warning_while_it_lasts(api, books):
    api.create(ring())
    books.book("t", 30, seller="a", buyer="b")
    body = outage("generator", "plant", market="C", id="fire")
    preview = api.refused("post", f"{CASE}/outages", body, status=409)
    made = api.json("post", f"{CASE}/outages?curtail=true", body, status=201)["curtailment"]
    assert (made["cuts"], made["warnings"]) == ([], preview["warnings"])
    assert [(x["kind"], x["market"], x["period"]) for x in made["limits"]] == [("shortage", "C", 1)]
    [warning] = audit_warnings()
    assert (audit(), hour(1) in warning) == ([], True)
    books.book("u", 5, seller="a", buyer="b", start=hour(2))
    api.json("delete", f"{CASE}/outages/fire", status=204)
    assert audit_warnings() == []


def test_what_no_cut_can_mend_is_named_when_nothing_is_left_booked(api, books):
    case = ring()
    case["participants"][0]["generator"] = "plant"
    api.create(case)
    books.book("t", 30, seller="a", buyer="b")
    body = outage("generator", "plant", market="A")
    preview = api.refused("post", f"{CASE}/outages", body, status=409)
    made = api.json("post", f"{CASE}/outages?curtail=true", body, status=201)["curtailment"]
    assert kept(made["cuts"]) == [("t", 1, 0)]
    assert [(x["kind"], x["market"], x["period"]) for x in made["limits"]] == [("shortage", "A", 1)]
    assert (len(made["warnings"]), made["warnings"], audit()) == (1, preview["warnings"], [])


def test_a_shortage_that_is_not_its_doing_does_not_hold_a_cancellation(api, books):
    api.create(ring())
    for name in "tu":
        books.book(name, 30, seller="a", buyer="b")
    body = outage("generator", "plant", market="C")
    api.json("post", f"{CASE}/outages?curtail=true", body, status=201)
    assert books.cancel("t")["status"] == "cancelled"


def test_settled_periods_are_not_cut(api, books):
    api.create(valley())
    books.book("t", 60, **DOWN)
    api.json("post", books.study(), {"end": hour(2)}, status=201)
    api.json("patch", f"{CASE}?curtail=true", line_limit(25), status=200)
    assert remaining(api)["t"] == [60, 60, 35, 35]
    assert (audit(), audit_warnings()) == ([], [])


@pytest.mark.parametrize("meanwhile", ["swap", "settle"])
def test_cuts_are_worked_out_again_if_their_ground_has_moved(api, books, monkeypatch, meanwhile):
    api.create(valley())
    books.book("t", 60, **DOWN)
    study, solve = books.study(), curtailing.curtail

    def swap():
        books.cancel("t")
        books.book("u", 60, **DOWN)

    def settle():
        api.json("post", study, {"end": hour(2)}, status=201)

    waiting = [{"swap": swap, "settle": settle}[meanwhile]]

    def solve_slowly(*arguments):
        while waiting:
            assert in_threads(waiting.pop()) == [None]
        return solve(*arguments)

    monkeypatch.setattr(curtailing, "curtail", solve_slowly)
    api.json("patch", f"{CASE}?curtail=true", line_limit(25), status=200)
    left = {"swap": {"t": [0] * 4, "u": [35] * 4}, "settle": {"t": [60, 60, 35, 35]}}
    assert (remaining(api), audit()) == (left[meanwhile], [])


def test_the_audit_finds_a_wrong_curtailment(api, books, full, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(curtailing, "ranked", lambda *_: ["loose", "early", "late"])
        api.json("patch", f"{LINK}?curtail=true", {"capacity_mw": [100, 80, 90, 90]}, status=200)
    assert [line.partition(": ")[2] for line in audit()] == [
        'it cut "late" by 10 MW in period 1, not by 0 MW',
        'it cut "loose" by 0 MW in period 1, not by 10 MW',
    ]
    Reduction.objects.update(curtailment=None)
    assert "no record says why" in audit()[0]


def test_the_admin_shows_the_cuts_and_makes_only_those(api, books, full):
    staff, pk = Staff(superuser=True), Case.objects.get().pk
    form = f"{url('part_edit', pk, 'tie_lines')}?id=link"
    clerk = Staff("change_case", "view_case", name="clerk")
    assert "needs the permission" in clerk.refused(form, {"capacity_mw": "80"}).text

    asked = staff.refused(form, {"capacity_mw": "100 80 100 100"})
    assert asked.rows[1:] == [["loose", "2027-01-04 01:00 UTC", "20.00", "10.00", "160.00 EUR"]]
    staff.refused(asked)
    clerk.refused(asked, ticked(asked))
    books.book("later", 5)
    again = staff.refused(asked, ticked(asked))
    assert "1 transaction was curtailed" in staff.save(again, ticked(again)).text
    assert remaining(api)["loose"] == [20, 5, 20, 20]

    page = staff.open(url("transaction", Transaction.objects.get(key="loose").pk))
    assert "Still delivers 65 of 80 MWh" in page.text
    assert ["curtailed", "15.00", "240.00 EUR"] in [row[1:] for row in page.rows]
    staff.save(page.links["Cancel the transaction"], {"start": hour(3)})
    assert remaining(api)["loose"] == [20, 5, 20, 0]
    shaped = {"id": "s", "seller": "dam", "buyer": "mill", "profile_mw": "1 0 2 3"}
    staff.save(url("transaction_new"), shaped)
    entered = api.get(f"{CASE}/transactions/s")
    assert (entered["profile_mw"], entered["firm"]) == ([1, 0, 2, 3], True)
    assert audit() == []


def test_the_admin_removes_a_series_with_the_cuts_that_this_needs(api, books, full):
    key = {"kind": "tie_line", "element": "link", "field": "capacity_mw"}
    api.json("put", f"{CASE}/series", [key | {"values": [130]} | SECOND_HOUR], status=200)
    books.book("extra", 25, firm=False, **SECOND_HOUR)
    staff, pk = Staff(superuser=True), Case.objects.get().pk

    asked = staff.refused(f"{url('series_remove', pk)}?{urlencode(key)}", {})
    assert [row[:4] for row in asked.rows[1:]] == [
        ["extra", "2027-01-04 01:00 UTC", "25.00", "10.00"]
    ]
    assert "1 transaction was curtailed" in staff.save(asked, ticked(asked)).text
    assert (remaining(api)["extra"], api.results(f"{CASE}/series")) == ([10], [])
    assert audit() == []


@pytest.mark.parametrize("system", [(MESH, "none"), (MIXED, "none"), (MESH, "n-1")])
def test_afterwards_the_grid_fits_and_no_cut_trade_could_keep_more(api, work, system):
    """By a linear program of the tests' own, on what the API shows."""
    rng, day = random.Random(1), random_day(1, *system) | {"name": "border"}
    parties, trades = [party["id"] for party in day["participants"]], []
    for number in range(10):
        sides = dict(zip(("seller", "buyer"), rng.sample(parties, 2), strict=True))
        trades.append(
            sides | {"id": f"t{number}", "mw": rng.uniform(5, 25), "firm": number % 3 > 0}
        )
    api.create(day | {"transactions": trades})
    work()
    columns = ("kind", "market", "element", "holder_id")
    held = [
        {"kind": kind, "market": market or None, "element": element, "period": period}
        | {"transaction": name, "mw": milliwatts / 1e9}
        for period, kind, market, element, name, milliwatts in read_cells(
            HeldBlock.objects, columns
        )
    ]
    weaker = [
        {"kind": "tie_line", "element": tie["id"], "field": "capacity_mw"}
        | {"values": [tie["capacity_mw"] / 8] * PERIODS}
        for tie in day["tie_lines"]
    ]
    made = api.json("put", f"{CASE}/series?curtail=true", weaker, status=200)["curtailment"]
    others = [
        one for one in day["series"] if (one["kind"], one["field"]) != ("tie_line", "capacity_mw")
    ]
    case = day | {"series": others + weaker, "reservations": held}
    rows = sorted(api.results(f"{CASE}/transactions"), key=lambda row: not row["firm"])
    ranked, checked = [row["id"] for row in rows], 0
    for period in range(PERIODS):
        if not fits(case, period, dict.fromkeys(ranked, 0)):
            continue
        shares = {
            row["id"]: left[period] / row["mw"] if (left := row["remaining_profile_mw"]) else 1
            for row in rows
        }
        assert fits(case, period, shares)
        assert period not in {limit["period"] for limit in made["limits"]}
        for at, name in enumerate(ranked):
            if shares[name] < 1:
                checked += 1
                more = shares | {name: min(shares[name] + 1e-3, 1)}
                assert not fits(case, period, more)
                assert not fits(case, period, more | dict.fromkeys(ranked[at + 1 :], 0))
    assert checked
    assert audit() == []
