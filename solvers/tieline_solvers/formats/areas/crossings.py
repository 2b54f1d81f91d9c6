"""The branches and DC links between areas, as tie lines."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...model import Branch, DcLink
from ...model.fields import LARGEST_NUMBER
from ..grid_file import Item

_PHYSICS = ("x_pu", "r_pu", "b_pu", "tap", "shift_deg")


def _capacity(mw: float) -> float | None:
    return max(mw, 0.0) + 0.0 if mw < LARGEST_NUMBER else None


def _rating_mw(limit_mw: float | None) -> float:
    return math.inf if limit_mw is None else limit_mw


@dataclass(frozen=True, eq=False)
class Crossing:
    id: str
    edge: Branch | DcLink
    from_market: str
    to_market: str
    is_ac: bool
    is_live: bool
    angle_mw: tuple[float, float]
    """The flows, ahead and back, at which a branch's angle limits bind."""

    @property
    def kind(self) -> str:
        return "branch" if isinstance(self.edge, Branch) else "dc_link"

    @property
    def is_held_by_angles(self) -> bool:
        edge = self.edge
        return isinstance(edge, Branch) and min(self.angle_mw) < _rating_mw(edge.limit_mw)

    def _limits(self, field: str, value: Any) -> dict[str, float | None]:
        """The tie line's fields that stand for one of the edge's."""
        ahead_mw, back_mw = self.angle_mw
        match field:
            case "max_mw":
                return {"capacity_mw": _capacity(value)}
            case "min_mw":
                return {"reverse_capacity_mw": _capacity(-value)}
            case "limit_mw":
                return {
                    "capacity_mw": _capacity(min(_rating_mw(value), ahead_mw)),
                    "reverse_capacity_mw": _capacity(min(_rating_mw(value), back_mw)),
                }
        return {field: _capacity(min(_rating_mw(value), ahead_mw, back_mw))} if self.is_ac else {}

    def tie_line(self, *, has_series: bool) -> Item:
        edge = self.edge
        tie: Item = {
            "id": self.id,
            "from_market": self.from_market,
            "from_bus": edge.from_bus,
            "to_market": self.to_market,
            "to_bus": edge.to_bus,
        }
        if not (self.is_live or self.is_ac):
            return tie | {"capacity_mw": 0.0}
        if isinstance(edge, DcLink):
            tie |= self._limits("max_mw", edge.max_mw) | self._limits("min_mw", edge.min_mw)
        else:
            tie |= self._limits("limit_mw", edge.limit_mw)
            if self.is_ac:
                tie |= {key: getattr(edge, key) for key in _PHYSICS}
            if edge.emergency_limit_mw is not None:
                tie |= self._limits("emergency_limit_mw", edge.emergency_limit_mw)
        moves_alike = not has_series or self._is_symmetric
        if moves_alike and tie["capacity_mw"] == tie["reverse_capacity_mw"]:
            del tie["reverse_capacity_mw"]
        return tie

    @property
    def _is_symmetric(self) -> bool:
        return isinstance(self.edge, Branch) and self.angle_mw[0] == self.angle_mw[1]

    def series(self, own: Item) -> Iterator[Item]:
        """One of the edge's series, as the tie line's."""
        if not (self.is_live or self.is_ac):
            return
        limits = [self._limits(own["field"], value) for value in own["values"]]
        owner = {"kind": "tie_line", "market": None, "element": self.id}
        for field in limits[0]:
            if not (field == "reverse_capacity_mw" and self._is_symmetric):
                yield own | owner | {"field": field, "values": [one[field] for one in limits]}


def arriving_mw(edge: Branch | DcLink, sent_mw: float) -> float:
    return sent_mw * (1 - edge.loss_factor) - edge.loss_mw if isinstance(edge, DcLink) else sent_mw
