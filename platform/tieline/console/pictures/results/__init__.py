"""The pictures of each built-in solver, by its name."""

from tieline_solvers import Result

from ..network import Network
from .assignment import AssignmentDrawing
from .base import Drawing, GridDrawing
from .capacity import CapacityDrawing
from .congestion import CongestionDrawing
from .dispatch import DispatchDrawing
from .routing import RoutingDrawing
from .scheduling import SchedulingDrawing
from .trading import TradingDrawing

__all__ = ["Drawing", "GridDrawing", "drawing_of"]

_DRAWINGS: dict[str, type[Drawing]] = {
    "assignment": AssignmentDrawing,
    "capacity": CapacityDrawing,
    "congestion": CongestionDrawing,
    "dispatch": DispatchDrawing,
    "power-flow": GridDrawing,
    "routing": RoutingDrawing,
    "scheduling": SchedulingDrawing,
    "trading": TradingDrawing,
}


def drawing_of(network: Network, result: Result, periods: range) -> Drawing:
    """`network` is that of the case that was solved."""
    is_known = type(result) is not Result and network.nodes
    drawing = _DRAWINGS.get(result.solver, Drawing) if is_known else Drawing
    return drawing(network, result, periods)
