"""Appends periods to a stored case, together with their data."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from itertools import filterfalse
from typing import Any

from django.urls import reverse

import tieline_solvers as solvers
from tieline.events.log import Notice
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import (
    CaseRules,
    SeriesKey,
    first_few,
    parse,
    series_problems,
    time_text,
)
from tieline_solvers.model import Horizon, Series

from . import definitions, profiles, reservations, series_rows, snapshots
from .changes import PLAIN, Change, ChangeRequest, capture_for, make_change, validated
from .limits import check_size
from .models import Case, Holder
from .period_schemas import NewPeriods
from .readings import is_reading, lists_as_series
from .series_rows import slot_of
from .snapshots import State, load_definition

_MOST_NAMED = 20
_OR_END = ', or name it under "discontinued"'


def append_periods(case: Case, body: Any, asked: ChangeRequest = PLAIN) -> Case:
    """Reads and checks only the last period and the new ones."""

    def plan() -> Change:
        case.refresh_from_db()
        new = parse(NewPeriods, body)
        longer, added = longer_definition(case, new)
        window = longer.horizon.part(added)
        given = [one.model_copy(update={"start": one.start or window.start}) for one in new.series]
        _refuse(_item_problems(longer, added, given, new.reservations or ()))
        last = capture_for(case, range(case.periods - 1, case.periods))
        has_reading_lists = any(is_reading(one.key) for one in profiles.lists_of(last.document))
        growing, _ = lists_as_series(last.document)
        lists = {one.key for one in profiles.lists_of(growing)}
        _refuse([*_gaps(last, lists, window, given, new), *_base_gaps(case, added, new)])

        # A list profile takes its values itself, unless a series lies over it too.
        overlaid = {one.key for one in last.series}
        series = [one for one in given if one.key not in lists or one.key in overlaid]
        continued = _joined([one for one in given if one.key in lists], window)
        held = new.reservations or ()
        document = dict(profiles.filled(growing, continued)) | {
            "horizon": window,
            "series": tuple(given),
            "outages": tuple(one for one in last.outages if one.periods(window)),
            "reservations": [h.model_copy(update={"period": h.period - added.start}) for h in held],
        }
        own = {"series": range(len(given)), "reservations": range(len(held))}
        after = validated(document, (), own)

        def write(locked: Case) -> None:
            if has_reading_lists:
                _store_readings_as_series(locked)
            definitions.lengthen(locked, added.stop)
            series_rows.add(locked, continued, is_profile=True)
            series_rows.add(locked, series)
            reservations.reserve(locked, Holder.DOCUMENT, {"": reservations.in_blocks(held)})

        event = Notice("periods.appended", {"start": window.start, "end": window.end})
        return Change(last, after, (), write, [event], reverse("case", args=[case.name]))

    return make_change(case, plan, asked)


def _store_readings_as_series(case: Case) -> None:
    whole = snapshots.capture(case)
    document, series = lists_as_series(whole.document)
    definitions.write(case, document, whole)
    series_rows.add(case, series)


def refuse_bare_growth(case: Case, before: State) -> None:
    """A longer horizon alone would drop whatever runs up to the old end."""
    horizon = before.horizon
    names = [
        f"the series for {one.key}"
        for one in before.series
        if one.periods(horizon).stop == horizon.periods and not is_reading(one.key)
    ]
    names += ["the case's own reservations"] * bool(_base_of_last_day(case, horizon))
    if names:
        message = (
            f"cannot grow alone, since {first_few(names, str, 3)} would stop at "
            f"{time_text(horizon.end)}; append the periods with their data, by POST to the case's "
            '"periods" or with "Append periods" in the admin'
        )
        raise InvalidCase([Problem(("horizon", "periods"), message)])


def _refuse(problems: Iterable[Problem]) -> None:
    if found := list(problems):
        raise InvalidCase(found)


def longer_definition(case: Case, new: NewPeriods) -> tuple[solvers.Case, range]:
    """The definition with the new horizon, and the periods that are added."""
    horizon = case.horizon
    added = range(horizon.periods, horizon.period_at(new.end))
    if new.end <= horizon.end:
        _refuse([Problem(("end",), f"must be later than the end of {horizon.text}")])
    reaching = horizon.model_copy(update={"periods": added.stop + 1})
    if fault := reaching.boundary_fault(new.end):
        _refuse([Problem(("end",), fault)])
    try:
        update = {"horizon": parse(Horizon, dict(horizon) | {"periods": added.stop})}
        check_size(longer := load_definition(case.definition_id).model_copy(update=update))
    except InvalidCase as error:
        message = f"makes {added.stop:,} periods, but their number {error.problems[0].message}"
        raise InvalidCase([Problem(("end",), message)]) from None
    return longer, added


def _item_problems(
    longer: solvers.Case, added: range, given: list[Series], held: Sequence[solvers.Reservation]
) -> Iterator[Problem]:
    start = longer.horizon.period_start(added.start)
    yield from series_problems(longer.model_copy(update={"series": tuple(given)}))
    for at, one in enumerate(given):
        if one.start and one.start < start:
            message = (
                f"the {one.key} starts at {time_text(one.start)}, before the new periods, which "
                f'start at {time_text(start)}; change earlier values by PUT to the case\'s "series"'
            )
            yield Problem(("series", at, "start"), message)
    yield from CaseRules(longer).reservation_problems(held, ("reservations",))
    for at, item in enumerate(held):
        if item.period < added.start:
            message = f"must be one of the new periods, {added.start} to {added[-1]}"
            yield Problem(("reservations", at, "period"), message)


def _gaps(
    last: State, lists: set[SeriesKey], window: Horizon, given: list[Series], new: NewPeriods
) -> Iterator[Problem]:
    """Of the list profiles and series that reach the old end."""
    running = {slot_of(one.key): one.key for one in last.series}
    for at, name in enumerate(new.discontinued):
        if name.key in lists or running.pop(slot_of(name.key), None) is None:
            why = "is a list profile" if name.key in lists else "has no series up to the old end"
            yield Problem(("discontinued", at), f"the {name.key} {why}")
    covered = defaultdict(list)
    for at, one in enumerate(given):
        covered[slot_of(one.key)].append(one.periods(window))
        if one.key in lists and None in one.values:
            message = f"the {one.key} is a list profile, which cannot hold null"
            yield Problem(("series", at, "values", one.values.index(None)), message)
    for key in sorted({*lists, *filterfalse(is_reading, running.values())}, key=str):
        if gap := next(series_rows.gaps(range(window.periods), covered[slot_of(key)]), None):
            start, end = map(window.period_text, (gap.start, gap.stop))
            what, other = ("list profile", "") if key in lists else ("series", _OR_END)
            message = (
                f"the {what} for {key} is not continued from {start} to {end}; give its values"
            )
            yield Problem(("series",), message + other)


def _joined(pieces: list[Series], window: Horizon) -> list[Series]:
    """One series for each key. Pieces that overlap are refused later, as any series are."""
    values: dict[SeriesKey, list[Any]] = defaultdict(lambda: [None] * window.periods)
    for one in pieces:
        own = one.periods(window)
        values[one.key][own.start : own.stop] = one.values
    return [Series(**key._asdict(), start=window.start, values=values[key]) for key in values]


def _base_of_last_day(case: Case, horizon: Horizon) -> list[solvers.Reservation]:
    """The case's own reservations, such as the base exchange between areas that were split."""
    first = horizon.period_at(horizon.end - timedelta(days=1))
    rows = reservations.rows_of(case, Holder.DOCUMENT, [""])
    return reservations.listed(rows, range(max(first, 0), horizon.periods))


def _base_gaps(case: Case, added: range, new: NewPeriods) -> Iterator[Problem]:
    """A day is looked at, since an exchange may just be zero in the last period."""
    base = _base_of_last_day(case, case.horizon)
    given = {reservations.place_of(item) for item in new.reservations or ()}
    names = dict.fromkeys(
        f'{item.kind} "{item.element}"' + f' in market "{item.market}"' * bool(item.market)
        for item in base
        if new.reservations is None
        or (
            item.period == added.start - 1
            and any((period, *reservations.place_of(item)[1:]) not in given for period in added)
        )
    )
    if names:
        yield Problem(
            ("reservations",),
            "the case's own reservations, such as a base exchange, are not continued: "
            f"{first_few(list(names), str, _MOST_NAMED)}; give each for every period from "
            f"{added.start} to {added[-1]}, with an mw of 0 where it holds nothing",
        )
