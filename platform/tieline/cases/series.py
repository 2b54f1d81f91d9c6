"""Changes a stored case's series."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from django.http import Http404

from tieline.api.curtailing import CurtailmentInfo
from tieline.api.problems import Forbidden
from tieline.api.rules import Role
from tieline.events.log import Notice
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import Document, parse, series_problems, window_periods
from tieline_solvers.model import Horizon, Series

from . import bidding, deratings, gates, series_rows, snapshots
from .changes import PLAIN, Change, ChangeRequest, capture_for, make_change, validated
from .guards import bears_on_grid
from .locking import CaseChanged
from .models import Case
from .period_schemas import SeriesChanged, SeriesChoice
from .refusals import told_to
from .snapshots import State, load_definition
from .suppliers import Supplier, audience


class _Given(Document):
    series: tuple[Series, ...]


def put_series(
    case: Case, items: Any, asked: ChangeRequest = PLAIN, location: str = ""
) -> SeriesChanged:
    """Replaces the values of the periods that a list of series covers: all of them, or none.

    Problems have paths that start at `series`.
    """
    if items == []:
        raise InvalidCase([Problem(("series",), "must hold at least one series")])

    def choose() -> tuple[State, list[Series], list[Series]]:
        definition = load_definition(case.definition_id)
        if not asked.scope.is_operator:
            # First, since the other checks would tell it which elements exist.
            keys = (one.key for one in parse(_Given, {"series": items}).series)
            Supplier(asked.scope, case).require_series(keys)

        def problems(parsed: _Given, _: object) -> Iterator[Problem]:
            return series_problems(definition.model_copy(update={"series": parsed.series}))

        parsed = parse(_Given, {"series": items}, problems).series
        given = [one.model_copy(update={"start": one.start or case.start}) for one in parsed]
        periods = series_rows.hull(one.periods(case.horizon) for one in given)
        return capture_for(case, periods), given, given

    return _change(case, choose, asked, location)


def remove_series(case: Case, choice: SeriesChoice, asked: ChangeRequest = PLAIN) -> SeriesChanged:
    """The elements have their own values again in those periods.

    What the choice leaves open stands for all that the caller may send.
    """

    def choose() -> tuple[State, list[Series], list[Series]]:
        state = capture_for(case, window_periods(case.horizon, choice.start, choice.end))
        supplier = Supplier(asked.scope, case)
        seen = [one for one in state.series if choice.matches(one) and supplier.owns(one.key[:3])]
        if not (chosen := [one for one in seen if supplier.may_send(one.key)]):
            supplier.require_series(one.key for one in seen)
            raise Http404("No stored series has such values.")
        return state, chosen, []

    return _change(case, choose, asked)


def _change(
    case: Case,
    choose: Callable[[], tuple[State, list[Series], list[Series]]],
    asked: ChangeRequest,
    location: str = "",
) -> SeriesChanged:
    """`choose` gives the state, the series whose periods are cleared, and those that are added."""
    spans: list[Horizon] = []
    scope, is_bid = asked.scope, asked.scope.role == Role.TRADER
    if is_bid and asked.consent.accepts(CurtailmentInfo(cuts=[], limits=[], warnings=[])):
        raise Forbidden("A trader's key may not curtail.")

    def plan() -> Change:
        case.refresh_from_db()
        state, cleared, added = choose()
        touched = series_rows.hull(one.periods(case.horizon) for one in cleared)
        if is_bid:
            gates.require_open(case, touched.start)
            bidding.refuse_unbuilt(state.document, added)
        kept = series_rows.without(state.series, cleared, case.horizon)
        document = dict(state.document) | {"series": (*added, *kept), "reservations": ()}
        after = validated(document, state.document.reservations, {"series": range(len(added))})
        spans[:] = [span := case.horizon.part(touched)]
        if is_bid:
            deratings.refuse_lifting(case, state.document, after, cleared)
            bidding.refuse_unbacked(scope, state.document, after, state.periods.start)
            bidding.refuse_undispatchable(state.document, after, cleared)

        def write(locked: Case) -> None:
            if is_bid:
                # The checks take time, and a booking may have come in since.
                gates.require_open(locked, touched.start)
                now = snapshots.capture(locked, periods=state.periods)
                if (now.reservations, now.positions) != (state.reservations, state.positions):
                    raise CaseChanged
            else:
                deratings.record(locked, cleared, added)
            series_rows.clear(locked, cleared)
            series_rows.add(locked, added)

        told = audience(case, (one.key[:3] for one in cleared))
        event = Notice("series.changed", {"start": span.start, "end": span.end}, *told)
        at_risk = {one.periods(case.horizon) for one in cleared if bears_on_grid(one.key)}
        return Change(state, after, set().union(*at_risk), write, [event], location)

    with told_to(scope, case, asked.consent):
        revision = make_change(case, plan, asked).revision
    return SeriesChanged(start=spans[0].start, end=spans[0].end, revision=revision)


def with_ends(series: Sequence[Series], horizon: Horizon) -> list[Series]:
    return [
        one.model_copy(update={"end": horizon.period_start(one.periods(horizon).stop)})
        for one in series
    ]
