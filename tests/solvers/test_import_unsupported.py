"""A file that no reader takes gets one message, which says what it is."""

import json

import pytest

from tieline_solvers import InvalidCase
from tieline_solvers.formats import import_case, write_xlsx

FRAME = {"_class": "DataFrame", "_object": "{}"}
OLD = {"_class": "pandapowerNet", "_object": {"bus": FRAME, "version": "1.6.1"}}


@pytest.mark.parametrize(
    ("name", "document", "message"),
    [
        ("net.H5", 1, "HDF5.*export_to_netcdf"),
        ("net.p", 1, "pickle.*to_json"),
        ("net.xls", 1, "save it as .xlsx"),
        ("net.m.gz", 1, "unpack it"),
        ("net.json", OLD, "pandapower 1.6.1, which counted in kW"),
        ("net.json", {"bus": FRAME}, "from_json"),
        ("net.json", {"per_unit": True, "bus": {}, "gen": {}}, "PowerModels"),
        ("net.json", {"format": "tieline-case/2", "a": 1, "b": 2}, "upgrade Tieline"),
    ],
)
def test_one_message(name, document, message):
    with pytest.raises(InvalidCase, match=message) as refusal:
        import_case(json.dumps(document).encode(), name)
    assert len(refusal.value.problems) == 1


def test_a_pandapower_workbook():
    with pytest.raises(InvalidCase, match=r"pandapower workbook.*to_json"):
        import_case(write_xlsx({"bus": [["vn_kv"], [1]], "parameters": [["f_hz"]]}), "net.xlsx")
