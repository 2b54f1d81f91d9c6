"""Changes a stored case's series."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from django.http import Http404

from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import Document, parse, series_problems, window_periods
from tieline_solvers.model import Horizon, Series

from . import series_rows
from .changes import PLAIN, Change, ChangeRequest, capture_for, make_change, validated
from .models import Case
from .period_schemas import SeriesChanged, SeriesChoice
from .snapshots import State, load_definition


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

        def problems(parsed: _Given, _: object) -> Iterator[Problem]:
            return series_problems(definition.model_copy(update={"series": parsed.series}))

        parsed = parse(_Given, {"series": items}, problems).series
        given = [one.model_copy(update={"start": one.start or case.start}) for one in parsed]
        periods = series_rows.hull(one.periods(case.horizon) for one in given)
        return capture_for(case, periods), given, given

    return _change(case, choose, asked, location)


def remove_series(case: Case, choice: SeriesChoice, asked: ChangeRequest = PLAIN) -> SeriesChanged:
    """The elements have their own values again in those periods."""

    def choose() -> tuple[State, list[Series], list[Series]]:
        state = capture_for(case, window_periods(case.horizon, choice.start, choice.end))
        if not (chosen := [one for one in state.series if choice.matches(one)]):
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

    def plan() -> Change:
        case.refresh_from_db()
        state, cleared, added = choose()
        kept = series_rows.without(state.series, cleared, case.horizon)
        document = dict(state.document) | {"series": (*added, *kept), "reservations": ()}
        after = validated(document, state.document.reservations, {"series": range(len(added))})
        touched = {one.periods(case.horizon) for one in cleared}
        spans[:] = [span := case.horizon.part(series_rows.hull(touched))]

        def write(locked: Case) -> None:
            series_rows.clear(locked, cleared)
            series_rows.add(locked, added)

        event = ("series.changed", {"start": span.start, "end": span.end})
        return Change(state, after, set().union(*touched), write, [event], location)

    revision = make_change(case, plan, asked).revision
    return SeriesChanged(start=spans[0].start, end=spans[0].end, revision=revision)


def with_ends(series: Sequence[Series], horizon: Horizon) -> list[Series]:
    return [
        one.model_copy(update={"end": horizon.period_start(one.periods(horizon).stop)})
        for one in series
    ]
