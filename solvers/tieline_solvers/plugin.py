"""What a solver plugin is made of."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from typing import ClassVar, Generic, TypeVar

from .errors import Problem, Stopped
from .model import Case, Position, Result, participant_account
from .model.columns import Block, rows_of
from .model.fields import Document
from .model.positions import ENERGY_KINDS, summed_positions
from .tables import Table, tables_of


class Options(Document):
    """The base of a plugin's options. Unknown options are refused."""


class Run:
    """A solver's handle for progress, the deadline and cancellation."""

    def __init__(
        self,
        *,
        time_limit_s: float | None = None,
        on_progress: Callable[[float, str], None] | None = None,
        is_cancelled: Callable[[], bool] | None = None,
    ) -> None:
        self._deadline = time.monotonic() + (math.inf if time_limit_s is None else time_limit_s)
        self._on_progress = on_progress
        self._is_cancelled = is_cancelled

    @property
    def remaining_s(self) -> float:
        """The time left, to pass on to native code. Infinite when there is no limit."""
        return max(self._deadline - time.monotonic(), 0.0)

    def check(self) -> None:
        """Raise `Stopped` once the run is cancelled or out of time. Cheap enough for loops."""
        if self._is_cancelled is not None and self._is_cancelled():
            raise Stopped("the run was cancelled")
        if time.monotonic() >= self._deadline:
            raise Stopped("the time limit was reached")

    def progress(self, done: float, total: float, message: str = "") -> None:
        """Report how far the work has come, then `check`."""
        if self._on_progress is not None:
            self._on_progress(min(done / total, 1.0) if total else 0.0, message)
        self.check()


def _of_participants(block: Block, accounts: Collection[str]) -> list[bool]:
    sides = zip(block.column("payer").tolist(), block.column("payee").tolist(), strict=True)
    return [payer in accounts or payee in accounts for payer, payee in sides]


OptionsT = TypeVar("OptionsT", bound=Options)
ResultT = TypeVar("ResultT", bound=Result)


class Solver(ABC, Generic[OptionsT, ResultT]):
    """A pure function from a case to a result. Its docstring is shown to users."""

    name: ClassVar[str]
    version: ClassVar[str]
    options_model: ClassVar[type[Options]] = Options
    result_model: ClassVar[type[Result]] = Result

    delivery: ClassVar[str] = ""
    """What its results settle; defaults to its name. Each period of a delivery is settled once,
    so solvers that bill the same energy share a name: `grid-load` or `participant-demand`.
    One that settles the latter gets only the demand and capacity that bookings leave open."""

    routes_transactions: ClassVar[bool] = False
    """True if it decides `case.transactions` itself. A job then gets a stored case's transactions
    in place of their reservations, and is a study that cannot be settled."""
    can_be_settled: ClassVar[bool] = True
    """False if its results only inform, and bill and reserve nothing."""
    reads_series: ClassVar[bool] = False
    """True if it honours `case.series` and `case.outages` wherever they bear on it. Every solver
    finds the series of markets, tie lines and participants in their profiles; for any others, the
    result of one that does not read them gets a warning."""

    @property
    def summary(self) -> str:
        """The first paragraph of the plugin's docstring."""
        return " ".join((self.__doc__ or "").strip().split("\n\n")[0].split())

    def check(self, case: Case, options: OptionsT) -> Iterable[Problem]:
        """What this solver cannot use in an otherwise valid case. Runs before a job is queued."""
        return ()

    @abstractmethod
    def solve(self, case: Case, options: OptionsT, run: Run) -> ResultT: ...

    def positions(self, case: Case, result: ResultT) -> list[Position]:
        """What the participants buy and sell by a result, once it is settled.

        By default these are the MWh of its charges for energy, which the payer takes.
        """
        party = {participant_account(one.id): one.id for one in case.participants}
        return summed_positions(
            (
                (
                    party.get(charge["payee"]),
                    party.get(charge["payer"]),
                    charge["period"],
                    charge["mwh"],
                )
                for block in rows_of(result, "charges").blocks
                for charge in block.take(_of_participants(block, party)).records()
                if charge["kind"] in ENERGY_KINDS
            ),
            self.delivery or self.name,
        )

    def tables(self, result: ResultT) -> list[Table]:
        """The solver's own fields, laid out for a person."""
        own = type(result).model_fields.keys() - Result.model_fields.keys()
        return tables_of(result.model_dump(mode="json", include=own))
