"""A case as a file that reads back the same, and a template to fill in."""

from typing import Any, Literal, get_args

from ..model import Case
from ..model.parsing import parse_case
from .limits import refuse
from .tabular.export import Tables, as_xlsx, as_zip, case_tables, help_table

Form = Literal["json", "xlsx", "zip"]
FORMS: tuple[Form, ...] = get_args(Form)

_EXAMPLE: dict[str, Any] = {
    "name": "my-case",
    "description": "Replace the rows of each table with your own.",
    "currency": "EUR",
    "horizon": {"start": "2027-01-04T00:00:00Z", "periods": 2},
    "grids": {
        "north": {
            "buses": [{"id": "N1", "reference": True}, {"id": "N2", "load_mw": 80}],
            "branches": [
                {"id": "N1-N2", "from_bus": "N1", "to_bus": "N2", "x_pu": 0.1, "limit_mw": 150}
            ],
            "generators": [
                {"id": "G1", "bus": "N1", "max_mw": 200, "cost": {"linear": 30}},
                {
                    "id": "G2",
                    "bus": "N2",
                    "max_mw": 100,
                    "cost": {"points": [[0, 0], [50, 2000], [100, 4500]]},
                },
            ],
        }
    },
    "markets": [
        {"id": "North", "grid": "north", "wheeling_fee": 1, "load_factor": [1, 1.25]},
        {"id": "South", "wheeling_fee": 1.5},
    ],
    "tie_lines": [
        {
            "id": "North-South",
            "from_market": "North",
            "from_bus": "N2",
            "to_market": "South",
            "capacity_mw": 60,
        }
    ],
    "participants": [
        {
            "id": "plant",
            "market": "North",
            "generator": "G1",
            "capacity_mw": 200,
            "cost": {"linear": 30},
        },
        {"id": "factory", "market": "South", "demand_mw": [20, 35]},
    ],
    "transactions": [{"id": "t1", "seller": "plant", "buyer": "factory", "mw": 20}],
    "series": [
        {
            "kind": "generator",
            "market": "North",
            "element": "G1",
            "field": "max_mw",
            "values": [200, 180],
        }
    ],
    "outages": [
        {
            "id": "repair",
            "kind": "generator",
            "market": "North",
            "element": "G2",
            "end": "2027-01-04T01:00:00Z",
        }
    ],
}


def export_case(case: Case, form: str) -> bytes:
    """The case as "json", as an "xlsx" workbook, or as a "zip" of CSV tables."""
    return _written(case, form, {})


def template(form: str) -> bytes:
    """A small case to overwrite. The tabular forms add a table that explains each column."""
    return _written(parse_case(_EXAMPLE), form, {"help": help_table()})


def _written(case: Case, form: str, further: Tables) -> bytes:
    if form not in FORMS:
        refuse("form", f'must be one of {", ".join(FORMS)} (got "{form[:40]}")')
    if form == "json":
        return case.model_dump_json(indent=1).encode() + b"\n"
    tables = case_tables(case) | further
    return as_xlsx(tables) if form == "xlsx" else as_zip(tables)
