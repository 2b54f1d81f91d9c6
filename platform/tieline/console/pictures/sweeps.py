"""A figure of a batch's results, against what its jobs vary."""

from collections import defaultdict
from typing import Any

from tieline.jobs.batch_schemas import Comparison

from ..blocks import Picture
from ..text import words
from .charts import over_iterations

_RESULT = "result/"


def figures_of(table: Comparison) -> list[str]:
    """The numbers that any of its results has, the total cost first."""
    return [
        name.removeprefix(_RESULT)
        for at, name in enumerate(table.columns)
        if (name.startswith(_RESULT) or name == "solve_s")
        and any(type(row[at]) in (int, float) for row in table.rows)
    ]


def sweep_chart(table: Comparison, figure: str, currency: str) -> list[Picture]:
    """Along the input with most values, with a line for each setting of the others."""
    column = {name: at for at, name in enumerate(table.columns)}
    inputs = [name for name in table.columns[column["case"] : column["status"]] if name != "end"]
    counts = {name: len({repr(row[column[name]]) for row in table.rows}) for name in inputs}
    if not (varied := [name for name in inputs if counts[name] > 1]):
        return []
    along, value = (
        max(varied, key=counts.__getitem__),
        column.get(_RESULT + figure, column["solve_s"]),
    )
    is_number = all(type(row[column[along]]) in (int, float) for row in table.rows)
    lines: dict[str, list[tuple[Any, float | None]]] = defaultdict(list)
    for row in table.rows:
        setting = ", ".join(f"{name} = {row[column[name]]}" for name in varied if name != along)
        x = row[column[along]]
        text = str(x)[:16].replace("T", " ") if along == "start" else str(x)
        lines[setting or words(figure)].append((x if is_number else text, row[value]))
    for points in lines.values() if is_number else ():
        points.sort(key=lambda point: point[0])
    unit = currency if figure.endswith(("cost", "bound")) else words(figure)
    return over_iterations(f"{words(figure)} by {along}", along, unit, lines)
