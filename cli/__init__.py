"""The command line. It parses arguments and calls the other packages, importing them late."""

from .app import main

__all__ = ["main"]
