"""The positions that settling a study writes.

The worker asks the plugin for them while it has the result in memory, so no plugin's code runs in
a request, and settling reads only the result's charges and reservations.
"""

import math

from tieline.api.canonical import pack, unpack
from tieline.api.errors import Conflict
from tieline_solvers import Case, Result
from tieline_solvers.host import AnySolver
from tieline_solvers.model import Position

from .inputs import delivery_of
from .kinds import STUDY, UnusableResult
from .models import Job, JobResult


def packed(job: Job, plugin: AnySolver, case: Case, result: Result) -> bytes | None:
    """None for a job that cannot be settled. The result counts its periods from 0."""
    if job.kind != STUDY or result.status != "solved" or not (delivery := delivery_of(plugin)):
        return None
    known, rows = {party.id for party in case.participants}, []
    for one in plugin.positions(case, result):
        is_placed = one.participant in known and 0 <= one.period < case.horizon.periods
        if not (is_placed and math.isfinite(one.bought_mwh + one.sold_mwh)):
            raise UnusableResult(
                f'solver "{plugin.name}" gave an unusable position, for "{one.participant}" in '
                f"period {one.period}"
            )
        rows.append((one.participant, one.period, one.bought_mwh, one.sold_mwh))
    return pack({"delivery": delivery, "rows": rows})[1]


def positions_of(job: Job, periods: range) -> list[Position]:
    """By the case's numbers. Raises `Conflict` for a result that was stored without them."""
    content = JobResult.objects.filter(job=job).values_list("positions", flat=True).first()
    if content is None:
        detail = "An earlier release solved this job, and billed by other rules. Run it again."
        raise Conflict("stale", detail)
    stored = unpack(content)
    return [
        Position.model_construct(
            participant=name,
            period=job.first_period + period,
            bought_mwh=bought,
            sold_mwh=sold,
            delivery=stored["delivery"],
        )
        for name, period, bought, sold in stored["rows"]
        if job.first_period + period in periods
    ]
