"""Checks that a case's rows of series fit together."""

from collections.abc import Iterator

from tieline_solvers.host import PROFILES, SeriesKey

from .models import PARTS, Case, SeriesRow
from .profiles import KINDS
from .series_rows import PERIODS_PER_ROW, key_of, slot_of
from .snapshots import load_definition


def series_mismatches(case: Case) -> Iterator[str]:
    definition = load_definition(case.definition_id)
    listed = {
        SeriesKey(KINDS[table], None, part.id, field): 0
        for table in PARTS
        for part in getattr(definition, table)
        for field in PROFILES[KINDS[table]]
        if getattr(part, field) == ()
    }
    reached: dict[tuple[bool, SeriesKey], int] = {}
    for row in SeriesRow.objects.filter(case=case).order_by("first").iterator():
        key, last = key_of(row), row.stop - 1
        if (
            len(row.values) != len(row.periods)
            or row.first < reached.get((row.is_profile, slot_of(key)), 0)
            or row.first // PERIODS_PER_ROW != last // PERIODS_PER_ROW
            or last >= case.periods
            or (row.is_profile and key not in listed)
        ):
            yield f"the {key}: its values for periods {row.first} to {last} do not fit"
        elif row.is_profile:
            listed[key] += len(row.values)
        reached[row.is_profile, slot_of(key)] = row.stop
    for key, count in listed.items():
        if count != case.periods:
            yield f"the {key}: its list has {count} values for {case.periods} periods"
