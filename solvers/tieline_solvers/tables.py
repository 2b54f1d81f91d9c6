"""Results as plain tables, for the command line and the admin to draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .model import Result

Cell = str | int | float | bool | None


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def tables_of(fields: dict[str, Any]) -> list[Table]:
    """A table for each list or mapping among the fields, after one for the single values."""
    single = [(key, v) for key, v in fields.items() if not isinstance(v, list | dict | None)]
    tables = [Table("Figures", ("name", "value"), single)]
    for key, value in fields.items():
        if isinstance(value, dict):
            records = [{"id": name} | _record(item) for name, item in value.items()]
        elif isinstance(value, list):
            records = [_record(item) for item in value]
        else:
            continue
        columns = list({column: None for record in records for column in record})
        rows = [[_cell(record.get(column)) for column in columns] for record in records]
        tables.append(Table(key.replace("_", " ").capitalize(), columns, rows))
    return [table for table in tables if table.rows]


def shared_tables(result: Result) -> list[Table]:
    """The limits and balances that any result may have."""
    balances = sorted(result.balances.items(), key=lambda item: -abs(item[1]))
    limits = tables_of(result.model_dump(mode="json", include={"limits"}))
    return limits + [Table("Balances", ("account", "income"), balances)] * bool(balances)


def _record(item: Any) -> dict[str, Any]:
    return item if isinstance(item, dict) else {"value": item}


def _cell(value: Any) -> Cell:
    if not isinstance(value, list | dict):
        return value  # type: ignore[no-any-return]
    items = list(value.values()) if isinstance(value, dict) else value
    if len(items) > 8 or any(isinstance(item, list | dict) for item in items):
        return f"({len(items)} items)"
    texts = [f"{item:.6g}" if isinstance(item, float) else str(item) for item in items]
    if isinstance(value, dict):
        texts = [f"{key}: {text}" for key, text in zip(value, texts, strict=True)]
    return ", ".join(texts)
