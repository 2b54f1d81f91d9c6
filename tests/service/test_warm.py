"""A worker that has solved a case before decides just as one that has not."""

import pytest

from tieline.cases import snapshots, warm
from tieline.cases.locking import fresh
from tieline.cases.models import Case
from tieline.jobs import results
from tieline.jobs.models import Job
from tieline.transactions.audit import audit

from .books import CASE, Books, hour, valley

DOWN = {"seller": "dam", "buyer": "town", "energy_price": None}
TOWN = {"kind": "bus", "market": "valley", "element": "town", "field": "load_mw"}
GAS = {"id": "repair", "kind": "generator", "market": "valley", "element": "gas"}


@pytest.fixture
def cold_reads(monkeypatch):
    """Counts the times that `warm` has read a whole state."""
    reads, keep = [], warm._keep
    monkeypatch.setattr(warm, "_kept", {})
    monkeypatch.setattr(warm, "_keep", lambda *args: (reads.append(args), keep(*args)))
    return reads


def test_a_warm_worker_decides_as_a_cold_one_whatever_has_happened(
    api, work, monkeypatch, cold_reads
):
    def by_another_worker(deed):
        with monkeypatch.context() as patch:
            patch.setattr(warm, "_kept", {})
            return deed()

    def quote():
        asked = api.send("post", f"{CASE}/quotes", DOWN | {"mw": 12}, Prefer="wait=0").json()
        books.work()
        decision, job = api.get(f"{CASE}/quotes/{asked['id']}"), Job.objects.latest("pk")
        own = ("id", "job", "created_at", "decided_at")
        told = {key: value for key, value in decision.items() if key not in own}
        case = results.solved_case(job)
        return told, job.case_revision, case.model_copy(update={"transactions": ()})

    def change(method, path, body=None):
        assert api.send(method, f"{CASE}{path}", body).status_code < 300

    case = valley()
    case["participants"][0] |= {"demand_mw": 3}
    case["participants"][2] |= {"capacity_mw": 80, "cost": {"linear": 10}}
    api.create(case)
    books = Books(api, work)
    load = {"start": hour(0), "values": [25, 25, 25, 25]}
    booking, edit = True, False
    seen = [quote()]
    for stays_warm, deed in (
        (booking, lambda: books.book("own", 10, **DOWN)),
        (booking, lambda: by_another_worker(lambda: books.book("other", 25, **DOWN))),
        (booking, lambda: books.cancel("own", start=hour(2))),
        (edit, lambda: change("put", "/series", [TOWN | load])),
        (edit, lambda: change("post", "/outages?curtail=true", GAS)),
        (edit, lambda: change("delete", "/outages/repair")),
        (edit, lambda: change("patch", "/markets/valley", {"load_factor": [1, 0.9, 0.8, 0.7]})),
        (edit, lambda: change("patch", "/markets/valley", {"load_factor": [0.5, 0.6, 0.7, 1]})),
        (booking, lambda: books.cancel("other")),
        (booking, lambda: api.json("post", books.study("scheduling"), status=201)),
    ):
        deed()
        reads = len(cold_reads)
        seen.append(quote())
        assert (len(cold_reads) == reads) == stays_warm
        assert seen[-1] == by_another_worker(quote)
        assert seen[-1][2] != seen[-2][2]
    cuts = [one for row in api.results(f"{CASE}/transactions") for one in row["reductions"]]
    assert {one["reason"] for one in cuts} == {"cancelled", "curtailed"}
    assert audit() == []


def test_a_case_that_has_moved_on_is_read_anew_and_not_kept(api, cold_reads):
    api.create(valley())
    old, periods = Case.objects.get(), range(4)
    warm.capture(old, periods)
    api.json("put", f"{CASE}/series", [TOWN | {"start": hour(0), "values": [5]}], status=200)
    assert warm.capture(old, periods) == snapshots.capture(old, periods=periods)
    assert len(cold_reads) == 1


@pytest.mark.parametrize(("bound", "most"), [("_MOST_WINDOWS", 2), ("_MOST_VALUES", 100)])
def test_only_the_latest_windows_are_kept(api, monkeypatch, cold_reads, bound, most):
    api.create(valley() | {"series": [TOWN | {"start": hour(0), "values": [1, 2, 3, 4]}]})
    monkeypatch.setattr(warm, bound, most)
    for first in (0, 1, 0, 2):
        warm.capture(fresh(Case.objects.get().pk), range(first, first + 1))
    assert [key[-1].start for key in warm._kept] == [0, 2]
