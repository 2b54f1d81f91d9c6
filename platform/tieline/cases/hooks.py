"""What cases need from the apps that build on them. `tieline/wiring.py` fills these lists."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import tieline_solvers as solvers
from tieline.api.curtailing import CurtailmentInfo
from tieline.api.rules import Scope
from tieline_solvers.model import Transaction

from .models import Case
from .reservations import Place

if TYPE_CHECKING:
    from .snapshots import State


class PlannedCuts(NamedTuple):
    needed: CurtailmentInfo
    make: Callable[[Case], None]
    """Gets the locked case once the change is written. It may raise `CaseChanged`."""


# Its one item gets a changed window, that window's first period, and the periods to make fit.
cut_planners: list[Callable[[Case, solvers.Case, int, Collection[int]], PlannedCuts]] = []

# Get a window before and after a change, and who asks for it. They raise Conflict to refuse it.
change_guards: list[Callable[[Case, "State", solvers.Case, Scope], None]] = []

# Get a new case's requests, inside the database transaction that creates it.
submitters: list[Callable[[Case, Sequence[Transaction]], object]] = []

# Give a case's requests in order of arrival, for exports and studies.
request_sources: list[Callable[[Case], Iterable[Transaction]]] = []

# Get a table's name and the ids about to leave it, and raise Conflict to keep them. Generators
# and loads, which have accounts too, come as the table "accounts".
removal_guards: list[Callable[[Case, str, set[str]], None]] = []

# Give those of some periods that are delivered and settled. Their bookings are history.
settled_periods: list[Callable[[Case, range], Iterable[int]]] = []

# Give the milliwatts that settlements hold in some periods, and a job for a delivery does not see.
hidden_reservations: list[Callable[[Case, range, str], Counter[Place]]] = []

# Get the locked case when a pause of its bookings has ended.
after_pause: list[Callable[[Case], None]] = []
