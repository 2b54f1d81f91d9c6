"""What a batch has come to: its counts, and one table of its jobs. No result is unpacked."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any
from zoneinfo import ZoneInfo

from django.db.models import Count

from tieline_solvers.formats import write_csv

from . import sweeps
from .batch_schemas import BatchInfo, Comparison
from .models import Batch, Job


def summaries(batches: Sequence[Batch]) -> list[BatchInfo]:
    counts: dict[int, dict[str, int]] = defaultdict(dict)
    grouped = Job.objects.filter(batch__in=batches).values_list("batch", "status")
    for batch_id, status, count in grouped.annotate(Count("pk")):
        counts[batch_id][status] = count
    return [BatchInfo.of(batch, counts[batch.pk]) for batch in batches]


def compare(batch: Batch) -> Comparison:
    own = ("position", "uid", "solver", "options", "sweep", "status", "solve_s", "error")
    window = ("start", "end", "case__time_zone")
    related = ("case__name", "result__status", "result__total_cost", "result__figures")
    jobs = list(batch.jobs.order_by("position").values(*own, *window, *related))
    inputs = [_inputs(job) for job in jobs]
    figures = [job["result__figures"] or {} for job in jobs]
    # A list's options get columns only where they tell its jobs apart.
    varied = [
        key
        for key in dict.fromkeys(key for row in inputs for key in row)
        if jobs[0]["sweep"] or any(row.get(key) != inputs[0].get(key) for row in inputs)
    ]
    windows = {(job["case__name"], job["start"], job["end"]) for job in jobs}
    times = ["start", "end"] if len(windows) > len({name for name, _, _ in windows}) else []
    shared = ["lower_bound", "gap"]
    found = [*shared, *sorted({key for row in figures for key in row} - {*shared})]
    return Comparison(
        columns=[
            *("position", "job", "case", "solver", *times, *varied, "status"),
            *(f"result/{key}" for key in ("status", "total_cost", *found)),
            *("solve_s", "error"),
        ],
        rows=[
            [
                *(job["position"], str(job["uid"]), job["case__name"], job["solver"]),
                *(
                    job[key].astimezone(ZoneInfo(job["case__time_zone"])).isoformat()
                    for key in times
                ),
                *map(given.get, varied),
                *(job["status"], job["result__status"], job["result__total_cost"]),
                *map(numbers.get, found),
                *(job["solve_s"], job["error"] or None),
            ]
            for job, given, numbers in zip(jobs, inputs, figures, strict=True)
        ],
    )


def _inputs(job: Any) -> dict[str, Any]:
    if job["sweep"]:
        return sweeps.labels(job["sweep"], job["position"])
    return {sweeps.OPTIONS + key: value for key, value in sorted(job["options"].items())}


def as_csv(table: Comparison) -> bytes:
    rows = (
        [json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in row]
        for row in table.rows
    )
    return write_csv([table.columns, *rows])
