"""What a program that hosts the solvers needs beyond the public names.

The platform imports `tieline_solvers`, `.model`, `.formats` and this module, and nothing else of
the library. These names ship with the platform and change with it, so they are not public.
"""

from collections.abc import Collection, Iterator, Sequence

from . import curtailment
from .curtailment import Curtailment, Cut
from .errors import Path, suggest
from .examples import example_cases
from .formats.bank import BankStatement, Transfer, read_bank_statement
from .formats.json_document import read_json
from .formats.options import ReadingOptions
from .model import Case, Limit, Reservation
from .model.area_rules import schedule_problems
from .model.areas import synchronous_areas
from .model.backing import unbacked_limits
from .model.case_rules import CaseRules
from .model.columns import rows_of
from .model.fields import (
    ALSO_AS_TEXT,
    Document,
    Flag,
    Floats,
    Id,
    Ints,
    Name,
    Number,
    Positive,
    Time,
    Whole,
)
from .model.grid_rules import grid_problems
from .model.horizon import time_text
from .model.listing import first_few
from .model.messages import model_in
from .model.money import money_text
from .model.parsing import parse, parse_case
from .model.positions import ENERGY_KINDS, stage_of
from .model.reservation import MW_DECIMALS, SMALLEST_BOOKING_MW
from .model.series import CASE_TABLES, PROFILES, OutageKind, SeriesKey, SeriesKind, element_text
from .model.series_rules import outage_problems, series_problems
from .model.window import overlap, window_periods
from .network import valuation
from .network.diagnosis import describe as describe_limits
from .network.overbooking import overbooked, undispatchable
from .network.parts import market_part
from .network.state import grid_states
from .network.trade_flows import trade_flows_mw
from .network.valuation import Saving
from .plugin import Run
from .registry import AnySolver, registry
from .results.csv_text import csv_columns, csv_text
from .results.parts import result_text
from .results.periods import shift_periods
from .results.stored import ResultWriter, StoredResult
from .rounding import in_minor_units, misrounded
from .solving import prepare, run_solver
from .tables import LazyRows, shared_tables, tables_of

__all__ = [  # noqa: RUF022
    # Finding and running a plugin.
    "AnySolver",
    "registry",
    "prepare",
    "rows_of",
    "run_solver",
    # Whether a case can carry its bookings.
    "overbooked_limits",
    "undispatchable_periods",
    "synchronous_areas",
    "curtail",
    "Curtailment",
    "Cut",
    "unbacked_limits",
    "describe_limits",
    "MW_DECIMALS",
    "SMALLEST_BOOKING_MW",
    # Parsing and checking documents.
    "read_json",
    "parse",
    "parse_case",
    "CaseRules",
    "grid_problems",
    "model_in",
    "suggest",
    "Path",
    "first_few",
    # Series, outages and windows.
    "CASE_TABLES",
    "PROFILES",
    "SeriesKey",
    "SeriesKind",
    "OutageKind",
    "element_text",
    "series_problems",
    "outage_problems",
    "schedule_problems",
    "overlap",
    "window_periods",
    # The base and the field types of a document.
    "ALSO_AS_TEXT",
    "Document",
    "Flag",
    "Floats",
    "Id",
    "Ints",
    "Name",
    "Number",
    "Positive",
    "Time",
    "Whole",
    # Bank statements.
    "read_bank_statement",
    "ReadingOptions",
    "BankStatement",
    "Transfer",
    # Money in minor units.
    "savings",
    "Saving",
    "stage_of",
    "ENERGY_KINDS",
    "grid_loads_mw",
    "in_minor_units",
    "misrounded",
    "money_text",
    # Keeping a result in parts, and reading it by time or by table.
    "ResultWriter",
    "StoredResult",
    "result_text",
    "csv_columns",
    "csv_text",
    "shift_periods",
    # Showing cases and results.
    "LazyRows",
    "example_cases",
    "shared_tables",
    "tables_of",
    "time_text",
    "trade_flows_mw",
]


def overbooked_limits(case: Case) -> list[Limit]:
    """The limits that the case's reservations break. It solves, so hold no lock meanwhile."""
    return overbooked(case, Run())


def undispatchable_periods(case: Case, markets: Collection[str]) -> set[tuple[str, int]]:
    """The synchronous areas of some markets, with each period that has no dispatch. It solves."""
    return undispatchable(case, markets, Run())


def curtail(case: Case, ranked: Sequence[str]) -> Curtailment:
    """The cuts that make the bookings fit. `ranked` starts with the transaction most to be kept."""
    return curtailment.curtail(case, ranked, Run())


def savings(case: Case, released: Sequence[Reservation]) -> dict[int, Saving | None]:
    """What it saves in each period to release a part of one transaction's reservations."""
    return valuation.savings(case, released, Run())


def grid_loads_mw(case: Case) -> Iterator[tuple[str, int, dict[str, tuple[float, float]]]]:
    """For each market and period: by bus, its demand and the load in it that trades can cover."""
    for area in synchronous_areas(case):
        for period, state in enumerate(grid_states(case, area)):
            for market in area.market_ids:
                buses, inputs = market_part(state.network, market).buses, state.inputs
                own = (mw[buses.at].tolist() for mw in (inputs.demand_mw, inputs.load_mw))
                yield market, period, dict(zip(buses.ids, zip(*own, strict=True), strict=True))
