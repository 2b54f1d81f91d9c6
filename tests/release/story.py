"""Makes every kind of record through the API, and later goes on where it stopped."""

from ipaddress import ip_network

from django.conf import settings

from tests.examples import example
from tests.service.conftest import Api
from tieline.access.services import create_key
from tieline.jobs import broker, publishing
from tieline.jobs.runner import run_job

from . import live_story

CASE, AREAS = "/cases/four-markets", "/cases/five-areas"
TRADES = f"{CASE}/transactions"
MARKET = f"{CASE}/markets/A"
TRADE = {"seller": "plant-a", "buyer": "factory-b", "mw": 5}
SWEEP = {"case": "four-markets", "solver": "dispatch", "sweep": {"markets/*/load_factor": [0.5]}}


def _operator():
    # Jobs are run here, straight from the database.
    broker.publish = lambda job_id, queue: True
    return Api(create_key("operator"))


def _work():
    while job := publishing.ready().order_by("pk").first():
        run_job(job.pk)


def populate():
    """Gives what the API answers at the end, by path."""
    api = _operator()

    def post(path, body=None, caller=api, **headers):
        answer = caller.send("post", path, body, **headers)
        assert answer.status_code < 300, answer.content
        return answer.json()

    live_paths = live_story.populate(api, _work)
    api.create(example("four-markets"))
    api.create(example("five-areas"))
    create_key("market", "market", case="four-markets", market="A")
    trader = Api(create_key("trader", "trader", case="four-markets", participants=["plant-a"]))
    post(TRADES, TRADE | {"id": "undone"}, **{"Idempotency-Key": "first"})
    post(TRADES, TRADE | {"id": "refused", "mw": 5000})
    post(TRADES, TRADE | {"id": "unapproved"}, trader)
    post(f"{CASE}/quotes", TRADE, Prefer="wait=0")
    study = post("/jobs", {"case": "five-areas", "solver": "scheduling"})["id"]
    post(f"/jobs/{post(f'/jobs/{study}/repeat')['id']}/cancel")
    batch = post("/batches", SWEEP | {"sweep": {"markets/A/load_factor": [0.5, [1, 1]]}})["id"]
    _work()
    post(f"/jobs/{study}/settle")
    unit = {"kind": "generator", "market": "D", "element": "G3"}
    api.json("put", f"{CASE}/series", [unit | {"field": "max_mw", "values": [260]}], status=200)
    post(f"{CASE}/outages", {"kind": "branch", "market": "D", "element": "5-6"})
    post(f"{MARKET}/statements", {})
    due = api.results(f"{MARKET}/dues")[0]
    payment = {"statement": 1, "counterparty": due["counterparty"], "amount": "1.00"}
    post(f"{MARKET}/payments", payment | {"reference": "kept"})
    mistake = post(f"{MARKET}/payments", payment | {"reference": "mistaken"})["id"]
    post(f"{MARKET}/payments/{mistake}/reverse")
    post(f"{TRADES}/undone/cancel")
    post(TRADES, TRADE | {"id": "waiting"})
    post("/batches", SWEEP)
    # Nothing is sent to it, because no sweeper runs.
    settings.TIELINE_WEBHOOK_NETWORKS = [ip_network("127.0.0.1")]
    post("/webhooks", {"url": "http://127.0.0.1/events", "active": False})
    api.get("/events")
    paths = (f"{CASE}/balances", f"{AREAS}/balances", f"{CASE}/reservations", f"{TRADES}/t2")
    paths += (f"{MARKET}/payments", f"/jobs/{study}", f"/batches/{batch}/table")
    return {path: api.get(path) for path in (*paths, *live_paths)}


def _without_additions(new, old):
    """A later release may add fields to an answer."""
    if isinstance(old, dict):
        return {key: _without_additions(new[key], value) for key, value in old.items()}
    if isinstance(old, list):
        return [_without_additions(*pair) for pair in zip(new, old, strict=True)]
    return new


def carry_on(answers):
    api = _operator()
    for path, answer in answers.items():
        assert _without_additions(api.get(path), answer) == answer, path
    api.json("post", f"{TRADES}/unapproved/approve", status=202)
    api.json("post", TRADES, TRADE | {"id": "new"}, status=202)
    _work()
    statuses = [row["status"] for row in api.results(TRADES)]
    assert sorted(statuses) == ["cancelled", *["confirmed"] * 5, "refused"], statuses
    assert api.results("/batches")[0]["counts"]["succeeded"] == 1

    # What was booked and settled before is not billed again, and its sellers are paid.
    [bought] = api.results(f"{AREAS}/positions?participant=demand-e")
    assert bought["bought_mwh"] == 800, bought
    before = api.balances(AREAS)
    for case, solver in (("five-areas", "scheduling"), ("four-markets", "dispatch")):
        job = api.json("post", "/jobs", {"case": case, "solver": solver}, status=202)["id"]
        _work()
        api.json("post", f"/jobs/{job}/settle", {"resettle": True}, status=201)
    assert api.balances(AREAS) == before
    if f"{live_story.CASE}/balances" in answers:
        live_story.carry_on(api, _work)
    held, fees = api.balances(CASE), api.balances(CASE, "?kind=wheeling")
    for market in (f"market:{name}" for name in "ABCD"):
        assert abs(float(held[market]) - float(fees[market])) < 0.025, (held, fees)
