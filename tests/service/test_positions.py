"""Positions as the API lists them, as jobs get them, and in documents."""

import pytest

from tests.examples import example
from tieline.access.services import create_key
from tieline.jobs import results
from tieline.jobs.models import Job
from tieline.transactions.audit import audit
from tieline_solvers import formats, load_case

from .admin_pages import Staff, url
from .books import DAM, hour, valley
from .conftest import Api
from .desk import desk as desk


def test_positions_follow_bookings_and_a_trader_sees_its_own(desk, api):
    desk.open(valley()).book("dam", "town", 9, profile_mw=[9, 0, 7, 5], id="t")
    desk.post("transactions/t/cancel", {"start": hour(3)}, 200)
    desk.settle("dispatch", window={"end": hour(1)})

    def listed(client, query=""):
        rows = client.results(f"{desk.case}/positions{query}")
        return [(one["period"], one["participant"], one["net_mwh"]) for one in rows]

    everything = [(0, "dam", 29), (0, "town", -9), (2, "dam", 7), (2, "town", -7)]
    assert listed(api) == everything
    assert listed(api, "?start=2027-01-04T00:00:01Z&participant=dam") == [(2, "dam", 7)]
    assert listed(api, f"?end={hour(2)}") == everything[:2]
    page = api.get(f"{desk.case}/positions?limit=3")
    assert len(api.results(page["next"].partition("/api/v1")[2])) == 1
    town = Api(create_key("town", "trader", case="border", participants=["town"]))
    assert (listed(town), listed(town, "?participant=dam")) == (everything[1::2], [])


def test_a_job_gets_the_earlier_stages_alone_summed_for_its_window(desk):
    case = valley()
    case["participants"][1] |= {"demand_mw": 20, "metered_mw": -20}
    case["participants"][2] |= {"capacity_mw": 50, "cost": {"linear": 10}}
    desk.open(case)
    for _ in range(3):
        desk.book("dam", "town", 2)
    for solver in ("scheduling", "dispatch", "imbalance"):
        desk.settle(solver)
    for solver, stages, floor_mw in (
        ("scheduling", [None], 6),
        ("dispatch", [None, "participant-demand"], 20),
        ("imbalance", [None, "grid-load", "participant-demand"], 20),
    ):
        desk.study(solver, {"start": hour(3)})
        given = results.solved_case(Job.objects.latest("pk"))
        assert [one.delivery for one in given.positions if one.participant == "dam"] == stages
        assert [(t.period, t.seller, t.amount, t.mwh) for t in given.takings] == [(0, "dam", 60, 6)]
        assert [one.mw for one in given.reservations if one.kind == "floor"] == [floor_mw]


def test_a_copy_does_not_bill_again_what_its_original_has_settled(desk, api):
    desk.open(example("five-areas")).settle("scheduling")
    copy = desk.other(api.get(f"{desk.case}/export") | {"name": "copy"})
    [position] = copy.all("positions", participant="demand-e")
    assert [(one["opening"], one["bought_mwh"]) for one in position["parts"]] == [(True, 800)]
    assert copy.settle("scheduling")["balances"] == {}
    assert api.get(f"{copy.case}/export") == api.get(f"{desk.case}/export") | {"name": "copy"}
    refusal = api.refused("delete", f"{copy.case}/participants/demand-e", status=409)
    assert "has positions" in refusal["detail"]
    assert audit() == []


OPENING = {
    "reservations": [
        {"kind": "floor", "market": "valley", "element": "water", "mw": 5},
        {"kind": "load", "market": "valley", "element": "town", "mw": 5},
    ],
    "positions": [
        {"participant": "dam", "period": 0, "bought_mwh": 0, "sold_mwh": 5},
        {
            "participant": "dam",
            "period": 0,
            "bought_mwh": 0,
            "sold_mwh": 9,
            "delivery": "grid-load",
        },
    ],
    "takings": [{"market": "valley", "period": 0, "amount": 55.5, "seller": "dam", "mwh": 5}],
}


def test_a_documents_positions_and_takings_are_opening_figures(desk, api):
    desk.open(valley() | OPENING)
    api.json("patch", desk.case, {"description": "edited"}, status=200)
    exported = api.get(f"{desk.case}/export")
    assert [exported[key] for key in ("positions", "takings")] == list(OPENING.values())[1:]
    desk.settle("dispatch", window={"end": hour(1)})
    assert desk.balance(DAM) == 20 * 10 + 55.5
    assert desk.all("positions")[0]["sold_mwh"] == 25
    assert (audit(notes := []), notes) == ([], [])


@pytest.mark.parametrize("form", formats.FORMS)
def test_every_form_of_file_keeps_them(form):
    case = load_case(valley() | OPENING)
    assert formats.import_case(formats.export_case(case, form), f"case.{form}").case == case


def test_the_admin_previews_resettles_reverses_and_adjusts(desk, api):
    staff = Staff(superuser=True)
    desk.open(valley()).settle("dispatch")
    api.json("patch", f"{desk.case}/markets/valley", {"load_factor": 2}, status=200)
    desk.study("dispatch")
    first, second = (
        url("job", pk) for pk in Job.objects.order_by("pk").values_list("pk", flat=True)
    )
    assert "Run it anew, and resettle" in staff.open(first).text
    assert "outdated" in staff.open(url("settlement_settlement_changelist")).rows[1]

    page = staff.open(staff.open(second).links["Resettle"])
    assert page.rows[1] == ["market:valley", DAM, "valley", "energy", "80.00", "800.00 EUR"]
    part = staff.send(page, {"preview": "on", "_start": hour(3)})
    assert (part.rows[1][-1], desk.balance(DAM)) == ("200.00 EUR", 800)
    page = staff.save(page, {"reason": "twice the load"})
    assert (desk.balance(DAM), "twice the load" in staff.open(page.links["Postings"]).text) == (
        1600,
        True,
    )

    page = staff.open(page.links["Reverse the settlement"])
    assert page.rows[1][:2] == [DAM, "market:valley"]
    staff.save(page)
    assert desk.balances() == {}

    page = staff.open(f"{url('adjustment_new')}?case={Job.objects.first().case_id}")
    terms = {"payer": DAM, "payee": "market:valley", "market": "valley", "reason": "<b>fine</b>"}
    assert "multiple of 0.01" in staff.refused(page, terms | {"amount": "0.001"}).error("amount")
    page = staff.save(page, terms | {"amount": "7"})
    assert (desk.balance(DAM), "<b>fine" in page.html) == (-7, False)
    assert staff.open(url("job", Job.objects.latest("pk").pk)).status == 200
    assert audit() == []
