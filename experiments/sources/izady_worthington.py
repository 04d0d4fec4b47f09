"""A source."""

from ..claims import Source

SOURCE = Source("izady-worthington", "")
