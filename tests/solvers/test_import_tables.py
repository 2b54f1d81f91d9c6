import csv
import io
import json
from datetime import UTC, datetime
from decimal import Decimal

import openpyxl
import pytest

from tests.examples import example
from tests.solvers.import_samples import unzipped, zipped
from tieline_solvers import InvalidCase, load_case, solve
from tieline_solvers.formats import (
    FORMS,
    export_case,
    import_case,
    import_path,
    import_table,
    template,
    write_csv,
    write_xlsx,
)

IDS = ["007", "=1+1", "1-2", "-3", "@a", "'=b", "'s-Hertogenbosch", " pad ", '" pad "', "none"]
IDS += ["a,b;c", "A", "a", "1e5", "TRUE", "_x000D_", "Łódź", "market:A", "x.demand_mw", "#REF!"]
IDS += ["e\u0301", "\xe9"]


def awkward_case():
    document = json.loads(template("json"))
    document["description"] = 'two\r\nlines, "quoted"\x0b'
    document["horizon"]["time_zone"] = "Europe/Berlin"
    grid = document["grids"]["north"]
    grid["buses"][0] |= {"location": [0.1 + 0.2, -1e-300], "name": "=x", "area": "01"}
    grid["generators"][0] |= {"max_mw": None, "cost": {}}
    grid["dc_links"] = [{"id": "1", "from_bus": "N1", "to_bus": "N2", "max_mw": 1.234}]
    document["grids"]["spare"] = {"buses": [{"id": "N1", "in_service": False}]}
    tie = document["tie_lines"][0]
    document["tie_lines"] += [
        tie | {"id": str(number), "reverse_capacity_mw": reverse}
        for number, reverse in enumerate([None, 0, [1, 2]])
    ]
    document["participants"] += [
        {"id": name, "market": "South", "demand_mw": [number / 3, 1]}
        for number, name in enumerate(IDS)
    ]
    document["participants"][1] |= {
        "cost": {"points": [[0, 0], [1, 5]]},
        "storage": {"energy_mwh": 4, "power_mw": 1},
    }
    document["transactions"] += [
        {"seller": "007", "buyer": "=1+1", "mw": 1, "start": "2027-01-04T01:00:00Z"}
    ]
    document["reservations"] = [
        {"kind": "load", "market": "North", "element": "N2", "period": 1, "mw": -2.5},
        {"kind": "tie_reverse", "element": "0", "mw": 1, "transaction": "007"},
    ]
    return load_case(document)


@pytest.mark.parametrize("form", FORMS)
def test_an_export_reads_back_the_same(form):
    for case in (awkward_case(), load_case(example("four-markets")), load_case({"name": "bare"})):
        imported = import_case(export_case(case, form), f"other.{form}")
        assert (imported.case, imported.warnings) == (case, [])


@pytest.mark.parametrize("form", FORMS)
def test_the_template_is_a_case_that_routes(form):
    imported = import_case(template(form), f"template.{form}")
    assert not imported.warnings
    assert solve("routing", imported.case).transactions[0].route == ["North", "South"]


def test_writers_keep_text_as_text():
    rows = [["text", "amount"], ["=1+1", Decimal("-1.50")], ["007", 0.1 + 0.2], ["a\x01", None]]
    sheet = openpyxl.load_workbook(io.BytesIO(write_xlsx({"a/b": rows})))["a_b"]
    assert [(c.value, c.data_type) for c in sheet["A"][1:3]] == [("=1+1", "s"), ("007", "s")]
    assert [cell.value for cell in sheet["B"][1:3]] == [-1.5, 0.1 + 0.2]
    lines = list(csv.reader(io.StringIO(write_csv(rows).decode("utf-8-sig"))))
    assert lines[1:3] == [["'=1+1", "-1.50"], ["007", "0.30000000000000004"]]


@pytest.fixture(scope="module")
def case():
    return import_case(template("json"), "case.json").case


CLEAN = "id,market,demand_mw,cost_linear\nMüller,South,1234.5,0.125\n007,South,2,\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "semicolons": SEMICOLONS.encode(),
    "grouped": SEMICOLONS.replace("1234", "1.234").encode(),
    "declared": f"sep=;\n{SEMICOLONS}".encode(),
    "quoted": CLEAN.replace("1234.5", '"1,234.5"').encode(),
    "header": CLEAN.replace("id,market,demand_mw", " ID , Market,Demand (MW)").encode(),
    "title": f"Customers, by market\n\n{SEMICOLONS}".encode(),
    "empty rows": CLEAN.replace("\n", ",\n,,,,\n\n").encode(),
    "two-part accents": CLEAN.replace("ü", "u\u0308").encode(),
    "notes": CLEAN.replace("linear", "linear,Note").replace("125", "125,call").encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_table_as_people_save_it(case, saved):
    found = import_table(SAVED[saved], "people.csv", case)
    parties = found.documents["participants"]
    assert [(p["id"], p["demand_mw"]) for p in parties] == [("Müller", 1234.5), ("007", 2)]
    assert parties[0]["cost"]["linear"] == 0.125
    assert bool(found.warnings) == (saved == "windows-1252")


def transaction_at(case, start, **options):
    text = f"seller;buyer;mw;start\nplant;factory;1;{start}\n"
    return import_table(text.encode(), "t.csv", case, **options).case.transactions[-1].start


@pytest.mark.parametrize(
    ("start", "options"),
    [
        ("2027-01-04T02:00:00+01:00", {}),
        ("2027-01-04 01:00", {}),
        ("2027/1/4 1:00:00 UTC", {}),
        ("04.01.2027 01:00", {}),
        ("4 Jan 2027 01:00", {}),
        ("Monday, January 4, 2027 1:00 AM", {}),
        ("1/4/27 1:00", {"date_order": "mdy"}),
        ("04-Jan-27 01:00", {"date_order": "dmy"}),
        ("04/01/2027 01:00", {"date_order": "dmy"}),
    ],
)
def test_other_date_spellings(case, start, options):
    assert transaction_at(case, start, **options) == datetime(2027, 1, 4, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id;market;min_mw\na;South;1.234", r"row 2, column C \(min_mw\): .*decimal_mark"),
        ("id,market,min_mw\n\na,South,1,5", "row 3, column D: holds a value"),
        ("id,market,min_mw\na,South,-1", r"row 2, column C \(min_mw\): must be greater"),
        ("id,market,min_mw\na,South,1_0", '"1_0" is not a number'),
        ("id,market\na,Suoth", r'row 2, column B \(market\): unknown market "Suoth"'),
        ("id,market\nplant,North\nplant,North", r'row 3, column A \(id\): duplicate id "plant"'),
        ("id,market,demnd_mw\na,South,1", 'row 1, column C .*did you mean "demand_mw"'),
        ('id,market\n"a,South\nb,South', "row 2: a quotation mark is never closed"),
        ("id,market\nШиш,South", "line 2: .*encoding option"),
        ("seller,buyer,mw,end\nplant,factory,1,04/01/2027", r"\(end\): .*date_order"),
        ("seller,buyer,mw,end\nplant,factory,1,46391.5", r"\(end\): .* is not a time"),
        ("id,seller,buyer,mw\nt1,plant,factory,1", r'row 2, column A \(id\): duplicate id "t1"'),
        ("period,plant.demand_mw\n1,1\n2,1", "row 3, column A .*run from 0 to 1"),
        ("period,plant.demand_mw\n0,1\n0,1", "row 3, column A .*row 2 is already"),
        ("period,plant.demand_mw\n1,-1\n0,1", "row 2, column B .*must be greater"),
        ("period,plnt.demand_mw\n0,1\n1,1", 'row 1, column B .*did you mean "plant"'),
    ],
)
def test_a_bad_table_names_the_cell(case, text, message):
    with pytest.raises(InvalidCase, match=f"^t.csv, .*{message}"):
        import_table(text.encode("cp1251"), "t.csv", case)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("(3,5)", -3.5),
        ("3,5-", -3.5),
        ("\u22121 234,5", -1234.5),
        ("\uff11\uff12", 12),
        ("1,234", 1.234),
    ],
)
def test_other_number_spellings(case, text, number):
    found = import_table(f"period;South.tariff\n0;{text}\n1;0,5".encode(), "t.csv", case)
    assert (found.case.markets[1].tariff, found.warnings) == ((number, 0.5), [])


def test_a_table_of_profiles_needs_every_period(case):
    with pytest.raises(InvalidCase, match="values for 1 of the 2 periods; the first missing is 1"):
        import_table(b"period,plant.demand_mw\n0,1", "t.csv", case, table="profiles")


def test_a_separator_taken_for_thousands_is_reported(case):
    found = import_table(b"period;South.tariff\n0;1.234\n1;0,5", "t.csv", case)
    assert found.case.markets[1].tariff == (1234, 0.5)
    assert "read as thousands" in found.warnings[0]


def test_options_settle_what_is_ambiguous(case):
    text = "id;market;min_mw\nШиш;South;1.234".encode("cp1251")
    for mark, mw in (("point", 1.234), ("comma", 1234)):
        found = import_table(text, "t.csv", case, encoding="cp1251", decimal_mark=mark)
        assert (found.case.participants[-1].id, found.case.participants[-1].min_mw) == (
            "Шиш",
            mw,
        )
    with pytest.raises(InvalidCase, match="encoding: unknown encoding"):
        import_table(text, "t.csv", case, encoding="zip")


def test_a_row_changes_only_the_cells_that_it_fills(case):
    found = import_table(b"id,market,min_mw,demand_mw\nfactory,South,3,\n", "t.csv", case)
    assert found.case.participants[1:] == (case.participants[1].model_copy(update={"min_mw": 3}),)


@pytest.mark.parametrize("header", ["time,a.demand_mw", "time,participant,demand_mw"])
def test_local_times_over_the_hour_that_comes_twice(header):
    horizon = {"start": "2027-10-31T01:00:00+02:00", "periods": 4, "time_zone": "Europe/Berlin"}
    case = load_case(
        {
            "name": "autumn",
            "horizon": horizon,
            "markets": [{"id": "M"}],
            "participants": [{"id": "a", "market": "M"}],
        }
    )
    owner = "a," * ("participant" in header)
    rows = [f"31/10/2027 0{hour}:00,{owner}{mw}" for mw, hour in enumerate([1, 2, 2, 3])]
    found = import_table("\n".join([header, *rows]).encode(), "t.csv", case)
    assert found.documents["participants"][0]["demand_mw"] == [0, 1, 2, 3]
    assert "Europe/Berlin" in found.warnings[0]


def edited_workbook(sheet, cell, value):
    book = openpyxl.load_workbook(io.BytesIO(template("xlsx")))
    book[sheet][cell] = value
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("sheet", "cell", "value", "message"),
    [
        ("branches", "D2", "N9", r'row 2, column D \(to_bus\): unknown bus "N9"'),
        ("branches", "B2", datetime.fromisoformat("2027-01-02"), "row 2, column B .*made the date"),
        ("branches", "H2", "=100+50", "row 2, column H .*formula with no saved value"),
        ("branches", "H2", "#DIV/0!", "row 2, column H .*holds the error #DIV/0!"),
        ("generators", "E2", None, 'row 2, column E .*write "none" for no limit'),
        ("cost_points", "E3", 4000, "row 3: the cost is not convex"),
        ("case", "G2", "Mars", r"row 2, column G \(time_zone\): unknown time zone"),
        ("markets", "D3", "profile", 'row 3, column D .*no values for "market:South.load_factor"'),
    ],
)
def test_a_bad_workbook_names_the_cell(sheet, cell, value, message):
    with pytest.raises(InvalidCase, match=f'^sheet "{sheet}", {message}'):
        import_case(edited_workbook(sheet, cell, value), "case.xlsx")


def test_a_formula_counts_as_its_saved_value():
    parts = unzipped(edited_workbook("branches", "H2", "=100+23"))
    name = next(name for name, part in parts.items() if b"<f>100+23" in part)
    before, _, after = parts[name].partition(b"</f>")
    parts[name] = before + b"</f><v>123</v>" + after[after.index(b"</c>") :]
    assert import_case(zipped(parts), "case.xlsx").case.grids["north"].branches[0].limit_mw == 123


def test_a_few_tables_in_a_folder_are_enough(tmp_path):
    files = {
        "Buses.csv": "id,load_mw\n1,0\n2,5\n",
        "branches.csv": "id,from_bus,to_bus,x_pu\nb,1,2,0.1\n",
        "generators.csv": "id,bus,max_mw,cost_linear\ng,1,none,7\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert solve("dispatch", tmp_path).total_cost == pytest.approx(35)
    packed = {f"in/{name}": text for name, text in files.items()} | {"__MACOSX/._Buses.csv": "x"}
    assert '"plan.pdf"' in import_case(zipped(packed | {"plan.pdf": "x"}), "a.zip").warnings[0]
    with pytest.raises(InvalidCase, match='did you mean "tie_lines"'):
        import_case(zipped(packed | {"tie_line.csv": "x"}), "a.zip")


def test_a_value_merged_over_rows_does_not_leave_the_others_at_their_default(case):
    book = openpyxl.Workbook()
    for row in (["Loads"], [], ["id", "market", "demand_mw", "note"], ["a", "South", 5, "new"]):
        book.active.append(row)
    book.active.append(["b", "South"])

    def merged(cells):
        book.active.merge_cells(cells)
        book.save(saved := io.BytesIO())
        return import_table(saved.getvalue(), "t.xlsx", case)

    assert merged("A1:D2").warnings == merged("D4:D5").warnings == []
    with pytest.raises(InvalidCase, match=r"row 5, column C \(demand_mw\): is merged"):
        merged("C4:C5")


@pytest.mark.parametrize("start", ["04.01.2027 00:00-01:00", "2027-01-03 13:00-14:00"])
def test_the_end_of_a_span_is_not_taken_for_an_offset(case, start):
    with pytest.raises(InvalidCase, match=r"row 2, .*looks like a span of time"):
        transaction_at(case, start)


def test_what_an_import_passes_over_is_named(tmp_path):
    (tmp_path / "case.json").write_bytes(template("json"))
    assert import_path(tmp_path).warnings == []
    [warning] = import_path(tmp_path, snapshot=1).warnings
    assert "snapshot option" in warning
    (tmp_path / "Buses.csv").write_text("id\n1\n")
    [warning] = import_path(tmp_path).warnings
    assert "case.json" in warning
    assert "CSV tables" in warning
