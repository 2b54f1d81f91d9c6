"""The options of `congestion`."""

from typing import Literal

from pydantic import Field

from ..plugin import Options


class CongestionOptions(Options):
    method: Literal["exact", "minimal-path"] = "exact"
    power_flow: Literal["dc", "ac"] = "dc"
    n_minus_1: bool = False
    """Solve the case as if its `security` were `n-1`. Needs `exact` and `dc`."""
    step_mw: float = Field(1.0, ge=1e-3, le=1e6)
    """What `minimal-path` moves in one step."""
    max_steps: int = Field(100_000, ge=1, le=1_000_000)
    """The most steps that `minimal-path` takes in one period."""
    paths: bool = False
    """List the path matrix: the loop-free paths from each generator to each load."""
    max_paths: int = Field(1000, ge=1, le=100_000)
    """The most paths listed per market."""
