"""The one door to the optimisers: HiGHS for LP and MILP, and PIQP for QP.

Nothing outside this package imports either, which import-linter holds.
"""

from .active_set import optimum_near
from .integer import IntegerProgram, IntegerSolution
from .problem import Bounds, Optimum
from .program import Program

__all__ = ["Bounds", "IntegerProgram", "IntegerSolution", "Optimum", "Program", "optimum_near"]
