"""The sources that lossq reproduces: one line for each module that offers a `SOURCE`."""

from ..claims import Source
from . import alnowibet_perros, grier, izady_worthington, lecture, miyazawa_tijms

SOURCES: list[Source] = [
    izady_worthington.SOURCE,
    alnowibet_perros.SOURCE,
    lecture.SOURCE,
    grier.SOURCE,
    miyazawa_tijms.SOURCE,
]
