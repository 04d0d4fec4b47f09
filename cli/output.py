"""Plain text for the terminal. Names from files are never read as markup or control codes."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from .._utils import waiting

if TYPE_CHECKING:
    from ..reports.destination import Destination
    from ..reports.document import Report, Table

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_SIGNS = {"≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "±": "+/-", "×": "x", "·": "*", "÷": "/"}
_SIGNS |= {"−": "-", "–": "-", "—": "-", "→": "->", "∞": "inf", "√": "sqrt", "′": "'", "⁄": "/"}


def _spelled(character: str) -> str:
    """A character in ASCII: a Greek letter by its name, and any other as nearly as can be."""
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        return words[-1].lower() if words[1] == "SMALL" else words[-1].capitalize()
    if character in _SIGNS:
        return _SIGNS[character]
    parts = "".join(_SIGNS.get(part, part) for part in unicodedata.normalize("NFKD", character))
    if unicodedata.decomposition(character).startswith("<super>"):
        parts = f"^{parts}"
    return parts.encode("ascii", "ignore").decode() or character.encode("unicode_escape").decode()


def _spell(error: Any) -> tuple[str, int]:
    """What stands for the characters that a stream's encoding lacks."""
    spelled = "".join(map(_spelled, error.object[error.start : error.end]))
    return re.sub(r"(?<=[-\d])\^(?=\d)", "", spelled), error.end  # An exponent needs one caret.


codecs.register_error("lossq.spell", _spell)


def _print(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(_CONTROL.sub("?", text).encode(encoding, "lossq.spell").decode(encoding), file=stream)


def say(text: str = "") -> None:
    """A line on standard output."""
    _print(text, sys.stdout)


def warn(text: str) -> None:
    """A line on standard error."""
    _print(text, sys.stderr)


def emit(document: str) -> None:
    """A whole file on standard output, as the same UTF-8 bytes on any system."""
    sys.stdout.flush()
    sys.stdout.buffer.write(document.encode())


def records(rows: Sequence[Mapping[str, Any]], most: int = 40) -> None:
    """Rows as aligned columns, with numbers to the right."""
    from .._utils.formatting import shown

    header = list(dict.fromkeys(key for row in rows for key in row))
    numeric = [any(isinstance(row.get(key), int | float) for row in rows) for key in header]
    cells = [header, *([shown(row.get(key)) for key in header] for row in rows[:most])]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        parts = zip(line, widths, numeric, strict=True)
        say("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in parts).rstrip())
    if len(rows) > most:
        say(f"… and {len(rows) - most:,} more rows")


def table(exhibit: "Table") -> None:
    """A report's table."""
    records(exhibit.frame.to_dict("records"))


def notes(lines: Iterable[str]) -> None:
    """Assumptions and caveats, after a blank line."""
    if distinct := list(dict.fromkeys(lines)):
        say("\n" + "\n".join(distinct))


def claim(command: str, folder: Path | None, force: bool, **options: Any) -> "Destination":
    """Refuse now, not after the work, to write over a file. Call it once the inputs are read."""
    from ..reports import destination

    return destination.claim(command, folder, force=force, **options)


def publish(report: "Report", destination: "Destination", jobs: int | None = None) -> None:
    """Write a report, and say where on standard error."""
    with waiting.doing("Drawing and writing the report"):
        from ..reports.folder import write_to

        page = write_to(report, destination, jobs=jobs)
    warn(f"Report: {page}")
