"""Another paper's claims, from a Python file that the user names."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ..._utils import origins, user_code
from ...model import InputError
from .claims import Source
from .sources import SOURCES, chosen


@dataclass
class Selection:
    """The sources to audit, and the files that the user's own come from.

    Attributes
    ----------
    named
        The sources as a command line names them: a built-in key, or a Python file's name.
    """

    sources: list[Source] = field(default_factory=list)
    named: list[str] = field(default_factory=list)
    code: list[Path] = field(default_factory=list)
    read: set[Path] = field(default_factory=set)

    def copies(self) -> dict[str, str]:
        """What a referee needs: the code, and each UTF-8 file that it has read through lossq."""
        files: dict[str, str] = {}
        for path in sorted(self.read if self.code else ()):
            homes = [code.parent for code in self.code if path.is_relative_to(code.parent)]
            name = path.relative_to(homes[0]).as_posix() if homes else path.name
            name = path.name if ".." in name.split("/") or path in self.code else name
            try:
                if not path.is_relative_to(Path(__file__).parents[2] / "examples"):
                    content = path.read_bytes().decode()
                    if files.setdefault(name, content) != content:
                        raise InputError(f"the audit reads two files named {name}; rename one")
            except UnicodeDecodeError:
                continue
        return files


def is_code(source: object) -> bool:
    """Whether a source is named by a Python file, not by a key."""
    return isinstance(source, Path) or (isinstance(source, str) and source.endswith(".py"))


@contextmanager
def selected(sources: Iterable[str | Path | Source] | None) -> Iterator[Selection]:
    """Run the named files. Inside the block, their failures are located and their reads noted."""
    given = [sources] if isinstance(sources, str | Path | Source) else list(sources or SOURCES)
    with ExitStack() as stack:
        selection = Selection(read=stack.enter_context(origins.recording()))
        home = Path.cwd()
        if any(map(is_code, given)):
            stack.enter_context(user_code.contained())
        for source in given:
            if isinstance(source, Path) or (isinstance(source, str) and is_code(source)):
                os.chdir(home)  # An earlier file may have left it.
                selection.code.append(Path(source).absolute())
                selection.named.append(Path(source).name)
                stack.enter_context(user_code.failures_located(source))
                selection.sources += _defined_in(Path(source))
            else:
                selection.sources += chosen([source])
                selection.named.append(selection.sources[-1].key)
        keys = [source.key for source in selection.sources]
        if selection.code and (twice := [key for key in keys if keys.count(key) > 1]):
            raise InputError(f"two sources have the key {twice[0]!r}; give each its own")
        yield selection


def _defined_in(path: Path) -> list[Source]:
    values = vars(user_code.run_file(path)).values()
    own = {id(value): value for value in values if isinstance(value, Source)}
    if not own:
        raise InputError(
            f'{path} defines no source; add SOURCE = Source("key", "citation", claims)'
        )
    for source in own.values():
        if not re.fullmatch(r"\w[\w-]*", source.key):
            raise InputError(
                f"{path}: the key {source.key!r} names files, so use letters, digits and hyphens"
            )
        if not source.claims:
            raise InputError(f"{path}: the source {source.key!r} has no claims")
    return list(own.values())
