"""How much a key learns of the bookings that its series or outage runs into."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from tieline.api.curtailing import Consent, CurtailmentInfo, NeedsCuts
from tieline.api.errors import Conflict
from tieline.api.rules import Role, Scope
from tieline_solvers import InvalidCase, Limit
from tieline_solvers.host import describe_limits, element_text

from .guards import settled_warning
from .models import Case
from .suppliers import Supplier
from .visibility import without_foreign_outage


def not_carried() -> Conflict:
    """For a trader. It is the same whatever the cause, so that it tells nothing of others."""
    return Conflict(
        "not_carried",
        "With these values the grid could not carry its loads and what is booked. "
        "If they are a fact, tell the market's operator, who can enter them and curtail.",
    )


@contextmanager
def told_to(scope: Scope, case: Case, consent: Consent) -> Iterator[None]:
    """Cuts a change's refusal, and the curtailment that it made, down to what the key may see."""
    try:
        yield
    except Conflict as error:
        if scope.is_operator or error.code != "has_bookings":
            raise
        if scope.role == Role.TRADER:
            raise not_carried() from None
        if not isinstance(error, NeedsCuts):
            raise
        limits = _own_limits(scope, case, error.limits)
        detail = f"The bookings would no longer fit: {_in_words(limits)}."
        raise NeedsCuts(detail, limits, _own_part(scope, case, error.curtailment)) from None
    except InvalidCase as error:
        if scope.role != Role.TRADER:
            raise
        names = [element_text(*element) for element in Supplier(scope, case).elements]
        own = [
            problem
            for problem in error.problems
            if problem.path[:1] in (("series",), ("start",), ("end",))
            or any(name in problem.place for name in names)
        ]
        if not own:
            raise not_carried() from None
        raise InvalidCase(own) from None
    if scope.role == Role.TRADER:
        consent.made = None
    elif consent.made and not scope.is_operator:
        consent.made = _own_part(scope, case, consent.made)


def _own_part(scope: Scope, case: Case, needed: CurtailmentInfo) -> CurtailmentInfo:
    cuts = [cut for cut in needed.cuts if scope.market in cut.markets]
    warnings = []
    if unmended := needed.limits[: len(needed.limits) - len(needed.settled)]:
        warnings.append(f"No cut can mend this: {_in_words(_own_limits(scope, case, unmended))}.")
    if needed.settled:
        warnings.append(settled_warning(_in_words(_own_limits(scope, case, needed.settled))))
    warnings += ["Trades of other markets are cut as well."] * (cuts != needed.cuts)
    limits = _own_limits(scope, case, needed.limits)
    return CurtailmentInfo(cuts=cuts, limits=limits, warnings=warnings)


def _own_limits(scope: Scope, case: Case, limits: Iterable[Limit]) -> list[Limit]:
    supplier = Supplier(scope, case)
    return [
        Limit.model_validate(without_foreign_outage(limit.model_dump(), str(scope.market)))
        for limit in limits
        if limit.market == scope.market
        or (limit.kind.startswith("tie_line") and supplier.owns(("tie_line", None, limit.id)))
    ]


def _in_words(limits: list[Limit]) -> str:
    return describe_limits(limits) if limits else "a limit in another market"
