"""Moves reservations and running totals from a row per period into blocks of runs."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from django.db import migrations

PERIODS_PER_BLOCK = 96
ELEMENT = ("kind", "market", "element")
# Each table, the one that replaces it, its key, and each figure's decimals if it has several.
TABLES: list[tuple[str, str, tuple[str, ...], dict[str, int]]] = [
    ("Reservation", "HeldBlock", ("holder", "holder_id", *ELEMENT), {}),
    ("ReservedTotal", "ReservedBlock", ELEMENT, {}),
    (
        "PositionTotal",
        "PositionBlock",
        ("participant", "delivery", "is_opening"),
        {"bought_mwh": 9, "sold_mwh": 9},
    ),
    ("TakingTotal", "TakingBlock", ("market", "seller", "is_opening"), {"amount": 4, "mwh": 9}),
]


def _cells(rows: Any, key: tuple[str, ...], figures: dict[str, int]) -> Iterator[tuple[Any, ...]]:
    for period, *row in rows.values_list("period", *key, *(figures or ["milliwatts"])).iterator():
        if not figures:
            yield period, *row
        for (name, decimals), value in zip(figures.items(), row[len(key) :], strict=False):
            if number := int(f"{value:.{decimals}f}".replace(".", "")):
                yield period, *row[: len(key)], name, number


def _runs(numbers: Counter[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for period, number in sorted(numbers.items()):
        if runs and runs[-1][1:] == [period, number]:
            runs[-1][1] += 1
        elif number:
            runs.append([period, period + 1, number])
    return runs


def move(apps: Any, editor: Any) -> None:
    for case_id in list(apps.get_model("cases", "Case").objects.values_list("pk", flat=True)):
        for old, new, key, figures in TABLES:
            rows = apps.get_model("cases", old).objects.filter(case=case_id).order_by("pk")
            blocks: dict[tuple[Any, ...], Counter[int]] = defaultdict(Counter)
            for period, *own, number in _cells(rows, key, figures):
                blocks[period - period % PERIODS_PER_BLOCK, *own][period] += number
            model, columns = apps.get_model("cases", new), ("first", *key, "figure")
            model.objects.bulk_create(
                (
                    model(case_id=case_id, runs=runs, **dict(zip(columns, at, strict=False)))
                    for at, numbers in blocks.items()
                    if (runs := _runs(numbers))
                ),
                batch_size=1000,
            )


class Migration(migrations.Migration):
    dependencies = [("cases", "0007_blocks")]

    operations = [migrations.RunPython(move)]
