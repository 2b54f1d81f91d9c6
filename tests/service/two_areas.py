"""Two one-bus markets whose costs can be worked out by hand, in Berlin's time."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from tieline_solvers.host import time_text

CASE = "/cases/days"
BERLIN = ZoneInfo("Europe/Berlin")
# The clocks go forward on the second day.
START = datetime(2027, 3, 27, tzinfo=BERLIN)
WIND = {"kind": "generator", "market": "A", "element": "wind", "field": "max_mw"}
LOAD = {"kind": "market", "element": "B", "field": "load_factor"}
SPUR = {"kind": "branch", "market": "B", "element": "spur"}
TIE = {"kind": "tie_line", "element": "A-B"}


def at(hour):
    return time_text(START.astimezone(ZoneInfo("UTC")) + timedelta(hours=hour))


def during(first, stop):
    return {"start": at(first), "end": at(stop)}


def sale(mw, first, stop):
    return {"seller": "farm", "buyer": "mill", "mw": mw} | during(first, stop)


def document(periods=4, **more):
    """A has 50 MW of load, wind and coal at 30. B has 100 MW times its factor, and gas at 80."""
    north = {
        "buses": [{"id": "1", "reference": True, "load_mw": 50}],
        "branches": [],
        "generators": [
            {"id": "wind", "bus": "1", "max_mw": 0, "cost": {"linear": 0}},
            {"id": "coal", "bus": "1", "max_mw": 300, "cost": {"linear": 30}},
        ],
    }
    south = {
        "buses": [{"id": "1", "reference": True}, {"id": "2", "load_mw": 100}],
        "branches": [{"id": "spur", "from_bus": "1", "to_bus": "2", "x_pu": 0.1}],
        "generators": [{"id": "gas", "bus": "1", "max_mw": 300, "cost": {"linear": 80}}],
    }
    ends = {"from_market": "A", "from_bus": "1", "to_market": "B", "to_bus": "1"}
    return {
        "name": "days",
        "currency": "EUR",
        "horizon": {"start": at(0), "periods": periods, "time_zone": "Europe/Berlin"},
        "grids": {"north": north, "south": south},
        "markets": [
            {"id": "A", "grid": "north"},
            {"id": "B", "grid": "south", "load_factor": [1] * periods},
        ],
        "tie_lines": [{"id": "A-B", "capacity_mw": 40, "fee": 1} | ends],
        "participants": [
            {"id": "farm", "market": "A", "bus": "1"},
            {"id": "mill", "market": "B", "bus": "1"},
        ],
        "series": [WIND | {"values": [20] * periods}],
    } | more


def next_periods(stop, count, wind_mw=20, factor=1):
    series = [WIND | {"values": [wind_mw] * count}, LOAD | {"values": [factor] * count}]
    return {"end": at(stop), "series": series}


def book(api, work, trade):
    made = api.json("post", f"{CASE}/transactions", trade, status=202)
    work()
    return api.get(f"{CASE}/transactions/{made['id']}")


def study(api, work, solver="dispatch", **more):
    """The path of a job that has run."""
    job = api.json("post", "/jobs", {"case": "days", "solver": solver} | more, status=202)
    work()
    return f"/jobs/{job['id']}"
