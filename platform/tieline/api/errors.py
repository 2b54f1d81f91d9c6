"""What services raise besides `InvalidCase`. Views and the admin both show these."""

from collections.abc import Sequence

from tieline_solvers import Limit


class Conflict(Exception):
    """The request is well formed, but what is stored forbids it. `code` is stable."""

    def __init__(self, code: str, detail: str, limits: Sequence[Limit] = ()) -> None:
        super().__init__(detail)
        self.code, self.limits = code, list(limits)
