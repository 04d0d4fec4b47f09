"""The look of every chart, which owes nothing to the user's matplotlibrc, and its fonts."""

import dataclasses
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from .chart_data import ChartData

_FONT = "DejaVu Sans"  # It comes with Matplotlib.
_STYLE: dict[str, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "font.size": 9,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}
_MOST_SHOWN = 10
_reported: set[str] = set()
"""The characters of which the user has been warned."""


@contextmanager
def styled(fonts: Sequence[str]) -> Iterator[None]:
    """Matplotlib's own defaults with lossq's style, and `fonts` in order of preference."""
    style: Any = ["default", _STYLE | {"font.family": list(fonts)}]
    with matplotlib.style.context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # `fonts_for` has said so.
        yield


def fonts_for(chart: ChartData) -> list[str]:
    """The usual font, then installed ones for the characters that it lacks; or else a warning."""
    characters = {one for text in _texts(chart) for one in text if not one.isascii()}
    fonts, missing = _covering(frozenset(filter(str.isprintable, characters)))
    if unreported := sorted(missing - _reported):
        _reported.update(unreported)
        logging.getLogger("lossq").warning(
            "Warning: Matplotlib knows no font with %s, so the charts show boxes instead. Install "
            "one, such as a Noto font, and then delete the font list in %s.",
            " ".join(unreported[:_MOST_SHOWN]) + (" …" if len(unreported) > _MOST_SHOWN else ""),
            matplotlib.get_cachedir(),
        )
    return list(fonts)


@cache
def _covering(characters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """The fonts to use, and the characters that no font has."""
    fonts, missing = [_FONT], characters
    if missing:
        usual = font_manager.findfont(font_manager.FontProperties(family=[_FONT]))
        missing -= _drawn_by(usual, missing)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name, font.fname)):
        if not missing:
            break
        # Matplotlib's last resort has every character, as a box.
        usable = font.style == "normal" and not font.name.startswith("Last Resort")
        if usable and (found := _drawn_by(font.fname, missing)):
            fonts.append(font.name)
            missing -= found
    return tuple(dict.fromkeys(fonts)), missing


def _drawn_by(path: str, characters: frozenset[str]) -> set[str]:
    with suppress(OSError, RuntimeError):  # The font may have been removed since it was listed.
        font = FT2Font(path)
        return {one for one in characters if font.get_char_index(ord(one))}
    return set()


def _texts(part: Any) -> Iterator[str]:
    """Every text in a chart, or in a part of one."""
    if isinstance(part, str):
        yield part
    elif dataclasses.is_dataclass(part):
        yield from _texts(list(vars(part).values()))
    elif isinstance(part, list | tuple | Mapping):
        for member in part:
            yield from _texts(member)
