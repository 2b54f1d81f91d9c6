"""Running jobs in the admin, and what its pictures and tables say."""

import csv
import io

import networkx as nx
import numpy as np
import pytest
from plotly.graph_objects import Figure
from scipy.spatial.distance import pdist

from tests.examples import example
from tieline.cases.models import Case
from tieline.console import solved
from tieline.console.pictures.layout import positions
from tieline.console.pictures.network import Network
from tieline.console.pictures.readings import LOADINGS, loading_classes
from tieline.console.pictures.results import drawing_of
from tieline.jobs.models import Job
from tieline_solvers import load_case
from tieline_solvers.registry import Registry
from tieline_solvers.trading.result import TradingResult

from .admin_pages import Staff, url


@pytest.fixture
def staff(api):
    return Staff(superuser=True)


@pytest.fixture
def run(staff, api, work):
    """Stores a case, runs a solver from its form, and gives the job's page and its result."""

    def run_solver(document, solver, **options):
        if not Case.objects.filter(name=document["name"]).exists():
            api.create(document)
        pk = Case.objects.get(name=document["name"]).pk
        queued = staff.save(f"{url('job_new')}?case={pk}&solver={solver}", options)
        work()
        return staff.open(queued.address), api.get(f"/jobs/{Job.objects.latest('pk').uid}/result")

    return run_solver


def titles(page):
    """Of its charts, each of which Plotly must accept."""
    for figure in page.charts().values():
        Figure(figure["data"], figure["layout"])
    return list(page.charts())


def test_the_grid_shows_each_flow_limit_and_price_of_the_chosen_period(staff, run):
    grid = {
        "buses": [{"id": "a"}, {"id": "b"}, {"id": "c", "load_mw": 90}],
        "branches": [
            {"id": "ab", "from_bus": "a", "to_bus": "b", "x_pu": 1},
            {"id": "ca", "from_bus": "c", "to_bus": "a", "x_pu": 1, "limit_mw": 40},
            {"id": "bc", "from_bus": "b", "to_bus": "c", "x_pu": 1, "limit_mw": 35},
        ],
        "generators": [
            {"id": "cheap", "bus": "a", "max_mw": 200, "cost": {"linear": 10}},
            {"id": "dear", "bus": "c", "max_mw": 200, "cost": {"linear": 30}},
        ],
    }
    market = {"id": "M", "grid": "g", "load_factor": [0.2, 1]}
    document = {"name": "n", "horizon": {"periods": 2}, "grids": {"g": grid}, "markets": [market]}
    page, _ = run(document, "dispatch")
    # It opens where the direct branch, which takes two thirds of what bus a sends, is full.
    [full] = page.maps()
    assert "1970-01-01 01:00 UTC the most congested" in page.text
    assert full.lines == {
        "M/ab": (20, None, "unlimited"),
        "M/ca": (-40, 40, "full"),
        "M/bc": (20, 35, "half"),
    }
    assert full.prices == {"M/a": 10, "M/b": 20, "M/c": 30}
    assert ["M", "1970-01-01 01:00 UTC", "ca", "c", "a", "-40.00", "40.00", "100.00"] in page.rows
    [calm] = staff.open(f"{page.address}?period=0").maps()
    assert (calm.lines["M/ca"], set(calm.prices.values())) == ((-12, 40, "low"), {10})
    assert calm.outline["priceRange"] == full.outline["priceRange"] == [10, 30]
    lines = page.charts()["Prices over time"]["data"]
    assert [line["y"] for line in lines] == [[10, 30], [10, 20], [10, 10]]
    assert staff.open(f"{page.address}?period=7&market=x").maps()[0].frame == full.frame


def test_loading_classes_meet_at_their_borders():
    used_mw = np.array([49.9, 50, 80, 99.99, 100.00001, 100.01, np.nan])
    found = [LOADINGS[at] for at in loading_classes(used_mw, np.full(7, 100.0))]
    assert found == ["low", "half", "high", "high", "full", "over", "unknown"]


def test_the_route_is_that_of_the_chosen_transaction(staff, run):
    page, _ = run(example("four-markets"), "routing", method="bellman-ford")
    [drawn] = page.maps()
    assert drawn.title == "Route A → B → C → D"
    assert "Cost of reaching each border, over iterations" in titles(page)
    assert drawn.booked["/B-C"] == ["B → C: 100 MW", "C → B: 150 MW"]
    [other] = staff.open(f"{page.address}?transaction=t2").maps()
    assert {line: mw for line, mw in other.extra.items() if line[0] == "/"} == {"/B-C": -150}
    assert "Settle" not in page.links


def test_scheduling_shows_full_tie_lines_and_who_supplies_whom(run):
    page, result = run(example("five-areas"), "scheduling", method="agents")
    assert page.maps()[0].lines["/D-E"] == (200, 200, "full")
    sold = [
        t["mw"] for t in result["trades"] if (t["seller"], t["buyer"]) == ("supply-a", "demand-e")
    ]
    [bands] = page.charts()["Who supplies whom"]["data"]
    names = [label.split()[0] for label in bands["node"]["label"]]
    links = zip(*map(bands["link"].get, ("source", "target", "value")), strict=True)
    assert ("supply-a", "demand-e", sum(sold)) in [(names[a], names[b], mw) for a, b, mw in links]


def test_each_other_solver_has_its_pictures(run):
    for name, solver, method, drawn in (
        ("thirty-bus", "congestion", "minimal-path", "Dispatch before and after"),
        ("thirty-bus-overloaded", "congestion", "exact", "Overloaded branches"),
        ("fifteen-consumers", "assignment", "auction", "Who supplies whom"),
    ):
        page, result = run(example(name), solver, method=method)
        assert f"Status {result['status']}" in page.text
        assert drawn in titles(page)


@pytest.mark.parametrize("rule", ["admm", "paper"])
def test_a_negotiation_names_its_price_rule_even_with_no_trades(run, rule):
    document = example("two-microgrids")
    page, result = run(
        document, "trading", method="subgradient", price_rule=rule, max_iterations="20"
    )
    title = f"Prices over iterations of the {rule} price rule"
    assert title in titles(page)
    unbalanced = TradingResult.model_validate(result | {"schedules": {}})
    drawing = drawing_of(Network(load_case(document)), unbalanced, range(1))
    assert [picture.title for picture in drawing.overview({"microgrid": ""})] == [title]


def test_a_result_outlives_its_plugin_as_paged_tables_with_a_download(staff, run, monkeypatch):
    monkeypatch.setattr(solved, "registry", lambda: Registry([]))
    page, result = run(example("fifteen-consumers"), "assignment")
    assert titles(page) == ['Demand (MW) of participant "c1"']
    table = url("job_table", Job.objects.get().pk, 0)
    rows = staff.open(table).rows[2:] + staff.open(f"{table}?page=2").rows[2:]
    assert [row[:2] for row in rows] == [
        [m["consumer"], m["producer"]] for m in result["assignments"]
    ]
    content = staff.client.get(staff.open(table).links["CSV"]).content.decode("utf-8-sig")
    costs = [float(row["cost"]) for row in csv.DictReader(io.StringIO(content))]
    assert costs == [match["cost"] for match in result["assignments"]]


def test_a_job_is_refused_cancelled_repeated_and_compared(staff, api, run, work):
    document = example("crossed-areas")
    _, best = run(document, "scheduling")
    form = f"{url('job_new')}?case={Case.objects.get().pk}&solver="
    assert (
        staff.refused(form + "scheduling", {"firm": "on"}).error("firm")
        == 'Needs the method "agents".'
    )
    assert "no market has a grid" in staff.refused(form + "dispatch").text
    staff.open(form + "nonesuch", 404)

    staff.save(form + "scheduling", {"method": "agents", "firm": "on"})
    job = Job.objects.latest("pk")
    assert staff.client.get(url("job_progress", job.pk)).json()["state"] == "queued"
    assert "Status cancelled" in staff.press(url("job_cancel", job.pk)).text
    assert "already ended" in staff.press(url("job_cancel", job.pk)).text
    again = staff.press(url("job_repeat", job.pk))
    work()
    firm = api.get(f"/jobs/{Job.objects.latest('pk').uid}/result")
    page = staff.open(staff.open(again.address).links["Compare"])
    assert ["method", "agents", "exact"] in page.rows
    assert f"B costs {firm['total_cost'] - best['total_cost']:,.2f} USD less than A." in page.text


def test_a_sweep_compares_its_jobs_and_each_shows_its_own_values(staff, api, work):
    api.create(example("five-areas"))
    form = f"{url('batch_new')}?case={Case.objects.get().pk}&solver=scheduling"
    assert 'has no "X-Y"' in staff.refused(form, {"_sweep": "tie_lines/X-Y/fee = 1"}).text
    for word in ("NaN", "1e999"):
        refusal = staff.refused(form, {"_sweep": f"options/method = {word}"})
        assert "sweep.options/method: " in refusal.text
    batch = staff.save(form, {"_sweep": "tie_lines/D-E/capacity_mw = 100 200"})
    work()
    head, *rows = staff.open(batch.address).rows
    assert rows[1][head.index("Total cost")] == "27,800.00"
    first = staff.open(staff.open(batch.address).links[rows[0][0]])
    assert first.maps()[0].booked["/D-E"] == ["D → E: 100 of 100 MW"]
    [line] = staff.open(batch.address).charts()["Total cost by tie_lines/D-E/capacity_mw"]["data"]
    costs = [float(row[head.index("Total cost")].replace(",", "")) for row in rows]
    assert (line["x"], line["y"]) == ([100, 200], pytest.approx(costs))
    assert "already ended" in staff.press(f"{batch.address}cancel/").text


def test_a_large_layout_keeps_distances_and_sets_islands_apart():
    mesh = nx.grid_2d_graph(30, 20)
    edges = [(str(a), str(b)) for a, b in mesh.edges] + [("x", "y"), ("z", "z")]
    points = positions([*map(str, mesh), "x", "y", "z"], edges)
    assert np.corrcoef(pdist(points[:-3]), pdist(np.array(list(mesh))))[0, 1] > 0.98
    assert pdist(points).min() > 0.3
