"""Reading text files in the common encodings, and writing files atomically."""

import codecs
import os
import re
import uuid
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from . import limits, origins
from .exceptions import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
DRAFT = "." + "[0-9a-f]" * 32 + ".part"
"""The glob pattern of what `drafted` leaves behind if its process is killed."""
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_bytes(path: str | Path) -> bytes:
    """An input file's content, if it can be read and is within the size limit."""
    origins.note(path)
    try:
        limits.require("file_bytes", Path(path).stat().st_size, "bytes")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" line ends. UTF-8, -16 and -32 are recognised; all else is Windows-1252."""
    name = _detected_encoding(data) or encoding
    try:
        text = data.decode(name) if name else _utf8_or_cp1252(data)
    except UnicodeError:
        raise InputError(f"is not text in {name}; save it as UTF-8") from None
    except LookupError:
        raise InputError(f"unknown encoding {name!r}; try one such as cp1250") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _detected_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of UTF-16, indicate."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    if (start := data[:400]).count(0) > len(start) // 5:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _utf8_or_cp1252(data: bytes) -> str:
    """Decode as UTF-8, and invalid bytes as Windows-1252: editing on two systems mixes them."""
    text = data.decode(errors="surrogateescape")
    return text.translate(_CP1252) if guessed(data) else text


def guessed(data: bytes) -> bool:
    """Whether `decode` has to assume a code page."""
    try:
        data.decode()
    except UnicodeDecodeError:
        return _detected_encoding(data) is None
    return False


def garbled(text: str) -> bool:
    """Whether this looks like another script that was read as Windows-1252."""
    return re.search(r"[^\0-\x7f]{3}", text) is not None


def unfenced(text: str) -> str:
    """Text without the code fence that it had in a web page or a chat; lines keep their numbers."""
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text) if text.lstrip().startswith("```") else text


def write_atomic(path: str | Path, content: str | bytes) -> None:
    """Write a file so that it appears complete or not at all, making its folder if need be."""
    with drafted({Path(path): content}) as put_in_place:
        put_in_place(Path(path))


@contextmanager
def drafted(files: Mapping[Path, str | bytes]) -> Iterator[Callable[[Path], None]]:
    """Write each file in full under a hidden name, and give a function that puts one in place.

    That takes no more room on the disk. Whatever is not in place at the end is removed.
    """
    drafts = {path: _new_draft(path) for path in files}

    def put_in_place(path: Path) -> None:
        with _naming(path):
            drafts[path].replace(path)

    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with _naming(path), drafts[path].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        yield put_in_place
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def drafts_of(path: Path) -> list[Path]:
    """The drafts of one file that are under way, or were left by a process that was killed."""
    return list(path.parent.glob(f"{_draft_prefix(path)}{'[0-9a-f]' * 24}.part"))


def _new_draft(path: Path) -> Path:
    return path.with_name(f"{_draft_prefix(path)}{uuid.uuid4().hex[:24]}.part")


def _draft_prefix(path: Path) -> str:
    return f".{zlib.crc32(os.fsencode(path.name)):08x}"


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """An error of the system's within names this file, and not its draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def escape_formula(text: str) -> str:
    """Text for a CSV cell: an apostrophe goes before what a spreadsheet would take as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def unescape_formula(text: str) -> str:
    """The inverse of `escape_formula`."""
    return text[1:] if text.startswith("'") and escape_formula(text[1:]) == text else text
