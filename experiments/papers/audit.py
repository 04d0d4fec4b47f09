"""`audit`: each source's claims, with a computed verdict on each."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas

from ..._utils import user_code
from ..._utils.formatting import counted, listed
from ...model import InputError
from ...reports.document import Report, Section, Table, command_line
from .claims import Claim, Finding, Outcome, Source
from .lab import Lab
from .source_files import is_code, selected


def audit(sources: Iterable[str | Path | Source] | None = None, lab: Lab | None = None) -> Report:
    """Check published claims, and give a computed verdict on each.

    Parameters
    ----------
    sources : iterable of str, Path or Source, optional
        Keys of the built-in sources, sources of your own, or Python files that define some. A
        file is run, and copied into the report's folder. By default, all the built-in sources.
    lab : Lab, optional
        The seed, replications, engine and processes to use.

    Returns
    -------
    Report
        For each source, its claims with our values and verdicts, its assumptions and misprints.

    Raises
    ------
    InputError
        For an unknown key, or a file whose code fails.

    Examples
    --------
    >>> from lossq.experiments import Claim, Finding, Outcome, Source, audit
    >>> finding = Finding("No code is given.", "", Outcome.NOT_CHECKABLE)
    >>> claim = Claim("It is fast.", "Page 1", "2 s", "Under 2 s.", lambda lab: finding)
    >>> audit([Source("mine", "Author (2020). A title.", [claim])]).verdict
    'Of 1 claim: 0 reproduced, 0 partly, 0 not reproduced and 1 not checkable.'
    """
    lab = lab or Lab()
    with selected(sources) as selection:
        found = [[_row(claim, lab) for claim in source.claims] for source in selection.sources]
    sections = [_section(*pair) for pair in zip(selection.sources, found, strict=True)]
    outcomes = Counter(row["verdict"] for rows in found for row in rows)
    verdict = f"Of {counted(outcomes.total(), 'claim')}: {_tally(outcomes)}."
    arguments = {"source": selection.named if sources else None} | lab.settings
    return Report(
        title="Audit of the papers' claims",
        verdict=verdict,
        sections=sections,
        command="audit",
        arguments=arguments,
        rerun=command_line("audit", **arguments),
        files=selection.copies(),
    )


def _section(source: Source, rows: list[dict[str, str]]) -> Section:
    tables = [
        Table(f"{source.key}{ending}", title, pandas.DataFrame(own), _key(own), timed=timed)
        for timed, ending, title in ((False, "", "Claims"), (True, "-timed", "Claims about time"))
        if (own := [row for row, c in zip(rows, source.claims, strict=True) if c.timed == timed])
    ]
    remarks = [("assumption", text) for text in source.assumptions]
    if remarks := remarks + [("misprint", text) for text in source.misprints]:
        frame = pandas.DataFrame(remarks, columns=["kind", "remark"])
        tables.append(Table(f"{source.key}-remarks", "Assumptions and misprints", frame))
    return Section(source.short, tables, [source.citation])


def _tally(outcomes: Counter[str]) -> str:
    """The count of each outcome. Misprints and missed thresholds are named only if they occur."""
    usual = (Outcome.REPRODUCED, Outcome.PARTLY, Outcome.NOT_REPRODUCED, Outcome.NOT_CHECKABLE)
    parts = [f"{outcomes[outcome]} {outcome}" for outcome in usual]
    if misprints := outcomes[Outcome.MISPRINT]:
        parts.append(counted(misprints, "misprint"))
    if missed := outcomes[Outcome.MISSES_OUR_THRESHOLD]:
        parts.append(f"{missed} missing only a threshold of ours")
    return listed(parts)


def _key(rows: Iterable[Mapping[str, str]]) -> str:
    """A caption that explains the verdicts in a table."""
    used = {row["verdict"] for row in rows}
    return " ".join(f"{each.capitalize()}: {each.meaning}" for each in Outcome if each in used)


def _row(claim: Claim, lab: Lab) -> dict[str, str]:
    with user_code.running(f"the check of {claim.statement!r}"):
        finding = claim.check(lab)
    if not isinstance(finding, Finding) or finding.outcome not in list(Outcome):
        raise InputError(
            f"the check of {claim.statement!r} returned {finding!r:.80}; return a Finding whose "
            "outcome is an Outcome"
        )
    return {
        "verdict": str(finding.outcome),
        "claim": claim.statement,
        "where": claim.where,
        "printed": claim.printed,
        "ours": finding.ours,
        "uncertainty": finding.uncertainty,
        "rule": claim.rule,
    }


def rerun(arguments: Mapping[str, Any], sources: Iterable[str | Path] = ()) -> Report:
    """The report again, from its manifest. Of its Python files, only those in `sources` are run."""
    settings, supplied = dict(arguments), {Path(path).name: Path(path) for path in sources}
    wanted = settings.pop("source")
    wanted = [wanted] if isinstance(wanted, str) else wanted or []
    for name in filter(is_code, wanted):
        if name not in supplied:
            raise InputError(
                f"this audit comes from the Python file {name}, and lossq runs no code that only a "
                "manifest names. Read the folder's copy, and if you trust it, name it with --source"
            )
    return audit([supplied.get(name, name) for name in wanted], Lab(**settings))
