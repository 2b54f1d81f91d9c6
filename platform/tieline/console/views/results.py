"""A job's page, with its pictures and tables."""

from collections.abc import Iterator

from django.http import HttpRequest, HttpResponse

from tieline.jobs import sweeps
from tieline.jobs.inputs import periods_of
from tieline.jobs.kinds import STUDY
from tieline.jobs.models import OPEN, Job, JobResult, Queue
from tieline.settlement.ledger.settling import is_current
from tieline.settlement.ledger.standing import standing_of
from tieline.settlement.models import Posting, Settlement
from tieline_solvers import UnknownSolver
from tieline_solvers.host import registry

from ..blocks import Button, Facts, Notes, Progress
from ..solved import Solved
from ..text import badge, cost, moment, span
from .base import Routes, page, url
from .places import case_crumbs, find_job, list_url
from .regions import asked_regions
from .result_blocks import result_blocks
from .settling import replaces_another

routes = Routes()
_MAY_SETTLE = "settlement.add_settlement"


def facts_of(job: Job, outcome: Solved | None) -> Iterator[tuple[str, object]]:
    yield "Status", badge(outcome.result.status if outcome else job.status)
    if outcome:
        result = outcome.result
        currency = outcome.case.currency
        total, bound = cost(result.total_cost, currency), cost(result.lower_bound, currency)
        if result.total_cost is not None:
            yield "Total cost", total
        if result.lower_bound is not None and bound != total:
            yield "Lower bound", bound
        if result.gap is not None:
            yield "Gap", f"{result.gap:.3%}"
    if job.start and job.end and (job.start, job.end) != (job.case.start, job.case.horizon.end):
        yield "Periods", span(job.start, job.end, job.case.time_zone)
    yield "Submitted", moment(job.created_at)
    if job.started_at and job.finished_at:
        yield "Took", f"{(job.finished_at - job.started_at).total_seconds():,.2f} s"


def options_of(job: Job) -> Iterator[tuple[str, str]]:
    for name, value in job.options.items():
        if value is not None:
            yield name, ("no", "yes")[value] if isinstance(value, bool) else str(value)
    for path, value in sweeps.labels(job.sweep_id, job.position).items():
        if not path.startswith(sweeps.OPTIONS):
            yield path, str(value)


@routes.add("<int:pk>/", "job", "jobs.view_job")
def show(request: HttpRequest, pk: int) -> HttpResponse:
    job = find_job(pk)
    has_result = job.status not in OPEN and JobResult.objects.filter(job=job).exists()
    outcome, shown = result_blocks(request, job) if has_result else (None, [])
    if answer := asked_regions(request, shown):
        return answer
    parts = list(job.settlements.select_related("job").order_by("pk"))
    standing = [one for part in parts for one in standing_of(part)]
    settled, changes = [one.periods for one in standing], {one.changed for one in standing} - {None}
    is_settled = bool(settled) and sum(map(len, settled)) == len(periods_of(job))
    is_open = job.kind == STUDY and not is_settled
    # Settling a part may itself reserve capacity, so only `settle` can judge the rest.
    is_stale = is_open and not settled and not is_current(job)
    facts = list(facts_of(job, outcome))
    if options := ", ".join(f"{name} = {value}" for name, value in options_of(job)):
        facts.append(("Options", options))
    if is_settled:
        facts.insert(1, ("Ledger", badge("outdated" if changes else "settled")))
    elif settled:
        at = job.case.horizon.period_start
        spans = (span(at(one.start), at(one.stop), job.case.time_zone) for one in settled)
        facts.insert(1, ("Settled so far", "; ".join(spans)))
    elif parts:
        facts.insert(1, ("Ledger", badge("superseded")))
    blocks: list[object] = [Facts(facts), Notes([job.error] * bool(job.error), "bad")]
    outdated = "The case's {} changed since this was settled. Run it anew, and resettle."
    blocks.append(Notes(sorted(map(outdated.format, changes))))
    if job.status in OPEN:
        blocks.append(Progress(url("job_progress", pk), job.status))
    if is_stale:
        told = (
            "The case has changed since this job was submitted. Only a current job can be settled."
        )
        blocks.append(Notes([told], "plain"))
    if outcome and job.kind == STUDY and _can_be_settled(job, outcome) and _is_empty(outcome):
        blocks.append(Notes(["This result bills nobody and reserves nothing."], "plain"))
    blocks += shown or [Notes([job.log] * bool(job.log), "plain", "Log")]
    buttons = _buttons(
        job, outcome, parts, may_settle=is_open and not is_stale, stands=bool(settled)
    )
    return page(request, str(job), blocks, crumbs=case_crumbs(job.case), buttons=buttons)


def _buttons(
    job: Job, outcome: Solved | None, parts: list[Settlement], *, may_settle: bool, stands: bool
) -> Iterator[Button]:
    case = job.case
    if parts:
        needs = "settlement.add_statement"
        yield Button("Issue a statement", url("statement_new", case=case.pk), needs, primary=True)
    for number, part in enumerate(parts, start=1):
        label = "Postings" + f" of part {number}" * (len(parts) > 1)
        yield Button(label, list_url(Posting, case, entry=part.entry_id), "settlement.view_posting")
    if may_settle and outcome and _can_be_settled(job, outcome):
        asked = {"resettle": "on"} if replaces_another(job) else {}
        address = url("job_settle", job.pk, **asked)
        # An empty result that replaces another takes that one's charges back.
        is_main = bool(asked) or not _is_empty(outcome)
        yield Button("Resettle" if asked else "Settle", address, _MAY_SETTLE, primary=is_main)
    if stands:
        yield Button("Reverse the settlement", url("job_reverse", job.pk), _MAY_SETTLE)
    if job.queue != Queue.LIVE:
        if job.status in OPEN:
            yield Button("Cancel the job", url("job_cancel", job.pk), "jobs.change_job", post=True)
        else:
            yield Button("Repeat", url("job_repeat", job.pk), "jobs.add_job", post=True)
        again = url("job_new", case=case.pk, solver=job.solver, like=job.pk)
        yield Button("Run anew", again, "jobs.add_job")
    if job.batch_id:
        yield Button("Its batch", url("batch", job.batch_id), "jobs.view_batch")
    if outcome:
        yield Button("Compare", url("job_compare", a=job.pk))
        yield Button("Download JSON", url("job_result", job.pk))


def _is_empty(outcome: Solved) -> bool:
    return not (any(outcome.result.balances.values()) or outcome.result.reservations)


def _can_be_settled(job: Job, outcome: Solved) -> bool:
    """Only decides whether to offer it. `settle` has the last word."""
    try:
        plugin = registry().get(job.solver)
    except UnknownSolver:
        return False
    is_billable = plugin.can_be_settled and not plugin.routes_transactions
    return outcome.result.status == "solved" and is_billable
