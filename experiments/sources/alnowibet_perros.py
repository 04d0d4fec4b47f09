"""A source."""

from ..claims import Source

SOURCE = Source("alnowibet-perros", "")
