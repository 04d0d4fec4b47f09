"""`python -m benchmarks [TOPIC...]` prints one Markdown table, and exits 1 if a topic crashes."""

import argparse
import ast
import importlib
import os
import platform
import sys
import traceback
from importlib import metadata
from pathlib import Path

from .timing import Row

_PACKAGES = ("lossq", "numpy", "numba", "simpy", "cimba", "ciw", "line-solver")


def topics() -> list[str]:
    """The modules here that define `measure`."""
    return [
        path.stem
        for path in sorted(Path(__file__).parent.glob("*.py"))
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.FunctionDef) and node.name == "measure"
    ]


def machine() -> str:
    """The hardware and the versions, in a sentence."""
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(names, platform.processor() or platform.machine())
    installed = {
        one.name.lower().replace("_", "-"): one.version for one in metadata.distributions()
    }
    versions = ", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed)
    return (
        f"{processor}, {os.cpu_count()} logical cores, {platform.system()}; "
        f"Python {platform.python_version()}, {versions}."
    )


def main() -> int:
    """Run the topics named on the command line, or all."""
    known = topics()
    parser = argparse.ArgumentParser("python -m benchmarks", description="Time lossq.")
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"any of {', '.join(known)}")
    wanted = parser.parse_args().topics or known
    if unknown := sorted(set(wanted) - set(known)):
        parser.error(f"unknown topic {unknown[0]!r}; choose from {', '.join(known)}")
    for library in ("OPENBLAS", "OMP", "MKL"):  # One core means one core, for peers too.
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")

    lines, failed = ["| Topic | What | Measured | Target | Met |", "|---|---|---|---|---|"], False
    for topic in wanted:
        print(f"Measuring {topic}…", file=sys.stderr, flush=True)
        try:
            rows = importlib.import_module(f".{topic}", __package__).measure()
        except Exception as error:
            traceback.print_exc()
            rows, failed = [Row("Did not run", type(error).__name__, met=False)], True
        for row in rows:
            met = "" if row.met is None else "yes" if row.met else "**no**"
            cells = (topic, row.what, row.measured, row.target, met)
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    print(machine(), "", *lines, sep="\n")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
