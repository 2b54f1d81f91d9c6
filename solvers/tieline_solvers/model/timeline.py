"""A case's series and outages, period by period."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import suggest
from .caching import once_per_object
from .fields import Floats, per_period
from .series import CASE_TABLES, GRID_TABLES, LIMITS, PROFILES, SERIES_FIELDS, Series, SeriesKey

if TYPE_CHECKING:
    from .case import Case
    from .grid import Grid

OutagesNow = frozenset[tuple[str, str | None, str]]
"""Kind, market and id of each element that is out."""


@once_per_object
def _grid_elements(grid: "Grid") -> dict[str, dict[str, Any]]:
    # Of two with one id the first counts, so that the duplicate is the only complaint.
    return {
        kind: {one.id: one for one in reversed(getattr(grid, table))}
        for kind, table in GRID_TABLES.items()
    }


@once_per_object
def _case_elements(case: "Case") -> dict[str, dict[str, Any]]:
    return {
        kind: {one.id: one for one in reversed(getattr(case, table))}
        for kind, table in CASE_TABLES.items()
    }


def elements_of(case: "Case", kind: str, market: str | None = None) -> dict[str, Any]:
    """By id. Those of a grid need their market."""
    if kind in CASE_TABLES:
        return _case_elements(case)[kind]
    owner = _case_elements(case)["market"].get(market or "")
    grid = owner and case.grid_of(owner)
    return _grid_elements(grid)[kind] if grid else {}


@once_per_object
def series_by_key(case: "Case") -> dict[SeriesKey, list[Series]]:
    found = defaultdict(list)
    for series in case.series:
        found[series.key].append(series)
    return dict(found)


def series_values(case: "Case", key: SeriesKey) -> Floats:
    """NaN where no series gives a value, and infinite for no limit."""
    values = np.full(case.horizon.periods, np.nan)
    for series in series_by_key(case).get(key, ()):
        periods, given = series.periods(case.horizon), np.array(series.values, dtype=float)
        values[periods.start : periods.stop] = np.where(np.isnan(given), np.inf, given)
    return values


def values_of(case: "Case", key: SeriesKey) -> Floats:
    """The series' values, and the element's own outside them."""
    fields = [field for field in SERIES_FIELDS.get(key.kind, ()) if field != "cost"]
    if key.field not in fields:
        raise KeyError(f"there are no numbers for the {key}{suggest(key.field, fields)}")
    given = series_values(case, key)
    return np.where(np.isnan(given), _own_values(case, key), given)


def _own_values(case: "Case", key: SeriesKey) -> Floats:
    element, periods = elements_of(case, key.kind, key.market)[key.element], case.horizon.periods
    if key.field == "cost_linear":
        return np.full(periods, element.cost.linear if element.cost else 0.0)
    own = getattr(element, key.field)
    if own == "same":
        return values_of(case, key._replace(field="capacity_mw"))
    if own is None and ((key.kind, key.field) not in LIMITS or key.field == "emergency_limit_mw"):
        return np.full(periods, np.nan)
    if key.kind == "bus":
        return float(own) * values_of(
            case, SeriesKey("market", None, key.market or "", "load_factor")
        )
    return per_period(own, periods)


def outages_by_period(case: "Case") -> list[OutagesNow]:
    """Periods with the same elements out share one set."""
    spans = [
        (outage.periods(case.horizon), (outage.kind, outage.market, outage.element))
        for outage in case.outages
    ]
    edges = {0, case.horizon.periods, *(edge for s, _ in spans for edge in (s.start, s.stop))}
    found: list[OutagesNow] = []
    for edge in sorted(edges)[1:]:
        out = frozenset(element for span, element in spans if len(found) in span)
        found += [out] * (edge - len(found))
    return found


@once_per_object
def _folded(case: "Case") -> "Case | None":
    keys = [key for key in series_by_key(case) if key.field in PROFILES.get(key.kind, ())]
    profiles = {key: values_of(case, key) for key in keys}
    for outage in case.outages:
        if outage.kind == "tie_line":
            periods = outage.periods(case.horizon)
            both = [
                SeriesKey("tie_line", None, outage.element, f) for f in PROFILES["tie_line"][:2]
            ]
            for key in both:
                if key not in profiles:
                    profiles[key] = values_of(case, key)
                profiles[key][periods.start : periods.stop] = 0
    changes: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for key, values in profiles.items():
        if (profile := tuple(values.tolist())) != getattr(
            elements_of(case, key.kind)[key.element], key.field
        ):
            changes[key.kind, key.element][key.field] = profile
    if not changes and not keys:
        return None
    parts: dict[str, Any] = {
        table: tuple(
            one.model_copy(update=changes[kind, one.id]) if (kind, one.id) in changes else one
            for one in getattr(case, table)
        )
        for kind, table in CASE_TABLES.items()
    }
    parts["series"] = tuple(series for series in case.series if series.key not in profiles)
    return case.model_copy(update=parts)


def with_folded_profiles(case: "Case") -> "Case":
    """The case as solvers get it: profiles hold their series, and a tie line that is out holds 0.

    A profile then has infinity where there is no limit, and NaN where a price is not given.
    """
    return (_folded(case) or case) if case.series or case.outages else case
