"""What the readers of other tools' grids share."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InvalidCase, Problem
from ..model import Case
from ..model.fields import Floats
from ..model.grid_index import components
from ..model.listing import list_names
from ..model.parsing import parse_case
from .limits import refuse
from .tabular.cells import read_flag
from .text import one_line
from .tidying import tidy_generator

Item = dict[str, Any]

# Stands for "no limit" where the model needs a number: above any grid, yet kind to the solvers.
UNBOUNDED_MW = 1e6
_REQUIRED: Any = object()


class GridDraft:
    """A grid under construction, with the place in the file that each item came from."""

    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.parts: dict[str, list[Item]] = {
            part: [] for part in ("buses", "branches", "generators", "dc_links")
        }
        self.buses: dict[str, Item] = {}
        self.warnings: list[str] = []
        self._places: dict[str, list[str]] = {part: [] for part in self.parts}
        self._series: list[tuple[Item, str]] = []
        self.cost_places: dict[int, str] = {}
        self._ids: Counter[tuple[str, str]] = Counter()
        self._noted: dict[str, dict[str, None]] = {}

    def add(self, part: str, item: Item, place: str) -> Item:
        self.parts[part].append(item)
        self._places[part].append(place)
        if part == "buses":
            self.buses[item["id"]] = item
        return item

    def add_branch(self, branch: Item, place: str) -> Item | None:
        """One from a bus to itself moves no power between buses, so only its charging stays."""
        if branch["from_bus"] != branch["to_bus"] or branch["from_bus"] not in self.buses:
            return self.add("branches", branch, place)
        if branch.get("in_service", True):
            self.add_shunt(branch["from_bus"], branch.get("b_pu", 0.0) * self.base_mva)
        self.note("Branches with both ends at one bus are left out", branch["id"])
        return None

    def add_shunt(self, bus: str, injected_mvar: float) -> None:
        self.buses[bus]["shunt_mvar"] = self.buses[bus].get("shunt_mvar", 0.0) + injected_mvar

    def islands(self) -> dict[str, int]:
        """A number for each bus in service, the same for those that branches connect."""
        live = [name for name, bus in self.buses.items() if bus.get("in_service", True)]
        at = {name: position for position, name in enumerate(live)}
        ends = [
            (at[branch["from_bus"]], at[branch["to_bus"]])
            for branch in self.parts["branches"]
            if branch.get("in_service", True)
            and branch["from_bus"] in at
            and branch["to_bus"] in at
        ]
        pairs = np.array(ends, dtype=np.int64).reshape(-1, 2).T
        return dict(zip(live, components(len(live), *pairs).tolist(), strict=True)) if live else {}

    def add_series(self, kind: str, item: Item, field: str, values: list[Any], place: str) -> None:
        series = {"kind": kind, "element": item["id"], "field": field, "values": values}
        self._series.append((series, place))

    def vary(
        self,
        kind: str,
        item: Item,
        field: str,
        values: Floats,
        own: Callable[[Floats], Any],
        place: str,
    ) -> None:
        """Sets a field from its value in each period. If these differ they become a series, and
        the item itself takes `own` of them."""
        if is_varying := (values != values[0]).any():
            listed = np.where(np.isposinf(values), np.array(None), values).tolist()
            self.add_series(kind, item, field, listed, place)
        value = float(own(values) if is_varying else values[0])
        item[field] = None if value == math.inf else value

    def bus(self, element: "Element", key: str = "bus") -> Item:
        if (name := element.text(key)) not in self.buses:
            refuse(element.place_of(key), f'unknown bus "{name[:40]}"')
        return self.buses[name]

    def unique_id(self, part: str, name: str) -> str:
        """The name itself the first time, then such as "4-5#2"."""
        self._ids[part, name] += 1
        return name if (count := self._ids[part, name]) == 1 else f"{name}#{count}"

    def note(self, warning: str, element: str) -> None:
        """Adds an element to the list that ends a warning."""
        self._noted.setdefault(warning, {})[element] = None

    def add_dc_link(self, link: Item, place: str) -> list[Item]:
        """Proportional losses would turn into gains backwards, so each direction gets a link."""
        low_mw, high_mw = max(link["min_mw"], -UNBOUNDED_MW), min(link["max_mw"], UNBOUNDED_MW)
        if not (link["loss_factor"] and low_mw < 0 and low_mw <= high_mw):
            return [self.add("dc_links", link | {"min_mw": low_mw, "max_mw": high_mw}, place)]
        flow_mw = link.get("flow_mw", 0.0)
        ahead = {"min_mw": 0.0, "max_mw": max(high_mw, 0.0), "flow_mw": max(flow_mw, 0.0)}
        back = {
            "id": f"{link['id']}#reverse",
            "from_bus": link["to_bus"],
            "to_bus": link["from_bus"],
            "min_mw": max(-high_mw, 0.0),
            "max_mw": -low_mw,
            "loss_mw": 0.0,
            "flow_mw": max(-flow_mw, 0.0) + 0.0,
        }
        self.note(
            "DC links with proportional losses became one link per direction, each losing its "
            "share (the file's own model would gain it on a reverse flow)",
            link["id"],
        )
        return [self.add("dc_links", link | way, place) for way in (ahead, back)]

    def all_warnings(self) -> list[str]:
        return self.warnings + [
            f"{text}: {list_names(list(ids))}." for text, ids in self._noted.items()
        ]

    def case(self, name: str, **fields: Any) -> Case:
        """A case with this grid as its one market. It can add to the warnings."""
        for unit in self.parts["generators"]:
            for warning in tidy_generator(unit):
                self.note(warning, unit["id"])
        document = {
            "name": name,
            "grids": {name: {"base_mva": self.base_mva, **self.parts}},
            "markets": [{"id": name, "grid": name}],
            "series": [series | {"market": name} for series, _ in self._series],
        }
        try:
            return parse_case(document | fields)
        except InvalidCase as error:
            raise InvalidCase(map(self._placed, error.problems)) from None

    def _placed(self, problem: Problem) -> Problem:
        match problem.path:
            case ("grids", _, str(part), int(position), *rest):
                place = self._places[part][position]
                if "cost" in rest:
                    place = self.cost_places.get(position, place)
                return Problem(problem.path, problem.message, f"{place}, {problem.place}")
            case ("series", int(position), *_):
                return Problem(problem.path, problem.message, self._series[position][1])
        return problem


class Element:
    """A row of another tool's table. A missing value, None, "" and NaN all take the default."""

    def __init__(self, id: str, values: Item, place: str) -> None:
        self.id, self.values, self.place = id, values, place

    def has(self, key: str) -> bool:
        value = self.values.get(key)
        return value is not None and value != "" and value == value

    def place_of(self, key: str) -> str:
        return f"{self.place}, column {key}"

    def _as_number(self, value: Any) -> float:
        if type(value) not in (int, float) or 1e308 < abs(value) < math.inf:
            raise ValueError(f'"{str(value)[:40]}" is not a number')
        return float(value)

    def number(self, key: str, default: float = _REQUIRED) -> float:
        if not self.has(key):
            return refuse(self.place_of(key), "is missing") if default is _REQUIRED else default
        try:
            return self._as_number(self.values[key])
        except ValueError as error:
            refuse(self.place_of(key), str(error))

    def text(self, key: str, default: str = _REQUIRED) -> str:
        if not self.has(key):
            return refuse(self.place_of(key), "is missing") if default is _REQUIRED else default
        value = self.values[key]
        return value if isinstance(value, str) else str(value).removesuffix(".0")

    def flag(self, key: str, default: bool) -> bool:
        try:
            return read_flag(self.values[key]) if self.has(key) else default
        except ValueError as error:
            refuse(self.place_of(key), str(error))

    @contextmanager
    def arithmetic(self) -> Iterator[None]:
        """Refuses the element if its values make a formula fail."""
        try:
            yield
        except InvalidCase:
            raise
        except (ArithmeticError, ValueError):
            refuse(
                self.place,
                "its values contradict each other, such as a rating or voltage of zero, or a "
                "resistance above the impedance",
            )


def finite(number: float) -> float | None:
    """None for infinity. NaN stays, for the model to refuse."""
    return None if math.isinf(number) else number


def label(text: str) -> str | None:
    """Free text, cut down to what an id may hold."""
    return one_line(text[:200])[:100] or None
