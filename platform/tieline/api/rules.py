"""Who may call a route, and what the caller may see there.

    @allow(Role.OPERATOR, Role.MARKET)
    @describe(...)
    def get(self, request, case):
        rows = Posting.objects.filter(self.scope.rows(market="market", account="account"))

A method without `@allow` is refused to everyone. Before a method runs, the base view answers 404
if the path's `case` is not the key's, or if its `market` is not that of a market's key. All
else is the view's to narrow with `self.scope`. A row out of scope is a 404, like a missing one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from django.db.models import Q, TextChoices

from tieline_solvers.model import participant_account

F = TypeVar("F", bound=Callable[..., Any])
NOTHING = Q(pk__in=[])


class Role(TextChoices):
    OPERATOR = "operator", "operator"
    MARKET = "market", "market's operator"
    TRADER = "trader", "trader"


EVERYONE = tuple(Role)


def allow(*roles: Role) -> Callable[[F], F]:
    """Declares the roles that may call a view's method."""

    def decorate(method: F) -> F:
        method.roles = frozenset(roles)  # type: ignore[attr-defined]
        return method

    return decorate


def rule_of(method: Any) -> frozenset[Role] | None:
    return getattr(method, "roles", None)


@dataclass(frozen=True)
class Scope:
    """What a key stands for: everything, one market of a case, or participants of a case."""

    role: Role
    key_id: int | None = None
    case_id: int | None = None
    case_name: str | None = None
    market: str | None = None
    """Set for a market's key only."""
    grid: str | None = None
    """The name that the case gives to that market's grid."""
    participants: frozenset[str] = frozenset()
    """Those that a trader's key acts for. Empty for other roles."""

    @property
    def is_operator(self) -> bool:
        return self.role == Role.OPERATOR

    @cached_property
    def accounts(self) -> frozenset[str]:
        """The ledger accounts of a trader's participants."""
        return frozenset(map(participant_account, self.participants))

    def acts_for(self, participant: str) -> bool:
        return self.is_operator or participant in self.participants

    def cases(self, field: str = "case") -> Q:
        """Keeps the rows whose `field` is a case that the key belongs to."""
        if self.is_operator:
            return Q()
        return NOTHING if self.case_id is None else Q(**{field: self.case_id})

    def rows(
        self, *, case: str = "case", market: str | None = None, account: str | None = None
    ) -> Q:
        """Keeps the rows that the key may see, given the names of their columns.

        A market's key sees rows by `market`, a trader's by `account`. If the rows have no such
        column, that role sees none.
        """
        if self.is_operator:
            return Q()
        if self.role == Role.MARKET and market and self.market is not None:
            return self.cases(case) & Q(**{market: self.market})
        if self.role == Role.TRADER and account:
            return self.cases(case) & Q(**{f"{account}__in": self.accounts})
        return NOTHING


# For callers that have no key: the admin, the command line and workers.
EVERYTHING = Scope(Role.OPERATOR)
