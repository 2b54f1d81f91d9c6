"""Checks the rules Once and Neutral, in the periods whose settlements are all current.

An entry can match its result and still be wrong. So this holds the ledger to what was made, drawn
and metered. Solvers bill by reservations; this goes by positions.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from tieline.cases.models import Case
from tieline.cases.positions import GRID_LOAD, IMBALANCE, PARTICIPANT_DEMAND
from tieline_solvers.host import time_text

from ..models import Settlement
from . import rules
from .standing import delivery_name, runs, standing_of

_CHECKS = {
    PARTICIPANT_DEMAND: [rules.demand_once],
    GRID_LOAD: [rules.dispatch_once, rules.sales_passed_on, rules.fees_and_rent],
    IMBALANCE: [rules.meters_once, rules.imbalance_passed_on],
}
_BUILT_IN = {"scheduling", "trading", "assignment", "dispatch", "congestion", "imbalance"}


class Finding(NamedTuple):
    text: str
    is_note: bool
    """A note is no mismatch: it tells of what these rules were not made for."""


def rule_findings(case: Case, first_release: Collection[int]) -> Iterator[Finding]:
    """`first_release` gives the periods that still have bookings of that release."""
    standing: dict[Settlement, set[int]] = defaultdict(set)
    unchecked: set[int] = set()
    excused = dict.fromkeys(first_release, "the first release booked there")
    parts = Settlement.objects.filter(job__case=case).select_related("job__case").order_by("pk")
    for part in parts:
        for periods, changed in standing_of(part):
            standing[part].update(periods)
            if part.job.solver not in _BUILT_IN:
                excused |= dict.fromkeys(periods, f'the plugin "{part.job.solver}" settled there')
            if part.start is None:
                why = "the first release posted it by its own rules, and it stays as it is"
            elif changed:
                why = f"it is outdated, because the case's {changed} changed"
            else:
                continue
            unchecked.update(periods)
            window = case.horizon.part(periods)
            when = f"from {time_text(window.start)} to {time_text(window.end)}"
            yield Finding(f"job {part.job.uid}, {when}: {why}. Resettle to renew it.", True)
    for part, own in standing.items():
        delivery = str(delivery_name(part))
        for run in runs(own - unchecked) if delivery in _CHECKS else ():
            books = rules.Books(case, part.job, delivery, run)
            for period, text, excuse in (
                one for check in _CHECKS[delivery] for one in check(books)
            ):
                why = excuse or excused.get(period, "")
                yield Finding(f"period {period}: {text}{f' ({why})' if why else ''}", bool(why))
