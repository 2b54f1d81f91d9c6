"""A market's internal network."""

from itertools import pairwise

from pydantic import Field

from .fields import Document, Flag, Id, Location, NonNegative, Number, Positive, optional

# A smaller reactance counts as none: its susceptance would drown all others in rounding.
LEAST_REACTANCE_PU = 1e-9


class Cost(Document):
    """Cost per hour of an output in MW: a convex polynomial, or convex `points`."""

    quadratic: Number = 0.0
    linear: Number = 0.0
    fixed: Number = 0.0
    points: tuple[tuple[Number, Number], ...] | None = None
    """Pairs of MW and total cost. The first and last pieces extend beyond the ends."""

    def slopes(self) -> list[float]:
        """The marginal cost between each two neighbouring `points`."""
        return [(c1 - c0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(self.points or ())]

    def per_hour(self, output_mw: float) -> float:
        if not self.points:
            return (self.quadratic * output_mw + self.linear) * output_mw + self.fixed
        piece = sum(output_mw > mw for mw, _ in self.points[1:-1])
        start_mw, start_cost = self.points[piece]
        return start_cost + self.slopes()[piece] * (output_mw - start_mw)


class Bus(Document):
    """A node of a grid. One that is out of service takes all that touches it along."""

    id: Id
    name: Id | None = optional()
    """A label for people; nothing refers to it."""
    reference: Flag = False
    load_mw: Number = 0.0
    load_mvar: Number = 0.0
    shunt_mw: Number = 0.0
    """Drawn at 1 pu voltage."""
    shunt_mvar: Number = 0.0
    """Injected at 1 pu voltage."""
    base_kv: Positive | None = None
    area: Id | None = None
    location: Location | None = None
    in_service: Flag = True


class Branch(Document):
    """A line or transformer. The tap and the phase shift sit at `from_bus`."""

    id: Id
    from_bus: Id
    to_bus: Id
    r_pu: Number = 0.0
    x_pu: Number
    """May be negative. Zero joins the two buses."""
    b_pu: Number = 0.0
    """Total line charging."""
    limit_mw: NonNegative | None = None
    """In either direction; null for none."""
    emergency_limit_mw: NonNegative | None = optional()
    """After the loss of another branch; defaults to `limit_mw`."""
    tap: Positive = 1.0
    shift_deg: Number = 0.0
    angle_min_deg: Number | None = None
    angle_max_deg: Number | None = None
    in_service: Flag = True
    g_pu: Number = optional(0.0)
    """Total conductance to earth, such as a transformer's iron losses. It acts only under AC."""


class Generator(Document):
    """A unit that runs between its limits whenever it is in service."""

    id: Id
    bus: Id
    min_mw: Number = 0.0
    max_mw: Number | None
    """Null for no limit."""
    output_mw: Number = 0.0
    voltage_pu: Positive = 1.0
    fixed_mvar: Number | None = optional()
    """If given, the unit injects this reactive power and does not hold `voltage_pu`."""
    min_mvar: Number | None = None
    max_mvar: Number | None = None
    cost: Cost | None = None
    in_service: Flag = True


class DcLink(Document):
    """A controllable link inside one grid. Its flow is measured at `from_bus`."""

    id: Id
    from_bus: Id
    to_bus: Id
    min_mw: Number = 0.0
    max_mw: Number
    loss_mw: NonNegative = 0.0
    """Lost whatever the flow."""
    loss_factor: NonNegative = Field(0.0, lt=1)
    """The share of the flow that is lost."""
    flow_mw: Number = optional(0.0)
    """What it carries in a plain power flow. Solvers that dispatch choose their own."""
    in_service: Flag = True


class Grid(Document):
    """Buses and what connects to them. Several markets may each run a copy of one grid."""

    base_mva: Positive = 100.0
    buses: tuple[Bus, ...] = Field(min_length=1)
    branches: tuple[Branch, ...] = ()
    generators: tuple[Generator, ...] = ()
    dc_links: tuple[DcLink, ...] = ()
