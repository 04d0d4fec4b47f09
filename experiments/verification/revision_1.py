"""The corrections of revision 1."""

import json
import math
import re
from pathlib import Path

from ..._utils import textio
from ...model import Distribution, Renewal, Sinusoid
from .correction_scopes import (
    BY_METHOD,
    BY_POINT,
    ERROR_CHARTS,
    ERROR_TABLES,
    OF_A_SIZING,
    OF_A_STUDY,
    Correction,
    Run,
    Scope,
    comes_or_goes,
    is_empty,
    text_of,
)
from .differences import Change

_SOURCE_COLUMNS = ("method", "series", "reference", "against")
_FAR_YEAR = r"(1[0-8]\d\d|19[0-4]\d|2099|2[1-9]\d\d)"


def _over_time(run: Run) -> bool:
    return not run.arguments.get("steady")


def _windowed_classes(run: Run) -> set[str]:
    """Those whose simulated blocking was a share of the attempts in a window."""
    names = set(run.scenario.routed)
    for name, customers in run.scenario.classes.items():
        if customers.batch is not None or isinstance(customers.arrivals, Renewal):
            names.add(name)
    return names | {textio.escape_formula(name) for name in names}


def _windowed(run: Run) -> bool:
    if run.command == "study":
        return bool(re.search(r'[".](next|batch|renewal)[".]', json.dumps(run.arguments["study"])))
    return _over_time(run) and bool(_windowed_classes(run))


def _windowed_to_a_precision(run: Run) -> bool:
    """The estimate then decides the number of replications, and so every simulated value."""
    return _windowed(run) and bool(run.arguments.get("precision"))


def _simulated(run: Run, change: Change) -> bool:
    sources = map((change.old_row or change.new_row).get, _SOURCE_COLUMNS)
    return "simulation" in sources or is_empty(change)


def _simulated_blocking(run: Run, change: Change) -> bool:
    """A windowed class's estimate, or any class's limits, since they share one band."""
    row = change.old_row or change.new_row
    own = row.get("name", row.get("panel", row.get("class"))) in _windowed_classes(run)
    blocking = row.get("measure", "blocking") == "blocking"
    return _simulated(run, change) and blocking and (own or change.column in ("lower", "upper"))


def _judged_by_windows(run: Run) -> bool:
    blocking = run.arguments.get("measure") in (None, "blocking")
    return (blocking and _windowed(run)) or _windowed_to_a_precision(run)


def _sized_by_windows(run: Run) -> bool:
    return _windowed(run) and run.arguments["measure"] == "peak"


def _has_curves(run: Run) -> bool:
    return bool(run.arguments.get("curves"))


def _of_a_curve(run: Run, change: Change) -> bool:
    method = (change.old_row or change.new_row).get("method", "")
    return textio.unescape_formula(method) in run.arguments["curves"] or is_empty(change)


def _uneven_cycle(run: Run) -> bool:
    """A periodic solution could lack a value at an uneven last step."""
    if not _over_time(run) or run.scenario.start != "periodic":
        return False
    steps = run.scenario.end / run.scenario.spacing
    return not math.isclose(steps, round(steps))


def _long_step(run: Run, step: float) -> bool:
    services = [customers.service for customers in run.scenario.classes.values()]
    return any(not isinstance(s, Distribution) or step > s.mean / 2 for s in services)


def _losses_on_a_grid(run: Run) -> bool:
    if not _over_time(run) or run.arguments.get("measure", "lost") != "lost":
        return False
    return bool(run.scenario.varying) or _long_step(run, run.scenario.spacing)


def _peak_on_a_grid(run: Run) -> bool:
    if not _over_time(run) or run.arguments["measure"] != "peak":
        return False
    jumps = any(not isinstance(rate, Sinusoid) for rate in run.scenario.varying.values())
    step = min(run.scenario.spacing, run.scenario.end / 200)
    return jumps or bool(run.arguments.get("shifts")) or _long_step(run, step)


def _closed_hours(run: Run) -> bool:
    options, scenario = run.arguments["options"], run.folder / "scenario.toml"
    return "closed" in options or "absent" in options or "as count" in text_of(scenario)


def _misread_dates(run: Run) -> bool:
    log = _fitted_text(run)
    first_row = re.match(r'.*\n"?1/\d', log)
    far = re.search(rf"\b{_FAR_YEAR}([-/.]\d\d?){{2}}\b|\b(\d\d?[-/.]){{2}}{_FAR_YEAR}\b", log)
    return bool(first_row or far)


def _outcome_heading(run: Run) -> str:
    return re.sub(r"[\W_]+", " ", run.arguments["options"].get("outcome", "")).lower()


def _dropped_or_declined(run: Run) -> bool:
    return bool(re.search("dropped|declined", _outcome_heading(run)))


def _negated_outcome(run: Run) -> bool:
    return bool(re.search("(not ?|non ?|un)(admitted|accepted|served)", _outcome_heading(run)))


def _short_counts_with_ends(run: Run) -> bool:
    """Only an end such as 08:04 or 08:00:59 could be mistaken."""
    if not re.search(r"(?s) as[\s#]+end\b.* as[\s#]+count", text_of(run.folder / "scenario.toml")):
        return False
    return bool(re.search(r":\d[49]\b", _fitted_text(run)))


def _fitted_text(run: Run) -> str:
    return text_of(Path(run.arguments["path"])) or text_of(Path(run.arguments["as typed"]))


def _ends_at_zero(run: Run) -> bool:
    until = str(run.arguments["options"].get("until"))
    return bool(re.fullmatch(r"[-+]?[0.]+ ?[a-z]*", until.strip()))


def _only_daily_totals(run: Run) -> bool:
    rows = text_of(run.folder / "poisson.csv").splitlines()[1:]
    return bool(rows) and all("variance to mean, by day" in row for row in rows)


CORRECTIONS = (
    Correction(
        revision=1,
        reason="Simulated blocking of routed, batch and renewal arrivals was averaged over a "
        "window, which is biased, and methods were judged against it as if it were not.",
        scopes=(
            Scope(
                "simulate compare",
                "results.csv blocking.csv curves.csv",
                columns=("value", "lower", "upper"),
                when=_windowed,
                rows=_simulated_blocking,
            ),
            Scope(
                "simulate",
                "summary.csv",
                columns=("peak", "peak at", "average"),
                when=_windowed,
                rows=_simulated_blocking,
            ),
            Scope("simulate compare", "*.csv", when=_windowed_to_a_precision, rows=_simulated),
            Scope("compare", ERROR_CHARTS, when=_judged_by_windows),
            Scope("compare", ERROR_TABLES, when=_judged_by_windows, rows=_simulated, key=BY_METHOD),
            # Charts are ordered by error, and show the classes with the highest peaks.
            Scope(
                "simulate compare",
                "blocking.csv curves.csv",
                when=_windowed,
                rows=comes_or_goes,
                key=BY_POINT,
            ),
            Scope("size", OF_A_SIZING, when=_sized_by_windows),
            Scope("study", "results.csv", when=_windowed, rows=_simulated),
            Scope("study", OF_A_STUDY, when=_windowed),
            Scope(
                "calibrate",
                "coverage.csv",
                columns=("coverage", "at least", "at most", "width ratio"),
                rows=lambda run, change: change.old_row.get("case") == "routed network",
            ),
            Scope("figures", "figure-9.csv", columns=("value", "lower", "upper"), rows=_simulated),
            Scope(
                "figures",
                "errors-figures-8-9.csv",
                columns=("* largest", "* mean", "noise"),
                rows=lambda run, change: change.old_row.get("figure") == "9",
            ),
        ),
    ),
    Correction(
        revision=1,
        reason="A method or curve with no value at some judged times could be called within the "
        "tolerance.",
        scopes=(
            Scope("compare", ERROR_TABLES, when=_has_curves, rows=_of_a_curve, key=BY_METHOD),
            Scope("compare", ERROR_CHARTS, when=_has_curves),
            Scope("compare", f"{ERROR_TABLES} {ERROR_CHARTS}", when=_uneven_cycle),
        ),
    ),
    Correction(
        revision=1,
        reason="The number of replications that would decide a verdict was misjudged, most where "
        "few customers were blocked.",
        scopes=(
            Scope(
                "compare",
                "verdicts.csv",
                columns=("replications to decide",),
                rows=lambda run, change: (
                    change.old_row.get("verdict") == "undecided" or is_empty(change)
                ),
            ),
        ),
    ),
    Correction(
        revision=1,
        reason="The share lost that an approximation gave depended on the reporting step.",
        scopes=(
            Scope(
                "solve",
                "summary.csv",
                columns=("offered", "lost", "share lost"),
                when=_losses_on_a_grid,
                rows=lambda run, change: change.old_row.get("method") != "exact",
            ),
            Scope("size", OF_A_SIZING, when=_losses_on_a_grid),
        ),
    ),
    Correction(
        revision=1,
        reason="Sizing missed a peak of blocking that fell between the times that it looked at.",
        scopes=(Scope("size", OF_A_SIZING, when=_peak_on_a_grid),),
    ),
    Correction(
        revision=1,
        reason="Counts in intervals of a few minutes could get the wrong length from an end such "
        "as 08:00:59 or 08:04.",
        scopes=(Scope("fit", "*", when=_short_counts_with_ends),),
    ),
    Correction(
        revision=1,
        reason="Closed hours in a table of counts were taken as gaps in recording, or were given "
        "arrivals.",
        scopes=(Scope("fit", "*", when=_closed_hours),),
    ),
    Correction(
        revision=1,
        reason="A first row dated like 1/5/2024 was dropped as a row of units, and dates before "
        "1950 or after 2098 were read as empty.",
        scopes=(Scope("fit", "*", when=_misread_dates),),
    ),
    Correction(
        revision=1,
        reason="The test of daily totals was run on logs so short that the profile had been fitted "
        "to those totals.",
        scopes=(
            Scope(
                "fit",
                "poisson.csv",
                rows=lambda run, change: (
                    not change.new_row and "variance to mean, by day" in change.old_row.values()
                ),
                key=("class", "test"),
            ),
            Scope("fit", "poisson.csv", when=_only_daily_totals),
        ),
    ),
    Correction(
        revision=1,
        reason="A column of outcomes headed `unserved`, `not accepted` or the like was read the "
        "wrong way round.",
        scopes=(Scope("fit", "*", when=_negated_outcome),),
    ),
    Correction(
        revision=1,
        reason="A column of outcomes headed `dropped` or `declined` marked nobody as refused.",
        scopes=(Scope("fit", "*", when=_dropped_or_declined),),
    ),
    Correction(
        revision=1,
        reason="A recording that ended at time 0 was taken to end with its last event.",
        scopes=(Scope("fit", "*", when=_ends_at_zero),),
    ),
    Correction(
        revision=1,
        reason="Dates whose day and month a spreadsheet had swapped were read as written.",
        refusal=("fit", "seem to be swapped"),
    ),
    Correction(
        revision=1,
        reason="Excel's dates before 1982 or after 2064 were read as hours.",
        refusal=("fit", "may be Excel's dates or elapsed times"),
    ),
    Correction(
        revision=1,
        reason="Counts with one short interval a day were all given that length.",
        refusal=("fit", "are not evenly spaced"),
    ),
    Correction(
        revision=1,
        reason="A column of 0 and 1 whose heading does not say which is a refusal marked nobody as "
        "refused.",
        refusal=("fit", "marks a refusal"),
    ),
    Correction(
        revision=1,
        reason="Several of the audit's rules tested more than the source claims, and a few passed "
        "too easily. Misprints, and claims that fail only a threshold of ours, had no outcome of "
        "their own.",
        scopes=(
            Scope(
                "audit",
                "izady-worthington.csv izady-worthington-remarks.csv alnowibet-perros.csv "
                "alnowibet-perros-remarks.csv grier.csv miyazawa-tijms.csv lecture.csv",
            ),
        ),
    ),
)
