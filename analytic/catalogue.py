"""The built-in methods: one line for each module that offers `SOLVERS`."""

from . import approximations, buffers, exact, retrials, stationary, survey
from .registry import Solver

BUILT_IN: list[Solver] = [
    *approximations.SOLVERS,
    *exact.SOLVERS,
    *stationary.SOLVERS,
    *retrials.SOLVERS,
    *buffers.SOLVERS,
    *survey.SOLVERS,
]
