"""Plots, tables and pages. Nothing is computed here."""

from .folder import write
from .page import to_html

__all__ = ["to_html", "write"]
