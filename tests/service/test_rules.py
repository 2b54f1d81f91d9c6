"""A live market's rules, from the document to the database and back."""

from datetime import datetime

import pytest

from tieline.api.errors import Conflict
from tieline.cases import gates
from tieline.cases.models import Case
from tieline_solvers.formats import import_case

from .admin_pages import Staff, url
from .two_areas import CASE, at, document


def test_rules_are_stored_changed_copied_and_exported(api):
    api.create(document() | {"rules": {}})
    assert api.get(CASE)["rules"] == {"gate_closure_minutes": 60}
    at_once = {"gate_closure_minutes": 0}
    api.json("patch", CASE, {"rules": at_once}, status=200)
    api.refused("patch", CASE, {"rules": {"gate_closure_minutes": -1}}, status=400)
    assert api.get(f"{CASE}/export")["rules"] == at_once
    for form in ("xlsx", "zip"):
        content = api.send("get", f"{CASE}/export/{form}").content
        assert import_case(content, f"c.{form}").case.rules.model_dump() == at_once
    staff, pk = Staff(superuser=True), Case.objects.get().pk
    staff.save(url("case_copy", pk), {"name": "twin"})
    assert api.get("/cases/twin")["rules"] == at_once
    assert "Gate closure 0 minutes" in staff.save(url("case_edit", pk)).text
    staff.save(url("case_edit", pk), {"rules-gate_closure_minutes": ""})
    assert (api.get(CASE)["rules"], api.get(CASE)["open_from"]) == (None, None)
    assert import_case(api.send("get", f"{CASE}/export/zip").content, "c.zip").case.rules is None
    assert api.json("patch", "/cases/twin", {"rules": None}, status=200)["rules"] is None


def test_a_gate_closes_at_its_very_minute(api):
    api.create(document() | {"rules": {"gate_closure_minutes": 120}})
    case, closing = Case.objects.get(), datetime.fromisoformat(at(1))
    assert gates.first_open_period(case, closing - closing.resolution) == 3
    assert gates.first_open_period(case, closing) == 4
    assert gates.first_open_period(case, closing.replace(year=2000)) == 0
    gates.require_open(case, 4, closing)
    with pytest.raises(Conflict, match="gate has closed"):
        gates.require_open(case, 3, closing)
    api.json("patch", CASE, {"rules": None}, status=200)
    assert gates.first_open_period(Case.objects.get(), closing) == 0
