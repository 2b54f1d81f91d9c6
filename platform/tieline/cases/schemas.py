"""Cases as the API shows them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

import tieline_solvers as solvers
from tieline.api.rules import EVERYTHING, Scope
from tieline_solvers import Output
from tieline_solvers.formats import ImportedTable
from tieline_solvers.host import Document, Name
from tieline_solvers.model import Contingency, Grid, Horizon, Rules, Transaction

from .gates import first_open_period, rules_of
from .models import Case


class NewCase(solvers.Case):
    """A case document, in which a grid may also be the id of a stored one."""

    grids: dict[Name, Grid | str] = {}  # type: ignore[assignment]


class ExportedTransaction(Transaction):
    """A request as it was made. It always has `mw`, which is the peak of a profile."""


class ExportedCase(solvers.Case):
    """A case document that any release since this one can import."""

    transactions: tuple[ExportedTransaction, ...] = ()


class CaseChange(Document):
    """Only the keys that are given change; in `horizon` and `grids` too."""

    description: str = ""
    currency: str = ""
    horizon: Horizon = Field(default_factory=Horizon)
    grids: dict[Name, Grid | str | None] = {}
    """A new grid, the id of a stored one, or null to remove it."""
    security: Literal["none", "n-1"] = "none"
    contingencies: tuple[Contingency, ...] | None = None
    """The whole list, or null for every branch and AC tie line."""
    rules: Rules | None = None
    """They make it a live market; null makes it a study."""


class CaseSummary(Output):
    name: str
    description: str
    currency: str
    horizon: Horizon
    grids: dict[str, str]
    """The id of each grid's version, for the grids that the key may see."""
    security: Literal["none", "n-1"]
    contingencies: list[Contingency] | None
    """What `n-1` is narrowed to. Only operators see it."""
    rules: Rules | None
    """Those of a live market; null for a study."""
    open_from: datetime | None
    """In a live market, the start of the first period whose gate is open now. It may lie beyond
    the horizon."""
    revision: int
    """Rises with each change to the case or its reservations."""
    created_at: datetime

    @classmethod
    def of(cls, case: Case, scope: Scope = EVERYTHING) -> "CaseSummary":
        uses = (use for use in case.grids.all() if scope.is_operator or use.name == scope.grid)
        rules = rules_of(case)
        return cls(
            name=case.name,
            description=case.description,
            currency=case.currency,
            horizon=case.horizon,
            grids={use.name: use.version.uid for use in uses},
            security=case.security,
            contingencies=case.contingencies if scope.is_operator else None,
            rules=rules,
            open_from=case.horizon.period_start(first_open_period(case)) if rules else None,
            revision=case.revision,
            created_at=case.created_at,
        )


class CreatedCase(CaseSummary):
    warnings: list[str] = []
    """What the import of a file left out or changed."""


class MergedTable(Output):
    table: str
    counts: dict[str, int]
    """How many items were added or changed, by the case's list that they are in."""
    warnings: list[str]

    @classmethod
    def of(cls, merged: ImportedTable) -> "MergedTable":
        counts = {part: len(items) for part, items in merged.documents.items()}
        return cls(table=merged.table, counts=counts, warnings=merged.warnings)
