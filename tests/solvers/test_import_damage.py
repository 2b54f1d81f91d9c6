"""Damaged and oversized files end in a clear error, or in a case that passed every check."""

import json
import random
import re
import struct
import zipfile

import pytest

from tests.solvers.import_samples import (
    NAMES,
    TRIANGLE,
    mat_file,
    triangle_fields,
    unzipped,
    zipped,
)
from tieline_solvers import InvalidCase
from tieline_solvers.formats import archive, import_case, import_table, template
from tieline_solvers.formats.matpower import mat_file as mat_reader

pytestmark = pytest.mark.filterwarnings("error")

WORDS = (
    b"0 -1 1e999 1e308 1e-320 NaN inf -inf null true none profile [] {} [[1]] x 1,5 1.234".split()
)
WORDS += [b"", b'""', b'"a"', b"9" * 400, b"0001-01-01", b"31/02/2027", b"\xff", b"\0", b"\n"]
WORDS += [bytes([mark]) for mark in b"\"'()[]{};,:=%<&"]
TOKEN = re.compile(rb"[\w.+-]+")


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([1, 4, 30])
        tokens = list(TOKEN.finditer(content)) or [re.match(b"", content)]
        token, other = rng.choice(tokens), rng.choice(tokens)
        content = rng.choice(
            [
                content[:start],
                content[:start] + content[end:],
                content[:end] + content[start:],
                content[:start] + rng.randbytes(1) + content[start + 1 :],
                content[:start] + b"\xff\xff\xff\x7f" + content[start + 4 :],
                content[: token.start()] + other[0] + content[token.end() :],
                *(
                    content[: token.start()] + w + content[token.end() :]
                    for w in rng.sample(WORDS, 4)
                ),
            ]
        )
    return content


def whole(content):
    return lambda rng: damaged(content, rng)


def one_member(files, pack=zipped):
    def make(rng):
        name = rng.choice(sorted(files))
        return pack(files | {name: damaged(files[name], rng)})

    return make


def frame(**columns):
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    table = {"columns": list(columns), "index": list(range(len(rows))), "data": rows}
    return json.dumps(table).encode()


def as_pandapower(tables):
    fields = {k: {"_class": "DataFrame", "_object": v.decode("latin-1")} for k, v in tables.items()}
    return json.dumps({"_class": "pandapowerNet", "_object": fields | {"sn_mva": 1}}).encode()


def one_row(**values):
    return frame(**{key: [value] for key, value in values.items()})


PANDAPOWER = {
    "bus": frame(vn_kv=[110, 20, 20], zone=[1, 2, 2], geo=[None, '{"coordinates": [1, 2]}', None]),
    "ext_grid": one_row(bus=0, max_p_mw=50),
    "load": one_row(bus=2, p_mw=5, scaling=1),
    "shunt": one_row(bus=2, step=1, step_dependency_table=True, id_characteristic_table=0),
    "shunt_characteristic_table": one_row(id_characteristic=0, step=1, q_mvar=1),
    "xward": one_row(bus=2, ps_mw=1, qs_mvar=0, pz_mw=0, qz_mvar=0, r_ohm=1, x_ohm=2, vm_pu=1),
    "switch": one_row(bus=1, element=2, et="b", closed=True, z_ohm=1),
    "line": one_row(from_bus=1, to_bus=2, length_km=2, r_ohm_per_km=0.1, x_ohm_per_km=0.3),
    "trafo": one_row(
        hv_bus=0, lv_bus=1, sn_mva=40, vn_hv_kv=110, vn_lv_kv=20, vk_percent=12, vkr_percent=1,
        tap_side="hv", tap_pos=1, tap_neutral=0, tap_step_percent=2, i0_percent=0.1,
    ),
    "pwl_cost": one_row(et="ext_grid", element=0, points=[[0, 10, 5], [10, 50, 6]]),
}  # fmt: skip
PYPSA = {
    "network.csv": b"name,pypsa_version\nn,1.0.0\n",
    "snapshots.csv": b",snapshot,objective\n0,2027-01-04 00:00:00,1\n1,2027-01-04 01:00:00,1\n",
    "buses.csv": b"name,v_nom,x,y\na,380,1,2\nb,380,2,3\n",
    "lines.csv": b"name,bus0,bus1,x,s_nom,type,length\nl,a,b,10,100,,\nm,a,b,,9,own,5\n",
    "transformers.csv": b"name,bus0,bus1,x,s_nom,tap_ratio\nt,a,b,0.1,100,1\n",
    "links.csv": b"name,bus0,bus1,p_nom,efficiency,p_min_pu\nk,a,b,5,0.9,-1\n",
    "generators.csv": b"name,bus,p_nom,marginal_cost,sign\ng,a,100,3,1\n",
    "generators-p_max_pu.csv": b",g\n0,0.5\n1,0.5\n",
    "generators-marginal_cost-pw.csv": b"name,g,g\nattribute,p_pu,marginal_cost\n0,0,1\n1,1,2\n",
    "line_types.csv": b"name,x_per_length\nown,0.3\n",
    "loads.csv": b"name,bus,p_set\nd,b,0\ne,a,4\n",
    "loads-p_set.csv": b",d\n0,1.5\n1,2\n",
}
SCRIPT = TRIANGLE + NAMES + "define_constants;\nif 1, mpc.bus(2:end, [PD QD]) = sqrt(4)^2; end\n"
SCRIPT += "clear PD; mpc.branch(4, :) = []; mpc = toggle_dcline(mpc, 'off');\n"
TABLES = {name: text for name, text in unzipped(template("zip")).items() if name != "help.csv"}
WORKBOOK = unzipped(template("xlsx"))
WORKBOOK[max(WORKBOOK, key=lambda name: len(WORKBOOK[name]))] = b"<worksheet/>"
MAT = {"mpc": triangle_fields()}
CASES = {
    "script.m": (whole(SCRIPT.encode()), 500),
    "plain.mat": (whole(mat_file(MAT)), 500),
    "compressed.mat": (whole(mat_file(MAT, do_compression=True)), 150),
    "case.json": (whole(template("json")), 300),
    "pandapower.json": (whole(as_pandapower(PANDAPOWER)), 150),
    "pandapower-table.json": (one_member(PANDAPOWER, as_pandapower), 400),
    "pypsa.zip": (one_member(PYPSA), 150),
    "archive.zip": (whole(zipped(TABLES)), 150),
    "tables.zip": (one_member(TABLES), 100),
    "parts.xlsx": (one_member(WORKBOOK), 30),
}
SINGLE_TABLES = {
    "participants": TABLES["participants.csv"].replace(b"profile", b"1.5"),
    "transactions": b"seller;buyer;mw;start\nplant;factory;1,5;04.01.2027 01:00\n",
    "wide": TABLES["profiles.csv"],
    "long": b"time,market,tariff\n4 Jan 2027 0:00,South,1\n4 Jan 2027 1:00 AM,South,2\n",
}


def assert_only_clear_errors(read, make, rounds):
    refused = 0
    for seed in range(rounds):
        try:
            read(make(random.Random(seed)))
        except InvalidCase as error:
            refused += 1
            if not (
                error.problems and all(p.message and str(p).isprintable() for p in error.problems)
            ):
                pytest.fail(f"seed {seed} gave an unreadable problem")
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    # Some damage is harmless, which shows that the sample itself is sound.
    assert rounds / 4 < refused < rounds


@pytest.mark.parametrize("name", CASES)
def test_damaged_cases(name):
    assert_only_clear_errors(lambda content: import_case(content, name), *CASES[name])


@pytest.mark.parametrize("name", SINGLE_TABLES)
def test_damaged_tables(name):
    case = import_case(template("json"), "case.json").case
    read = lambda content: import_table(content, "table.csv", case)  # noqa: E731
    assert_only_clear_errors(read, whole(SINGLE_TABLES[name]), 250)


def nested(depth):
    return {"inner": nested(depth - 1)} if depth else 1.0


def with_sheet(xml):
    return zipped(WORKBOOK | {"xl/worksheets/sheet3.xml": xml})


def with_declared_size(content, size):
    at = content.index(b"PK\x01\x02") + 24
    return content[:at] + struct.pack("<I", size) + content[at + 4 :]


SHEET = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
FAR_ROW = f'{SHEET}<sheetData><row r="99999999999"/></sheetData></worksheet>'
TWO_MEBIBYTES = b"0" * 2**21


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.zip", lambda: zipped({"buses.csv": TWO_MEBIBYTES}), "unpacks to more than"),
        ("a.xlsx", lambda: with_sheet(TWO_MEBIBYTES), "unpacks to more than"),
        ("a.mat", lambda: mat_file({"a": "0" * 2**21}, do_compression=True), "unpacks to more"),
        ("a.zip", lambda: with_declared_size(zipped({"a.csv": TWO_MEBIBYTES}), 9), "is damaged"),
        ("a.zip", lambda: zipped({"a.csv": "1"}, zipfile.ZIP_BZIP2), "compression other than"),
        ("a.zip", lambda: zipped({f"{n}.csv": "" for n in range(1001)}), "limit of 1000 files"),
        ("a.zip", lambda: zipped({"b.zip": zipped(TABLES)}), "packed itself"),
        ("a.zip", lambda: zipped({"d/" * 40 + "buses.csv": ""}), "nests deeper"),
        ("a.mat", lambda: mat_file({"a": nested(40)}), "nests deeper"),
        ("a.xlsx", lambda: with_sheet("<a>" * 40 + "</a>" * 40), "nests deeper"),
        ("a.xlsx", lambda: with_sheet('<!DOCTYPE a [<!ENTITY b "c">]><a/>'), "document type"),
        ("a.xlsx", lambda: with_sheet(FAR_ROW), "1,048,576 rows"),
    ],
)
def test_limits(monkeypatch, name, make, message):
    for reader in (archive, mat_reader):
        monkeypatch.setattr(reader, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(InvalidCase, match=message):
        import_case(make(), name)
