"""The built-in methods: one line for each module that offers `SOLVERS`."""

from . import approximations, buffers, exact, retrials, stationary, survey
from .registry import Solver

BUILT_IN: list[Solver] = [
    *approximations.SOLVERS,
    *stationary.SOLVERS,
    *retrials.SOLVERS,
    *buffers.SOLVERS,
    *exact.SOLVERS,  # After the special cases: the first solver that applies is taken.
    *survey.SOLVERS,
]
