"""Reading and writing files: any encoding that people save in, and never half a file."""

import codecs
import os
import uuid
from pathlib import Path

from . import limits
from .errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: str | Path) -> bytes:
    """A file's content, if it can be read and is within the size limit."""
    try:
        limits.require("file_bytes", Path(path).stat().st_size, "bytes")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" line ends. UTF-8, -16 and -32 are recognised; all else is Windows-1252."""
    marked = [name for mark, name in _MARKS.items() if data.startswith(mark)]
    if marked or encoding:
        candidates = marked[:1] or [str(encoding)]
    elif (start := data[:400]).count(0) > len(start) // 5:
        candidates = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    else:
        candidates = ["utf-8", "cp1252"]
    for candidate in candidates:
        try:
            text = data.decode(candidate)
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise InputError(f"unknown encoding {candidate!r}") from None
        text = text.lstrip("\ufeff").rstrip("\x1a\0")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"is not text in {' or '.join(candidates)}; save it as UTF-8")


def write_whole(path: str | Path, content: str | bytes) -> None:
    """Write a file so that it appears complete or not at all, making its folder if need be."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def inert(text: str) -> str:
    """Text for a CSV cell: an apostrophe goes before what a spreadsheet would take as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
