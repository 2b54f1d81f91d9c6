"""Series, outages and further periods as the API takes and shows them."""

from datetime import datetime

from pydantic import RootModel

import tieline_solvers as solvers
from tieline_solvers import Output
from tieline_solvers.host import Document, Id, Name, SeriesKey, SeriesKind, Time
from tieline_solvers.model import Series


class SeriesList(RootModel[list[Series]]):
    """Each replaces the stored values of its own periods."""


class SeriesName(Document):
    """One field of one element."""

    kind: SeriesKind
    market: Name | None = None
    element: Id
    field: Id

    @property
    def key(self) -> SeriesKey:
        return Series.model_construct(**dict(self)).key


class SeriesChoice(Document):
    """What is left out stands for all."""

    kind: SeriesKind
    market: Name | None = None
    element: Id | None = None
    field: Id | None = None
    start: Time | None = None
    end: Time | None = None

    def matches(self, series: Series) -> bool:
        return all(getattr(self, name) in (None, own) for name, own in series.key._asdict().items())


class SeriesChanged(Output):
    """The time in which values have changed."""

    start: datetime
    end: datetime
    revision: int


class NewPeriods(Document):
    """Periods to append, with their data."""

    end: Time
    """The new end of the horizon."""
    series: tuple[Series, ...] = ()
    """For the new periods, at whose start they start by default. They continue every list profile,
    and every series that reached the old end."""
    discontinued: tuple[SeriesName, ...] = ()
    """Series that are meant to stop at the old end."""
    reservations: tuple[solvers.Reservation, ...] | None = None
    """Continues the case's own reservations, such as a base exchange. Periods have the case's
    numbers."""
