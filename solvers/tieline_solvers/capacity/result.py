"""The result of `capacity`. Anyone may read it, so it names no participant and no generator."""

from ..model import Output, Result


class BorderLimit(Output):
    """An element that keeps more from crossing."""

    kind: str
    """`tie_line`, `branch`, `angle`, `dc_link` or `bus`, ending in `_after_outage` if it has an
    `outage`. `no_dispatch` is a market that cannot be dispatched as it is, and `no_path` one whose
    generators no line in service connects to the other side."""
    id: str
    market: str | None
    """For a tie line, the market that the flow leaves."""
    limit_mw: float | None
    outage: str | None
    """The branch or tie line after whose loss the limit binds."""
    outage_market: str | None
    """The market of that branch; null for a tie line."""


class BorderCapacity(Output):
    """One direction of the border between two markets, in one period."""

    from_market: str
    to_market: str
    period: int
    available_mw: float | None
    """How much more could be exchanged, if nothing else is; null for no limit."""
    scheduled_mw: float | None
    """Between synchronous areas, all that is booked this way. Within one, the net flow over the
    border's lines, negative if it runs the other way, and null if there is no dispatch."""
    limits: list[BorderLimit]


class CapacityResult(Result):
    borders: list[BorderCapacity] = []
    """By period, and then in the order of the tie lines."""
