"""A source."""

from ..claims import Source

SOURCE = Source("grier", "")
