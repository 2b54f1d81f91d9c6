"""Time series in the layouts, units and resolutions in which they are downloaded."""

import io
import json
import random
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from click.testing import CliRunner

from tests.solvers.test_import_damage import assert_only_clear_errors, whole
from tieline.cli.convert import convert
from tieline_solvers import InvalidCase, load_case
from tieline_solvers.formats import import_table, list_columns

TOWN = "town.demand_mw"


def case_of(start="2026-01-01T00:00+01:00", periods=2, minutes=60, zone="Europe/Berlin"):
    horizon = {"start": start, "periods": periods, "period_minutes": minutes, "time_zone": zone}
    parties = [{"id": "town", "market": "DE"}, {"id": "pv", "market": "DE"}]
    parts = {"markets": [{"id": "DE"}], "participants": parties}
    return load_case({"name": "c", "currency": "EUR", "horizon": horizon} | parts)


def added(content, case=None, **options):
    if isinstance(content, str):
        return import_table(
            content.replace("|", "\n").encode(), "t.csv", case or case_of(), **options
        )
    return import_table(content, "t.xlsx", case or case_of(), **options)


def demand(found):
    return found.case.values("participant", "town", "demand_mw").tolist()


def warns(found, text):
    return any(text in warning for warning in found.warnings)


def workbook(*rows, formats=None, cover=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, number_format in (formats or {}).items():
        book.active[cell].number_format = number_format
    if cover:
        book.create_sheet("Read me", 0).append(cover)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


LAYOUTS = {
    "span": f"time,{TOWN}|01.01.2026 00:00 - 01.01.2026 01:00,20|"
    "01.01.2026 01:00 - 01.01.2026 02:00,35",
    "short span": f"time,{TOWN}|2026-01-01 00:00-01:00,20|2026-01-01 01:00-02:00,35",
    "span with T": f"time,{TOWN}|2026-01-01T00:00-01:00,20|2026-01-01T01:00-02:00,35",
    "interval": f"time,{TOWN}|2025-12-31T23:00Z/2026-01-01T00:00Z,20|"
    "2026-01-01T00:00Z/2026-01-01T01:00Z,35",
    "start and end": f"Datum von;Datum bis;{TOWN}|01.01.2026 00:00;01.01.2026 01:00;20|"
    "01.01.2026 01:00;01.01.2026 02:00;35",
    "date, start and end": f"Datum;Anfang;Ende;{TOWN}|01.01.2026;00:00;00:59;20|"
    "01.01.2026;01:00;01:59;35",
    "date and time": f"date,time,{TOWN}|2026-01-01,00:00,20|2026-01-01,1:00 AM,35",
    "date and span": f"date,hour,{TOWN}|2026-01-01,00:00-01:00,20|2026-01-01,01:00-02:00,35",
    "ends": f"Interval Ending,{TOWN}|2026-01-01 01:00,20|2026-01-01 02:00,35",
    "hour ending": f"Date,Hour Ending,{TOWN}|2026-01-01,1,20|2026-01-01,2,35",
    "hour ending as a time": f"Date,HE,{TOWN}|2026-01-01,01:00,20|2026-01-01,02:00,35",
    "hour ending alone": f"Hour Ending,{TOWN}|1,20|2,35",
    "hour from 0": f"date,hour,{TOWN}|2026-01-01,0,20|2026-01-01,1,35",
    "unnamed index": f",{TOWN}|2026-01-01 00:00:00+01:00,20|2026-01-01 01:00:00+01:00,35",
    "western offsets": f"time,{TOWN}|2025-12-31 17:00-06:00,20|2025-12-31 18:00-06:00,35",
    "zone in the heading": f"MTU (UTC),{TOWN}|31.12.2025 23:00,20|01.01.2026 00:00,35",
    "zone in a title": f"All times in UTC|time,{TOWN}|31.12.2025 23:00,20|01.01.2026 00:00,35",
    "kW": "time,town.demand_kw|2026-01-01 00:00,20000|2026-01-01 01:00,35000",
    "long in kWh": "period,participant,Demand (kWh)|0,town,20000|1,town,35000",
    "MW in brackets": "period,town.demand [MW]|0,20|1,35",
    "an amount in a title": f"Plants above 100 kW|period,{TOWN}|0,20|1,35",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_values(layout):
    assert demand(added(LAYOUTS[layout])) == [20, 35]


def test_a_workbook_with_date_and_time_cells_and_a_cover_sheet():
    rows = [(date(2026, 1, 1), time(hour), mw) for hour, mw in enumerate([20, 35])]
    found = added(workbook(("date", "time", TOWN), *rows, cover=["Date", "today"]))
    assert demand(found) == [20, 35]
    assert warns(found, 'not "Read me"')


def test_times_that_run_to_24_are_ends():
    rows = "|".join(f"01/13/2026 {hour + 1:02}:00,{hour}" for hour in range(24))
    found = added(f"time,{TOWN}|{rows}", case_of("2026-01-13T00:00-06:00", 24, 60, "US/Central"))
    assert demand(found) == list(range(24))
    assert warns(found, "read as the end")


def test_24_is_a_start_where_that_fits_the_horizon_row_for_row():
    text = f"time,{TOWN}|2026-01-01 23:00,1|2026-01-01 24:00,2"
    assert demand(added(text, case_of("2026-01-01T23:00+01:00"))) == [1, 2]


def test_a_span_over_midnight_tells_the_order_of_dates():
    rows = "01/02/2026 22:00:00 - 01/02/2026 23:00:00,1|01/02/2026 23:00:00 - 02/02/2026 00:00:00,2"
    assert demand(added(f"time,{TOWN}|{rows}", case_of("2026-02-01T22:00+01:00"))) == [1, 2]


BERLIN = ZoneInfo("Europe/Berlin")
SPELLINGS = {
    "time": lambda start, end: f"{start:%F %R}",
    "end": lambda start, end: f"{end:%F %R}",
    "MTU": lambda start, end: f"{start:%d.%m.%Y %R} - {end:%d.%m.%Y %R}",
    "MTU (CET/CEST)": lambda start, end: f"{start:%d/%m/%Y %T (%Z)} - {end:%d/%m/%Y %T (%Z)}",
    "MTU (CET)": lambda start, end: (
        f"{start:%F %R}-{start + timedelta(seconds=end.timestamp() - start.timestamp()):%R}"
    ),
    "Datum,Anfang,Ende": lambda start, end: f"{start:%d.%m.%Y,%R},{end:%R}",
}


@pytest.mark.parametrize("heading", SPELLINGS)
@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24"])
def test_any_resolution_and_direction_over_a_change_of_the_clocks(heading, day):
    rng, first = random.Random(heading + day), datetime.fromisoformat(f"{day}T20:00Z")
    for row_minutes, case_minutes, order in [(15, 60, 1), (60, 15, -1), (15, 15, -1), (60, 60, 1)]:
        rows, by_minute = [], []
        for minute in range(0, 600, row_minutes):
            ends = (first + timedelta(minutes=minute + m) for m in (0, row_minutes))
            mw = rng.randrange(1000)
            by_minute += [mw] * row_minutes
            written = SPELLINGS[heading](*(end.astimezone(BERLIN) for end in ends))
            rows.append(f"{written},{mw * row_minutes / 60}")
        case = case_of(first + timedelta(hours=1), 480 // case_minutes, case_minutes)
        found = added("|".join([f"{heading},town.demand [MWh]", *rows[::order]]), case)
        starts = range(60, 540, case_minutes)
        means = [sum(by_minute[at : at + case_minutes]) / case_minutes for at in starts]
        assert demand(found) == pytest.approx(means)
        assert warns(found, f"are left out: {120 // row_minutes} in all")
        assert warns(found, f"stand for {row_minutes} minutes") == (row_minutes != case_minutes)


def test_the_repeated_hour_needs_rows_in_order():
    case = case_of("2027-10-31T01:00+02:00", 4)

    def read(*rows):
        return added("|".join([f"time,{TOWN}", *(f"2027-10-31 0{row}" for row in rows)]), case)

    assert demand(read("3:00,4", "2:00,3", "2:00,2", "1:00,1")) == [1, 2, 3, 4]
    with pytest.raises(InvalidCase, match=r"row 2, .*comes twice .*no order"):
        read("2:00,3", "3:00,4", "1:00,1", "2:00,2")


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2026-11-01T00:00-05:00", [*range(1, 26)]),
        ("2026-11-01T00:00-05:00", [1, 2, *range(2, 25)]),
        ("2026-11-01T00:00-05:00", [1, 2, 25, *range(3, 25)]),
        ("2026-03-08T00:00-06:00", [*range(1, 24)]),
        ("2026-03-08T00:00-06:00", [1, 2, *range(4, 25)]),
        ("2026-03-08T00:00-06:00", [1, *range(3, 25)]),
    ],
)
def test_hours_ending_as_each_market_counts_them(start, hours):
    case = case_of(start, len(hours), 60, "America/Chicago")
    rows = [f"{start[:10]},{hour},{mw}" for mw, hour in enumerate(hours)]
    for order in (1, -1):
        found = added("|".join([f"date,hour ending,{TOWN}", *rows[::order]]), case)
        assert demand(found) == list(range(len(hours)))
        assert warns(found, "The clocks change")


def matrix(labels, *days):
    return "|".join(",".join(map(str, row)) for row in (["date", *labels], *days))


@pytest.mark.parametrize(
    "labels",
    [
        [f"H{hour}" for hour in range(1, 25)],
        range(24),
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour:02}:00" for hour in range(1, 25)],
        [f"{hour % 24:02}:00" for hour in range(1, 25)],
        [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)],
    ],
)
def test_a_matrix_of_days_and_hours(labels):
    spring = ["2026-03-29", 24, 25, "", *range(26, 47)]
    text = matrix(labels, ["2026-03-28", *range(24)], spring)
    case = case_of("2026-03-28T00:00+01:00", 47)
    assert demand(added(text, case, columns={"values": TOWN})) == list(range(47))
    with pytest.raises(InvalidCase, match=f'column option, such as "values={TOWN}"'):
        added(text, case)
    with pytest.raises(InvalidCase, match=r'row 3, column B \(.*"x" is not a number'):
        added(text.replace("29,24,", "29,x,"), case, columns={"values": TOWN})


SMARD = (
    "Datum von;Datum bis;Netzlast [MWh] Originalauflösungen;Netzlast inkl. Pumpen [MWh];"
    "Preis [€/MWh]|"
    "01.01.2026 00:00;01.01.2026 00:15;1.000,25;1;-5,5|01.01.2026 00:15;01.01.2026 00:30;2.000;-;7"
)


def test_columns_go_where_the_option_says():
    case = case_of(minutes=15)
    found = added(SMARD, case, columns=f"netzlast [mwh]={TOWN}\nPreis = DE.tariff")
    assert (demand(found), found.case.markets[0].tariff) == ([4001, 8000], (-5.5, 7))
    assert warns(found, 'left out: "Netzlast inkl. Pumpen [MWh]"')
    assert warns(found, "converted from MWh")
    for columns, message in [
        ({"Netzlast": TOWN}, '"Netzlast" fits "Netzlast .MWh'),
        ({"Last": TOWN}, 'has no column "Last"'),
        ({"Preis": TOWN}, "says €/MWh, but demand_mw is in MW"),
        ({"Preis": "ED.tariff"}, 'nothing named "ED"'),
        ("Preis", "columns: .*must read like"),
        (None, "nothing says where the values go"),
    ]:
        with pytest.raises(InvalidCase, match=message):
            added(SMARD, case, columns=columns)


def test_the_option_renames_any_column_and_gives_units_and_zones():
    text = "Wann,Wert|2025-12-31 23:00,500|2026-01-01 00:00,750"
    found = added(text, columns=["Wann=time", "Wert=town.demand_kw"], time_zone="UTC")
    assert demand(found) == [0.5, 0.75]
    found = added(text, columns=["Wann=time", f"Wert={TOWN}"], time_zone="UTC")
    assert warns(found, "names no known unit, and was read as MW")
    found = added(
        "Kunde,market,Last [kW],Ort|town,DE,500,x", columns="Kunde=id\nLast=demand_mw\nOrt="
    )
    assert demand(found) == [0.5, 0.5]


def test_columns_are_listed_before_anything_is_merged():
    listed = list_columns(
        SMARD.replace("|", "\n").encode(),
        "t.csv",
        case_of(),
        columns={"Netzlast MWh": TOWN, "Preis": "pv.capacity_mw"},
    )
    assert [column.target for column in listed] == [
        "start",
        "end",
        f"participant:{TOWN}",
        None,
        None,
    ]
    assert (listed[2].values, listed[2].remark) == (("1.000,25", "2.000"), "converted from MWh")
    assert "capacity_mw is in MW" in listed[4].remark
    unknown = list_columns(b"Wann;Wert\nheute;1", "t.csv", case_of())
    assert [(one.heading, one.target) for one in unknown] == [("Wann", None), ("Wert", None)]


def test_a_unit_outside_the_heading_counts_too():
    rows = [("period", "Wert"), (0, 500), (1, 750)]
    formats = {"B2": '0 "kW"', "B3": "#,##0.0\\ \\k\\W"}
    for content in (
        "All values in kW|period,Wert|0,500|1,750",
        "period,Wert,Einheit|0,500,kWh|1,750,kWh",
        workbook(*rows, formats=formats),
    ):
        assert demand(added(content, columns={"Wert": TOWN})) == [0.5, 0.75]
    for content, source in (
        (f"All values in kW|period,{TOWN}|0,500|1,750", "row 1"),
        ("Leistung (Kilowatt)|seller,buyer,mw|pv,town,500", "row 1"),
        (workbook(("period", TOWN), *rows[1:], formats=formats), "the number format in row 2"),
    ):
        with pytest.raises(InvalidCase, match=f"its heading says (mw|MW), but {source} says [kK]"):
            added(content)


@pytest.mark.parametrize(
    ("unit", "mw"),
    [
        ("[K Wh]", 2),
        ("(kW·h)", 2),
        ("in Kilowattstunden", 2),
        ("[MWh/h]", 500),
        ("[Wh]", 0.002),
        ("(W)", 0.0005),
        ("GW", 500_000),
    ],
)
def test_other_spellings_of_units(unit, mw):
    found = added(f"period,Wert {unit}|0,500|1,0", case_of(minutes=15), columns={"Wert": TOWN})
    assert demand(found) == [mw, 0]


def test_prices_are_converted_but_currencies_are_not():
    for unit, tariff in (("EUR/MWh", 12), ("ct/kWh", 120), ("€/kWh", 12000)):
        assert added(f"period,DE.tariff [{unit}]|0,12|1,0").case.markets[0].tariff == (tariff, 0)
    assert added("period,DE.load_factor [%]|0,50|1,7").case.markets[0].load_factor == (0.5, 0.07)
    with pytest.raises(InvalidCase, match="says PLN/MWh, but the case is in EUR"):
        added("period,Price,Currency|0,1,PLN|1,2,PLN", columns={"Price": "DE.tariff"})


def test_a_cell_that_shows_a_percentage_is_not_divided_again():
    content = workbook(("period", "DE.load_factor [%]"), (0, 0.5), (1, 1), formats={"B2": "0%"})
    assert added(content).case.markets[0].load_factor == (0.5, 1)


def test_rows_in_different_units_are_refused():
    with pytest.raises(InvalidCase, match='the column "unit" says kW'):
        added(f"period,{TOWN},unit|0,1,MW|1,2,kW", columns="unit=")


def test_each_column_flag_belongs_to_the_table_before_it(tmp_path):
    (tmp_path / "case.json").write_text(case_of().model_dump_json())
    arguments = [str(tmp_path / "case.json"), "--time-zone", "UTC"]
    for name, mw, target in (("a.csv", 1, TOWN), ("b.csv", 2, "pv.capacity_mw")):
        (tmp_path / name).write_text(f"time,Wert\n2025-12-31 23:00,{mw}\n2026-01-01 00:00,5")
        arguments += ["--add", str(tmp_path / name), "--column", f"Wert={target}"]
    town, pv = json.loads(CliRunner().invoke(convert, arguments).stdout)["participants"]
    assert (town["demand_mw"], pv["capacity_mw"]) == ([1, 5], [2, 5])
    alone = CliRunner().invoke(convert, [arguments[0], *arguments[-2:]])
    assert (alone.exit_code, "--column needs a table" in alone.stderr) == (2, True)


def quarters(*values):
    times = (datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(99))
    rows = (f"{at:%F %R},{mw}" for at, mw in zip(times, values, strict=False) if mw is not None)
    return "|".join([f"time,{TOWN}", *rows])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            quarters(1, 1, None, 1, 1, 1, 1, 1),
            "row 2, .*only 45 of the 60 minutes from 2026-01-01T00",
        ),
        (quarters(1, 1, "n/e", 1, 1, 1, 1, 1), "row 4, .*has no value"),
        (f"period,{TOWN}|0,-|1,5", "row 2, .*is empty"),
        (f"period,{TOWN}|1,1|2,1", 'row 3, .*"hour ending"'),
        (f"time,{TOWN}|2026-01-01 01:00,1|2026-01-01 02:00,1", "row 1, .*marks the start"),
        (f"time,{TOWN}|2025-01-01 01:00,1|2025-01-01 02:00,1", "row 2, .*all outside the horizon"),
        (f"time,{TOWN}|2026-01-01 00:30,1", "row 2, .*does not start a period"),
        (f"date,hour,{TOWN}|2026-01-01,1,1|2026-01-01,2,1", "row 1, .*from 0 or from 1"),
        (f"time,{TOWN}|1.1.2026 22:00,1|1.1.2026 23:00,1|1.1.2026 00:00,1", "row 4, .*write 24:00"),
        (f"date,HE,{TOWN}|2026-01-01,25,1", "row 2, .*has no hour 25"),
        (f"time,{TOWN}|2026-07-01 00:00 CET,1", "row 2, .*do not show CET"),
        ("seller,buyer,mw,start|pv,town,5,2026-01-01 00:00-01:00", "row 2, .*looks like a span"),
        ("id,market,demand_kwh|town,DE,5", "row 1, .*says kwh, but demand_mw is in MW"),
    ],
)
def test_what_cannot_be_told_is_named(text, message):
    with pytest.raises(InvalidCase, match=f"^t.csv, {message}") as caught:
        added(text)
    assert len(caught.value.problems) == 1


def test_a_missing_hour_is_not_bridged_by_holding():
    rows = "|".join(f"2026-01-01 0{hour}:00,1" for hour in (0, 1, 3, 4))
    with pytest.raises(InvalidCase, match="the first missing is 8"):
        added(f"time,{TOWN}|{rows}", case_of(periods=20, minutes=15))


def test_a_date_alone_is_a_whole_day_in_a_series_and_no_part_of_a_trade():
    case = case_of(periods=48)
    assert demand(added(f"date,{TOWN}|2026-01-01,1|2026-01-02,2", case)) == [1] * 24 + [2] * 24
    found = added("seller,buyer,mw,start,end|pv,town,5,2026-01-01,2026-01-02", case)
    assert found.case.transactions[0].end == datetime(2026, 1, 1, 23, tzinfo=UTC)
    assert warns(found, "the day itself is not included")


DAMAGED = {name: (LAYOUTS[name], None) for name in ("short span", "date, start and end", "ends")}
DAMAGED |= {
    "hours": (LAYOUTS["hour ending"], None),
    "matrix": (matrix(range(1, 25), ["2026-01-01", *range(24)]), {"values": TOWN}),
    "prices": (LAYOUTS["span"].replace(TOWN, "Price [ct/kWh]"), {"Price": "DE.tariff"}),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_damaged_downloads(name):
    (text, columns), case = DAMAGED[name], case_of()

    def read(content):
        list_columns(content, "t.csv", case, columns=columns)
        import_table(content, "t.csv", case, columns=columns)

    assert_only_clear_errors(read, whole(text.replace("|", "\n").encode()), 150)
