"""Any result as frames, in parts, by range and as CSV, against its plain JSON."""

import io
import json
import subprocess
import sys
from datetime import date

import pandas as pd
import pytest
from pydantic import Field, computed_field, field_serializer

from tests.examples import example
from tieline_solvers import Limit, Output, PerPeriod, Result, Run, Solver, load_case, solve, tables
from tieline_solvers.congestion import Congestion
from tieline_solvers.dispatch import Dispatch
from tieline_solvers.errors import SolverFailure
from tieline_solvers.model import Horizon
from tieline_solvers.model.columns import ById, Rows
from tieline_solvers.plugin import Options
from tieline_solvers.results import csv_text as csv_module
from tieline_solvers.results import parts
from tieline_solvers.results.csv_text import csv_text
from tieline_solvers.results.periods import shift_periods
from tieline_solvers.results.stored import ResultWriter, StoredResult
from tieline_solvers.solving import run_solver

# The clocks go back after the first period.
NIGHT = {"start": "2027-10-31T00:00:00Z", "periods": 4, "time_zone": "Europe/Berlin"}
PER_PERIOD = {
    "dispatch": ("tie_flows_mw", "tie_rents", "net_exports_mw"),
    "scheduling": ("prices", "tie_flows_mw"),
    "trading": ("prices", "schedules"),
}


class Hour(Output):
    period: int
    mw: dict[str, float | None] = Field({}, serialization_alias='M"W')
    state: dict[str, str] = {}


class Bid(Output):
    period: int | None
    shares: dict[str, float]


class Note(Output):
    period: int
    text: str
    day: date = date(2027, 1, 1)


class Plant(Output):
    hours: list[Hour]
    level: PerPeriod[float]


class Odd(Result):
    plants: dict[str, Plant] = {}
    events: list[Bid | Note] = []
    counts: dict[int, int] = {}
    spare: PerPeriod[float | None] = []
    hidden: list[int] = Field([], exclude=True)
    digits: list[int] = []

    @field_serializer("digits")
    def _as_text(self, digits):
        return "".join(map(str, digits))

    @computed_field
    def event_count(self) -> int:
        return len(self.events)


def odd():
    hours = [
        Hour(period=p, mw={f"u{p}": p, "=1+1": None, "ü": 1e-7}, state={"a": "@on"})
        for p in (0, 1, 3)
    ]
    return Odd(
        plants={name: Plant(hours=hours, level=[1, 2, 3, 4.5]) for name in ('"x"\n', "y")},
        events=[Bid(period=p, shares={"a": 0.5}) for p in (3, 1, 1, None)] * 3
        + [Note(period=2, text="=cmd()")],
        counts=dict.fromkeys(range(30), 1),
        spare=[1, None, 3, 4],
        hidden=list(range(50)),
        digits=list(range(50)),
        limits=[Limit(kind="k", id="i", excess_mw=1, period=p) for p in (None, 0, 2)],
    )


def over_a_night(name, factors=None):
    document = example(name) | {"horizon": NIGHT}
    for market in document["markets"] if factors else ():
        market["load_factor"] = factors
    for transaction in document.get("transactions", ()):
        transaction.update(start=None, end=None)
    for party in document.get("participants", ()):
        party.update({k: v[:4] for k, v in party.items() if k.endswith("_mw") and type(v) is list})
    return load_case(document)


RUNS = {
    "dispatch": lambda: (over_a_night("four-markets", [1, 0.5, 0.9, 1]), {}),
    "coupling": lambda: (over_a_night("loop-flow", [1, 0.5, 0.9, 1]), {"exchange": "optimal"}),
    "infeasible": lambda: (over_a_night("thirty-bus", [1, 9, 0.9, 1]), {}),
    "routing": lambda: (over_a_night("four-markets-blocked"), {"method": "bellman-ford"}),
    "congestion": lambda: (over_a_night("thirty-bus"), {"method": "minimal-path"}),
    "scheduling": lambda: (over_a_night("five-areas"), {"method": "agents"}),
    "trading": lambda: (over_a_night("two-microgrids"), {"method": "subgradient"}),
    "assignment": lambda: (over_a_night("fifteen-consumers"), {}),
}


def solved(name):
    case, options = RUNS[name]()
    return solve("dispatch" if name in ("infeasible", "coupling") else name, case, **options)


@pytest.fixture(scope="module", params=[*RUNS, "odd"])
def result(request):
    return odd() if request.param == "odd" else solved(request.param)


@pytest.fixture(params=[2, 200])
def small_parts(request, monkeypatch):
    monkeypatch.setattr(parts, "PART_VALUES", request.param)
    monkeypatch.setattr(csv_module, "_CELLS_AT_ONCE", 10)


def kept(result, read=None):
    writer = ResultWriter(result)
    texts = list(writer.parts())
    if not texts:
        return StoredResult.whole(writer.head(), type(result))
    read = [] if read is None else read
    return StoredResult.in_parts(writer.head(), lambda n: read.append(n) or texts[n], type(result))


def walked(node, change):
    """JSON with each `period` changed, and without the items for which that gives False."""
    if isinstance(node, list):
        dated = [(n, n.get("period") if isinstance(n, dict) else None) for n in node]
        return [walked(n, change) for n, p in dated if p is None or change(p) is not False]
    if isinstance(node, dict):
        return {
            k: change(v) if k.endswith("period") and v is not None else walked(v, change)
            for k, v in node.items()
        }
    return node


def sliced(node):
    return {k: sliced(v) for k, v in node.items()} if isinstance(node, dict) else node[1:3]


def test_parts_join_up_to_the_same_bytes(result, small_parts):
    whole, stored = result.model_dump_json(by_alias=True).encode(), kept(result)
    assert b"".join(stored.text()) == whole
    assert stored.json_bytes in (None, len(whole))
    assert stored.data() == json.loads(whole)
    assert list(stored.items("charges")) == json.loads(whole)["charges"]
    assert b"".join(parts.result_text(result, 1)).decode() == result.model_dump_json(indent=1)


def test_a_range_holds_its_periods_and_all_that_has_none(result, small_parts):
    whole = json.loads(result.model_dump_json(by_alias=True))
    expected = walked(whole, lambda period: period if period in (1, 2) else False)
    expected |= {
        name: sliced(whole[name]) for name in PER_PERIOD.get(result.solver, ()) if name in whole
    }
    if isinstance(result, Odd):
        expected["spare"] = [None, 3]
        for plant in expected["plants"].values():
            plant["level"] = [2, 3]
    assert json.loads(b"".join(kept(result).within(range(1, 3)).text())) == expected


def test_shifting_moves_every_period_and_no_time(result):
    before = result.model_dump(mode="json")
    shifted = shift_periods(result, 7)
    assert shifted.model_dump(mode="json") == walked(before, lambda period: period + 7)
    assert result.model_dump(mode="json") == before
    frames = shifted.frames(Horizon(**NIGHT))
    for name, frame in result.frames(Horizon(**NIGHT)).items():
        assert frames[name].index.equals(frame.index)


def test_a_parsed_result_has_the_same_frames(result):
    if isinstance(result, Odd):
        with pytest.raises(ValueError, match=r"frames\(case.horizon\)"):
            result.frames()
        return
    parsed = type(result).model_validate_json(result.model_dump_json())
    assert parsed == result
    for name, frame in parsed.frames(Horizon(**NIGHT)).items():
        pd.testing.assert_frame_equal(result.frames()[name], frame, check_exact=True)


def text_of(cell):
    if isinstance(cell, list):
        return json.dumps(cell, separators=(",", ":"))
    if pd.isna(cell):
        return ""
    if isinstance(cell, str):
        return "'" * cell.startswith(("=", "@", "-")) + cell
    return cell.isoformat() if isinstance(cell, date) else str(cell).lower().removesuffix(".0")


@pytest.mark.parametrize("periods", [None, range(1, 3)])
def test_each_csv_is_its_frame(result, periods, monkeypatch):
    monkeypatch.setattr(parts, "PART_VALUES", 20)
    monkeypatch.setattr(csv_module, "_CELLS_AT_ONCE", 10)
    stored, horizon = kept(result), Horizon(**NIGHT)
    for name, frame in result.frames(horizon).items():
        if periods and frame.index.name == "time":
            frame = frame[~frame.index.isin([horizon.period_start(0), horizon.period_start(3)])]
        if "digits" in frame:
            frame["digits"] = result.model_dump()["digits"]
        if frame.columns.nlevels > 1:
            frame = frame.set_axis(list(map("/".join, frame.columns)), axis=1)
        frame = frame.reset_index(drop=frame.index.names == [None])
        content = b"".join(csv_text(stored, name, horizon, periods))
        read = pd.read_csv(
            io.BytesIO(content), header=None, dtype=str, na_filter=False, skip_blank_lines=False
        )
        rows = [frame.columns, *frame.astype(object).itertuples(index=False)]
        assert read.to_numpy().tolist() == [list(map(text_of, row)) for row in rows], name


def test_the_frames_of_a_dispatch_are_made_from_its_columns():
    result = solved("dispatch")
    frames = dict(result.frames())
    assert list(frames) == [
        *("summary", "warnings", "limits", "charges", "balances", "reservations", "markets"),
        *("tie_flows_mw", "tie_rents", "net_exports_mw"),
        *("periods", "generation_mw", "flows_mw", "dc_link_flows_mw", "prices", "binding"),
    ]
    assert isinstance(vars(result)["charges"], Rows)
    assert isinstance(vars(result.markets["B"].periods[1])["prices"], ById)
    assert [time.isoformat()[11:] for time in frames["prices"].index[:2]] == [
        "02:00:00+02:00",
        "02:00:00+01:00",
    ]
    for name in ("prices", "flows_mw", "generation_mw"):
        for market, dispatch in result.markets.items():
            wanted = [getattr(one, name) for one in dispatch.periods]
            assert frames[name][market].to_dict("records") == wanted
    assert frames["charges"].to_dict("records") == result.model_dump()["charges"]
    assert list(frames["charges"].index) == [
        Horizon(**NIGHT).period_start(charge.period) for charge in result.charges
    ]
    assert frames["balances"]["value"].to_dict() == result.balances
    assert frames["summary"].loc[0, "total_cost"] == result.total_cost


def test_a_plugins_own_fields_become_tables():
    frames = odd().frames(Horizon(**NIGHT))
    assert frames['M"W']["y", "u3"].fillna(-1).tolist() == [-1, -1, -1, 3]
    assert frames["level"]["y"].tolist() == [1, 2, 3, 4.5]
    assert frames["spare"]["value"].isna().tolist() == [False, True, False, False]
    assert frames["limits"].index.isna().tolist() == [True, False, False]
    # Two bids share a period, so a wide table would lose one.
    assert frames["shares"]["value"].sum() == 6
    with pytest.raises(ValueError, match="4 periods, not 5"):
        odd().frames(Horizon(periods=5))["level"]
    with pytest.raises(ValueError, match="outside"):
        odd().frames(Horizon(periods=2))["events"]


def test_a_range_or_a_table_reads_only_its_own_parts(monkeypatch):
    monkeypatch.setattr(parts, "PART_VALUES", 100)
    stored = kept(solved("congestion"), read := [])
    stored.data()
    everything = len(read)
    read.clear()
    stored.within(range(2, 3)).data()
    assert 0 < len(read) <= everything / 3
    read.clear()
    list(csv_text(stored, "flows_mw", Horizon(**NIGHT), range(2, 3)))
    assert len(read) == 1


def test_a_per_period_list_of_another_length_is_refused():
    class Short(Solver):
        name, version, result_model = "short", "1", Odd

        def solve(self, case, options, run):
            return Odd(spare=[1, 2])

    with pytest.raises(SolverFailure, match="spare: has 2 values for 4 periods"):
        run_solver(Short(), over_a_night("five-areas"), Options(), Run())


@pytest.mark.parametrize("plugin", [Dispatch(), Congestion()])
def test_long_tables_for_people_are_made_as_they_are_read(plugin, monkeypatch):
    result = solved(plugin.name)
    held = plugin.tables(result)
    monkeypatch.setattr(tables, "MOST_ROWS_HELD", 3)
    lazy = plugin.tables(result)
    assert any(isinstance(table.rows, tables.LazyRows) for table in lazy)
    for one, other in zip(held, lazy, strict=True):
        for at in (slice(None), slice(5, 17), slice(-3, None), slice(None, None, -7)):
            assert other.rows[at] == one.rows[at]


def test_solving_imports_no_pandas():
    code = "import sys, tieline_solvers as t, tieline_solvers.host as h\n"
    code += "t.solve('dispatch', h.example_cases()['thirty-bus'] / 'case.json')\n"
    subprocess.run([sys.executable, "-c", code + "assert 'pandas' not in sys.modules"], check=True)
