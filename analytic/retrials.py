"""Solvers."""

from .registry import Solver

SOLVERS: list[Solver] = []
