"""Stationary formulae, approximations and exact solvers."""

from . import catalogue, registry
from .erlang import erlang_b, kaufman_roberts, load_for, servers_for
from .registry import methods, register, solve

registry.SOLVERS.extend(catalogue.BUILT_IN)

__all__ = ["erlang_b", "kaufman_roberts", "load_for", "methods", "register", "servers_for", "solve"]
