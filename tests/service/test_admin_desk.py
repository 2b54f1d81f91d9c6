"""Trading, settlement and keys in the admin, and what holds for all of its pages."""

import json
import re
from urllib.parse import urlencode

import pytest
from django.apps import apps
from django.contrib import admin
from django.contrib.auth.models import User
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.urls import URLResolver

from tests.examples import example
from tieline.access.models import ApiKey
from tieline.access.services import create_key
from tieline.cases.models import Case, OutageRow, SeriesRow
from tieline.events.models import Webhook
from tieline.events.services import create_webhook
from tieline.jobs.batches import submit_batch
from tieline.jobs.models import Job
from tieline.jobs.services import submit_job
from tieline.settlement.models import Payment, Position, Statement
from tieline.settlement.payments.services import record_payment
from tieline.settlement.statements.services import issue_statement
from tieline.transactions.audit import audit
from tieline.transactions.models import Quote, Transaction
from tieline.transactions.quotes import ask_quote

from .admin_pages import Staff, url
from .conftest import Api

TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": "100"}
MARKUP = "<b>&\"'"


@pytest.fixture
def staff(api):
    return Staff(superuser=True)


def test_a_trade_is_booked_once_billed_and_paid(staff, api, markets, work):
    form = staff.open(url("transaction_new"))
    queued = staff.save(form, TRADE)
    assert "exists" in staff.refused(form, TRADE).text
    work()
    page = staff.open(queued.address)
    assert "Total cost 3,449.02 USD" in page.text
    assert "Route A → B → C → D" in page.text
    assert {row[1] for row in staff.open(page.links["Postings"]).rows[1:]} == {form.values["id"]}
    assert ["participant:factory-d", "8", "-3,449.02 USD"] in staff.open(
        url("balances", Case.objects.get().pk)
    ).rows

    statement = staff.save(url("statement_new"), {"market": "D"})
    assert "nothing has been posted" in staff.refused(url("statement_new"), {"market": "D"}).text
    assert ["participant:factory-d", "market:D", "100.00 USD"] in [r[:3] for r in statement.rows]
    assert b"participant:factory-d" in staff.client.get(statement.links["Download csv"]).content
    pay = staff.open(statement.links["Record a payment"])
    assert "finer" in staff.refused(pay, {"amount": "0.001", "reference": "R"}).error("amount")
    assert "1234.5" in staff.refused(pay, {"amount": "40,5", "reference": "R"}).error("amount")
    staff.save(pay, {"amount": "40", "reference": "R"})
    assert "has the reference" in staff.refused(pay, {"amount": "40", "reference": "R"}).text
    assert "60.00 USD" in staff.open(url("index")).text
    of_case = f"statement__case__id__exact={Case.objects.get().pk}"
    unpaid = staff.open(f"{url('settlement_position_changelist')}?status=unpaid&{of_case}")
    assert unpaid.rows[1][-2] == "60.00 USD"
    assert staff.open(statement.links["Payments"]).rows[1][0] == "R"
    staff.save(pay.address, {"reference": "S"})
    assert [p["amount"] for p in api.results(f"{markets}/markets/D/payments")] == ["40.00", "60.00"]
    assert "Nothing is open" in staff.open(url("index")).text
    staff.save(url("payment_reverse", Payment.objects.earliest("pk").pk))
    assert "40.00 USD" in staff.open(url("index")).text
    assert audit() == []


def test_approval_and_cancellation(staff, api, markets, trader, work):
    trader("factory-d").json("post", f"{markets}/transactions", TRADE | {"id": "t"}, status=202)
    pk = Transaction.objects.get().pk
    assert 'waits for its seller, "plant-a"' in staff.open(url("transaction", pk)).text
    old = staff.open(url("transaction_cancel", pk))
    assert "Status queued" in staff.press(url("transaction_approve", pk)).text
    assert "already queued" in staff.press(url("transaction_approve", pk)).text
    work()
    staff.refused(old)
    assert "What was booked" in staff.save(url("transaction_cancel", pk)).text
    assert set(api.balances(markets).values()) == {"0.00"}
    log = staff.open(url("admin_logentry_changelist")).rows[1:]
    assert [row[1:3] for row in log] == [
        ["staff", "transaction_cancel"],
        ["staff", "transaction_approve"],
    ]


def test_a_job_is_settled_once_and_only_while_it_is_current(staff, api, markets, work):
    jobs = [submit_job(Case.objects.get(), "dispatch", {})]
    api.json("patch", f"{markets}/markets/A", {"load_factor": 0.9}, status=200)
    jobs.append(submit_job(Case.objects.get(), "dispatch", {}))
    work()
    assert "Run it again" in staff.refused(url("job_settle", jobs[0].pk)).text
    page = staff.save(url("job_settle", jobs[1].pk))
    assert staff.open(page.links["Postings"]).rows[1][1] == str(jobs[1])
    assert "already been settled" in staff.refused(url("job_settle", jobs[1].pk)).text


def test_a_key_is_shown_once_and_can_be_revoked(staff, markets):
    terms = {"name": "desk", "role": "trader", "case": "four-markets"}
    assert "required" in staff.refused(url("key_new"), terms).error("participants")
    page = staff.save(url("key_new"), terms | {"participants": "plant-a\r\nplant-c"})
    secret = re.search(r"tl_\S+", page.text)[0]
    assert [case["name"] for case in Api(secret).results("/cases")] == ["four-markets"]
    keys = staff.open(url("access_apikey_changelist"))
    assert "four-markets: plant-a, plant-c" in keys.text
    assert secret not in keys.html
    staff.save(url("key_revoke", ApiKey.objects.get(name="desk").pk))
    Api(secret).refused("get", "/cases", status=401)


def test_webhooks_are_made_changed_and_deleted(staff):
    given = {"url": "https://desk.example/in", "key": ApiKey.objects.get().pk}
    assert staff.refused(url("webhook_new"), given | {"url": "desk"}).error("url")
    page = staff.save(url("webhook_new"), given | {"types": ["job.failed", "case.created"]})
    hook = Webhook.objects.get()
    assert hook.secret in page.text
    old = staff.open(url("webhook_edit", hook.pk))
    assert hook.secret not in old.html
    hooks = url("events_webhook_changelist")
    assert staff.client.get(hooks, {"secret__startswith": "w"}).status_code == 400
    staff.save(old, {"active": []})
    staff.refused(old)
    hook.refresh_from_db()
    assert (hook.active, sorted(hook.types)) == (False, ["case.created", "job.failed"])
    staff.save(url("webhook_delete", hook.pk))
    assert not Webhook.objects.exists()


def test_a_weak_password_is_refused(staff):
    given = {"username": "clerk", "usable_password": "true", "password1": "1", "password2": "1"}
    assert "This password is too short" in staff.send(url("auth_user_add"), given).text
    assert not User.objects.filter(username="clerk").exists()


def test_deleting_is_offered_only_for_a_user_whom_the_log_does_not_name(staff):
    user = User.objects.get()
    page, delete = url("auth_user_change", user.pk), url("auth_user_delete", user.pk)
    assert delete in staff.open(page).html
    staff.save(url("key_new"), {"name": "desk", "role": "operator"})
    assert delete not in staff.open(page).html


def fill(api, work, name):
    """One of every kind of record, with markup in each name that a user can give."""
    text = json.dumps(example("four-markets") | {"name": name, "description": MARKUP})
    for word in ("A", "G1", "t1", "5", "A-B", "nine-bus", "factory-d"):
        text = text.replace(f'"{word}"', json.dumps(word + MARKUP))
    element = {"kind": "generator", "market": f"A{MARKUP}", "element": f"G1{MARKUP}"}
    timed = {"series": [element | {"field": "max_mw", "values": [250]}]}
    timed["outages"] = [element | {"id": MARKUP.replace("/", ""), "market": "D"}]
    api.create(json.loads(text) | timed)
    work()
    case, market = Case.objects.get(name=name), f"A{MARKUP}"
    for solver in ("routing", "dispatch"):
        submit_job(case, solver, {})
    sweep = {f"markets/{market}/load_factor": [1]}
    batch = submit_batch({"name": MARKUP, "case": name, "solver": "dispatch", "sweep": sweep})
    ask_quote(case, {"seller": "plant-a", "buyer": f"factory-d{MARKUP}", "mw": 1})
    work()
    issue_statement(case, market, {})
    payment = {"statement": 1, "counterparty": f"participant:factory-d{MARKUP}", "amount": "1"}
    record_payment(case, market, payment | {"reference": MARKUP})
    create_key(MARKUP, "market", case=name, market=market)
    create_webhook(ApiKey.objects.latest("pk").pk, {"url": "https://desk.example/in"})
    return batch


def addresses(batch):
    """One for each of the admin's own routes, so that a new page cannot escape these tests."""
    case, job = Case.objects.latest("pk"), batch.jobs.get()
    pks = {
        "job": job.pk,
        "batch": batch.pk,
        "transaction": Transaction.objects.earliest("pk").pk,
        "statement": Statement.objects.latest("pk").pk,
        "payments": Statement.objects.latest("pk").pk,
        "quote": Quote.objects.latest("pk").pk,
        "payment_new": Position.objects.latest("pk").pk,
        "payment_reverse": Payment.objects.latest("pk").pk,
        "key": ApiKey.objects.latest("pk").pk,
        "webhook": Webhook.objects.latest("pk").pk,
    }
    found = {"index": url("index")}
    for resolver in admin.site.get_urls():
        if not isinstance(resolver, URLResolver) or str(resolver.pattern).startswith("auth/"):
            continue
        for route in resolver.url_patterns:
            name, element = route.name, route.name.startswith("element")
            values = {
                "pk": pks.get(name) or pks.get(name.split("_")[0], case.pk),
                "grid": f"nine-bus{MARKUP}",
                "table": "generators" if element else "markets",
                "form": "csv" if name == "statement_file" else "json",
                "position": 0,
                "name": "charges",
            }
            found[name] = url(name, *(values[key] for key in route.pattern.converters))
            if name.endswith(("_new", "statement_upload")):
                found[name] += f"?case={case.pk}&solver=dispatch"
            elif name.startswith("series_"):
                key = SeriesRow.objects.values("kind", "market", "element", "field").latest("pk")
                found[name] += "?" + urlencode(key)
            elif name.startswith("outage_"):
                found[name] += "?" + urlencode({"id": OutageRow.objects.latest("pk").key})
            elif name.startswith(("part", "element")):
                found[name] += "?" + urlencode({"id": ("G1" if element else "A") + MARKUP})
    routing = Job.objects.filter(solver="routing").latest("pk")
    return found | {"routing": url("job", routing.pk)}


def everything_stored():
    models = [one for one in apps.get_models() if one.__module__.startswith("tieline.")]
    return {model: list(model.objects.order_by("pk").values()) for model in models}


def test_every_page_keeps_text_as_text_and_writes_only_with_permission_and_token(staff, api, work):
    pages = addresses(fill(api, work, f"one{MARKUP}"))
    before = everything_stored()
    viewer, nobody = Staff("view_", name="viewer"), Staff(name="nobody")
    forged = Client(enforce_csrf_checks=True)
    forged.cookies = staff.client.cookies
    writes = "new add edit delete upload example copy cancel repeat settle approve reverse revoke"
    writes += " remove append"
    for name, address in pages.items():
        writing = name.split("_")[-1] in writes.split()
        response = (staff if writing else viewer).client.get(address)
        assert response.status_code in ((200, 405) if writing else (200,)), name
        if response["Content-Type"].startswith("text/html"):
            assert b"<b>" not in response.content, name
        assert Client().get(address)["Location"].startswith(url("login")), name
        assert forged.post(address).status_code == 403, name
        if writing:
            assert viewer.client.post(address).status_code == 403, name
        elif name != "index":
            assert nobody.client.get(address).status_code == 403, name
    assert everything_stored() == before
    assert MARKUP not in nobody.open(pages["index"]).text
    assert f"A{MARKUP}" in staff.open(pages["routing"]).maps()[0].outline["markets"]
    assert not {"Run a solver", "Edit", "Delete"} & viewer.open(pages["case"]).links.keys()


def test_lists_take_as_many_queries_for_more_rows(staff, api, work):
    def counts(pages):
        found = {}
        for name, address in pages.items():
            if name.endswith("changelist") or name == "index":
                with CaptureQueriesContext(connection) as queries:
                    assert staff.client.get(address).status_code == 200
                found[name] = len(queries)
        return found

    pages = addresses(fill(api, work, "one"))
    few = counts(pages)
    fill(api, work, "two")
    assert counts(pages) == few
