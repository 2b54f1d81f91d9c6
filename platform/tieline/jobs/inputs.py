"""A job's stored input: which periods it holds, and whether the case still agrees with it."""

from typing import Any, NamedTuple

import numpy as np

from tieline.cases import snapshots
from tieline.cases.models import Case
from tieline.cases.positions import GRID_LOAD, IMBALANCE, PARTICIPANT_DEMAND
from tieline.cases.snapshots import State
from tieline_solvers import model
from tieline_solvers.host import AnySolver

from .models import Job

COLUMNS = (
    *("case_revision", "definition_id", "bookings_id", "series_id"),
    *("first_period", "start", "end"),
)
_METERING = ("metered_mw", "imbalance_price")
_TRADING_LIMITS = ("credit_limit", "max_open_mw")


def delivery_of(plugin: AnySolver) -> str | None:
    """What its jobs settle; None if they cannot be settled."""
    is_billable = plugin.can_be_settled and not plugin.routes_transactions
    return (plugin.delivery or plugin.name) if is_billable else None


def input_for(plugin: AnySolver, case: Case, periods: range | None) -> State:
    """The case as a job of this plugin gets it."""
    replay = plugin.routes_transactions
    return snapshots.capture(case, periods=periods, replay=replay, delivery=delivery_of(plugin))


class PackedInput(NamedTuple):
    """A state, ready to be stored."""

    columns: dict[str, Any]
    snapshots: list[tuple[str, bytes]]

    def store(self) -> dict[str, Any]:
        """Stores the snapshots, and gives the job's columns."""
        for digest, content in self.snapshots:
            snapshots.store_packed(digest, content)
        return self.columns


def packed_input(state: State) -> PackedInput:
    window = state.horizon.part(state.periods)
    bookings, series = state.packed_bookings(), state.packed_series()
    stored = (state.revision, state.definition, bookings[0], series[0] if series else None)
    values = (*stored, state.periods.start, window.start, window.end)
    parts = [bookings, series] if series else [bookings]
    return PackedInput(dict(zip(COLUMNS, values, strict=True)), parts)


def stored_input(state: State) -> dict[str, Any]:
    """Stores a state, and gives the job's columns for it."""
    return packed_input(state).store()


def periods_of(job: Job) -> range:
    """By the case's numbers. The job must have its input."""
    return snapshots.load_definition(str(job.definition_id)).horizon.span(job.start, job.end)


def what_changed(solved: State, now: State, delivery: str | None = None) -> str | None:
    """What differs in the periods of `now`, which lie among those of `solved`.

    With a `delivery`, only what a settlement of that can rest on counts.
    """
    if (solved.horizon.start, solved.horizon.period_minutes) != (
        now.horizon.start,
        now.horizon.period_minutes,
    ):
        return "definition has"
    window = now.document.horizon
    cases = solved.document.window(window.start, window.end), now.document
    old, new = map(dict, cases)
    for case, document in zip(cases, (old, new), strict=True):
        document["readings"] = _readings(case) if delivery == IMBALANCE else {}
        if delivery in (PARTICIPANT_DEMAND, GRID_LOAD, IMBALANCE):
            _drop_what_is_unread(document)
        # An outage may have changed outside these periods.
        out = document["outages"]
        document["outages"] = {
            (o.kind, o.market, o.element, p) for o in out for p in o.periods(window)
        }
        document["series"] = [(one.key, one.start, one.values) for one in document["series"]]
    names = {"reservations": "bookings have", "series": "series have", "outages": "outages have"}
    names |= dict.fromkeys(("positions", "takings"), "bookings have") | {"readings": "series have"}
    changed = (names.get(key, "definition has") for key in (*names, *old) if old[key] != new[key])
    return next(changed, None)


def _readings(case: model.Case) -> dict[tuple[str, str], list[float | None]]:
    """By value, because appending periods turns a list of readings into a series."""
    given = [("participant", party.id, "metered_mw") for party in case.participants]
    given += [("market", market.id, "imbalance_price") for market in case.markets]
    values = {key[:2]: case.values(*key) for key in given}
    return {
        key: [None if np.isnan(value) else value for value in row.tolist()]
        for key, row in values.items()
        if not np.isnan(row).all()
    }


def _drop_what_is_unread(document: dict[str, Any]) -> None:
    """Meter readings, a credit limit or a new trader do not outdate what was dispatched."""
    blank = dict.fromkeys((*_METERING, *_TRADING_LIMITS))
    document["description"] = document["rules"] = None
    document["series"] = [one for one in document["series"] if one.field not in blank]
    named = {one.element for one in document["series"] if one.kind == "participant"}
    named |= {one.participant for one in document["positions"]}
    named |= {name for kind, name in document["readings"] if kind == "participant"}
    document["markets"] = [dict(market) | blank for market in document["markets"]]
    parties = (dict(party) | blank for party in document["participants"])
    stakes = ("generator", "owns_load", "storage")
    document["participants"] = [
        party
        for party in parties
        if party["id"] in named
        or any(party[key] for key in stakes)
        or any(np.any(party[key]) for key in ("demand_mw", "capacity_mw"))
    ]
