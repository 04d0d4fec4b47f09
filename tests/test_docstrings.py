"""Every public name is in the manual, and has a NumPy-style docstring whose examples run."""

import doctest
import enum
import importlib
import inspect
import re
from pathlib import Path

import pytest

import lossq as package

ROOT = Path(__file__).parent.parent
PUBLIC = {
    f"{name}.{member}": getattr(getattr(package, name), member)
    for name in package.__all__
    for member in getattr(package, name).__all__
}
WITH_EXAMPLES = [
    ".".join(("lossq", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__")
    for folder in ("_utils", *package.__all__)
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]


def section(docstring, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^[A-Z][\w ]+\n-+\n|\Z)", docstring, re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    member = PUBLIC[name]
    docstring = inspect.cleandoc(member.__doc__)
    assert f"`{name.partition('.')[2]}" in (ROOT / "docs/reference/api.md").read_text("utf-8")
    assert ">>>" in section(docstring, "Examples")
    if inspect.isclass(member) and issubclass(member, Exception | enum.Enum):
        return
    described = section(docstring, "Parameters") + section(docstring, "Attributes")
    names = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S[^:\n]*", described))))
    signature = inspect.signature(member)
    assert {name for name in signature.parameters if not name.startswith("_")} <= names
    if not inspect.isclass(member) and signature.return_annotation is not None:
        assert section(docstring, "Returns") or section(docstring, "Yields")


@pytest.mark.parametrize("module", ["lossq", *WITH_EXAMPLES])
def test_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.testmod(importlib.import_module(module), optionflags=flags, globs={})
    assert outcome.attempted and not outcome.failed
