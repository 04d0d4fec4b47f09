"""A comparison in words, charts and tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas

from ..._utils.formatting import counted, listed, shown
from ..._utils.ties import coarse_error
from ..._utils.typing import Array
from ...model import to_dict
from ...model.result import MEASURES, to_csv
from ...reports.charts import Chart, Line, Panel
from ...reports.document import Exhibit, Report, Section, Table, command_line
from ...reports.result_charts import chart
from ...sim.rare.scope import few_refusals_notes
from ...sim.statistics.precision import relative_floor
from ..opening import opening
from . import windows
from .metrics import Bounded, Errors, Verdict, spans_in_words
from .results import ComparisonResults
from .rulings import Ruling

_MOST_CLASSES = 12
_MOST_DRAWN = 4
_HIGHEST_RELATIVE = 1.0


def verdict(comparison: ComparisonResults) -> str:
    """The finding in a few sentences."""
    rulings, tolerance = ranked(comparison), comparison.tolerance
    details = comparison.results["simulation"].details
    basis = "the exact solution"
    if any(ruling.reference == "simulation" for ruling in rulings.values()):
        count, level = counted(details["replications"], "replication"), details["confidence"]
        kind = "rare-event simulation for each estimate" if details.get("rare") else "simulation"
        basis = f"{count} of {kind}, with {100 * level:g}% confidence at all times at once"
        if any(ruling.reference == "exact" for ruling in rulings.values()):
            basis = f"the exact solution, which is itself held against {basis}"
    basis += "" if comparison.measure == "blocking" else f", on the measure {comparison.measure}"
    if tolerance is None:
        best, ruling = next(iter(rulings.items()))
        error = _limits(Bounded(ruling.largest, ruling.lower, ruling.upper)) or "unknown"
        lead = f"{best} is closest: its" if len(rulings) > 1 else f"For {best}, the"
        sentences = [f"{lead} largest {_error(comparison)} in {comparison.measure} is {error}."]
    else:
        sentences = _outcomes(comparison, tolerance)
    sentences += [*_reservations(comparison), f"Judged against {basis}."]
    if comparison.relative:
        steady = comparison.results["simulation"].steady
        sentences.append(relative_words(bool(details.get("rare")), steady))
    return " ".join(sentences)


def relative_words(rare: bool, steady: bool) -> str:
    """What a relative error is a share of."""
    floor = f", or of {relative_floor(rare):g} times its peak where it is smaller than that"
    return f"Errors are shares of the true value{'' if steady else floor}."


def _error(comparison: ComparisonResults) -> str:
    return "relative error" if comparison.relative else "error"


def _outcomes(comparison: ComparisonResults, tolerance: float) -> list[str]:
    """Which methods have which verdict, and what would decide the rest."""
    rulings, sentences = ranked(comparison), []
    amount = f"{100 * tolerance:g}%" if comparison.relative else f"{tolerance:g}"
    for outcome in (Verdict.WITHIN, Verdict.OUTSIDE, Verdict.UNDECIDED):
        if methods := [method for method, r in rulings.items() if r.verdict == outcome]:
            lead = "Undecided at" if outcome == Verdict.UNDECIDED else outcome.capitalize()
            sentences.append(f"{lead} {amount}: {listed(methods)}.")
    if comparison.failures:
        sentences.append(f"Skipped, so not shown to be within: {listed(comparison.failures)}.")
    needed = {m: r.replications_needed for m, r in rulings.items() if r.replications_needed}
    stuck = [m for m, r in rulings.items() if r.verdict == Verdict.UNDECIDED and m not in needed]
    if needed:
        whom = f" {listed(needed)}" if stuck else ""
        sentences.append(f"About {max(needed.values()):,} replications would decide{whom}.")
    if stuck:
        sentences.append(f"No number of replications can be promised to settle {listed(stuck)}.")
    return sentences


def _reservations(comparison: ComparisonResults) -> list[str]:
    """What was not judged, and how the curves of other programs were read."""
    remarks = {
        method: (*ruling.reasons, *comparison.results[method].details.get("taken_as", ()))
        for method, ruling in ranked(comparison).items()
    }
    clauses = _inverted({remark: [listed(who)] for remark, who in _inverted(remarks).items()})
    sentences = [f"For {who}: {'; '.join(reasons)}." for who, reasons in clauses.items()]
    undefined = {e.name: e.undefined for e in _decisive(comparison) if e.undefined}
    if comparison.results["simulation"].steady:
        places = [repr(name) for name in undefined]
    else:
        places = [f"{name!r} at {spans_in_words(spans)}" for name, spans in undefined.items()]
    if places:
        more = f"; {len(places) - 3} more classes" if len(places) > 3 else ""
        sentences.append(f"Not judged, as nobody can arrive: {'; '.join(places[:3])}{more}.")
    return sentences


def _inverted(mapping: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """For each item of the values, the keys that have it; so that a shared note is said once."""
    keys: dict[str, list[str]] = {}
    for key, items in mapping.items():
        for item in items:
            keys.setdefault(item, []).append(key)
    return keys


def _decisive(comparison: ComparisonResults) -> list[Errors]:
    """The errors on which the rulings rest."""
    against = {method: ruling.reference for method, ruling in comparison.rulings.items()}
    return [e for e in comparison.errors if against.get(e.method) == e.reference]


def ranked(comparison: ComparisonResults) -> dict[str, Ruling]:
    """The rulings, the closest method first."""
    rulings, last = comparison.rulings.items(), math.inf if comparison.relative else 2
    errors = {name: np.nan_to_num(coarse_error(one.largest), nan=last) for name, one in rulings}
    return dict(sorted(rulings, key=lambda item: errors[item[0]]))


def summary(comparison: ComparisonResults) -> Table:
    """A row for each method."""
    rows, rulings = [], ranked(comparison)
    for method, ruling in rulings.items():
        row: dict[str, Any] = {"method": method}
        if ruling.verdict:
            row["verdict"] = str(ruling.verdict)
        row |= {"against": ruling.reference, "largest error": ruling.largest}
        own = [e for e in _decisive(comparison) if e.method == method]
        if any(r.reference == "simulation" or r.lower < r.upper for r in rulings.values()):
            row |= {"at least": ruling.lower, "at most": ruling.upper}
        if not comparison.results["simulation"].steady:
            row["mean error"] = max((e.mean.value for e in own if len(e.times)), default=math.nan)
        rows.append(row | {"replications to decide": ruling.replications_needed})
    frame = pandas.DataFrame(rows).astype({"replications to decide": float})
    kind = "Relative" if comparison.relative else "Absolute"
    caption = f"{kind} error in {comparison.measure}, for the class or pool where it is largest."
    return Table("verdicts", "Methods, closest first", frame.dropna(axis=1, how="all"), caption)


def notes(comparison: ComparisonResults) -> list[str]:
    """Assumptions, and what was left out."""
    simulated, unit = comparison.results["simulation"], comparison.scenario.time_unit
    found = opening(comparison.scenario, simulated.steady)
    if not comparison.window.all():
        start, end = simulated.times[comparison.window][[0, -1]]
        found.append(f"Only the times from {start:g} to {end:g} {unit}s are judged.")
    if comparison.measure == "blocking" and (averaged := windows.widths(simulated)):
        found.append(
            f"Simulated blocking of {listed(map(repr, list(averaged)[:_MOST_CLASSES]))} is an "
            "average over a window, so each method is taken over the same window. Its errors "
            "against simulation are those of such averages."
        )
    if any(ruling.replications_needed for ruling in comparison.rulings.values()):
        found.append(
            "The replications to decide assume that a method is right wherever this run cannot "
            "tell it from the truth. One whose error is near the tolerance needs more."
        )
    if any(e.method == "exact" and e.outside for e in comparison.errors):
        found.append(
            "The exact solution leaves the simulation's band somewhere. That happens by chance "
            f"in up to {1 - simulated.details['confidence']:.0%} of runs."
        )
    if comparison.measure == "blocking":
        found += few_refusals_notes(simulated)
    if functions := comparison.arguments.get("functions"):
        found.append(
            f"The command line cannot rerun or verify this, as {listed(functions)} came from "
            "Python code."
        )
    authors = _inverted({method: result.notes for method, result in comparison.results.items()})
    found += [f"{', '.join(methods)}: {note}" for note, methods in authors.items()]
    return found + [f"{m} was skipped: {why}." for m, why in comparison.skipped.items()]


def report(comparison: ComparisonResults, file: str, curves: Sequence[str]) -> Report:
    """The verdict, curves over bands, error over time, then the tables."""
    everything = list(comparison.results.values())
    verdicts = {ruling.verdict for ruling in comparison.rulings.values()}
    sections = [Section("Verdict", [summary(comparison)])]
    if everything[0].steady:
        sections.append(Section("Values beside the band", [_steady_chart(comparison)]))
    else:
        sections.append(Section("Curves over the band", _curve_charts(comparison)))
        sections.append(Section("Error over time", _error_charts(comparison)))
    times = pandas.DataFrame(comparison.seconds.items(), columns=["method", "seconds"])
    tables: list[Exhibit] = [
        *_details(comparison),
        Table("run-times", "Run times", times, "On the machine that made this page.", timed=True),
        Table("errors", "Every measure of error", comparison.to_frame(), shown=False),
    ]
    remarks = [Section("Notes and assumptions", (), found)] if (found := notes(comparison)) else []
    tone: Literal["good", "bad", "neutral"] = "neutral"
    if Verdict.OUTSIDE in verdicts or comparison.passed:
        tone = "good" if comparison.passed else "bad"
    return Report(
        f"{comparison.scenario.name}: methods compared",
        verdict(comparison),
        [*sections, Section("Tables", tables), *remarks],
        "compare",
        {"scenario": to_dict(comparison.scenario), **comparison.arguments},
        _command(comparison.arguments, file, curves),
        tone,
        {"results.csv": to_csv(everything)},
    )


def _command(arguments: Mapping[str, Any], file: str, curves: Sequence[str]) -> str:
    """The command line that repeats the comparison."""
    respelled = ("methods", "default_methods", "curves", "window", "exact", "functions")
    options = {key: value for key, value in arguments.items() if key not in respelled}
    if options.get("precision"):
        del options["replications"]
    options |= {"method": arguments["methods"], "no_exact": not arguments["exact"]}
    options |= {"curve": list(curves), "window": window_option(arguments["window"])}
    return command_line("compare", file, **options)


def window_option(window: Sequence[float | str | None] | None) -> str | None:
    """A window as the command line takes it, such as "24:96"."""
    return ":".join("" if edge is None else str(edge) for edge in window) if window else None


def _groups(comparison: ComparisonResults) -> list[tuple[str, list[str]]]:
    """The methods in groups for drawing, closest first, with each chart's name ending."""
    methods = [method for method in ranked(comparison) if method != "exact"] or ["exact"]
    groups = [methods[i : i + _MOST_DRAWN] for i in range(0, len(methods), _MOST_DRAWN)]
    return [(f"-{number + 1}" if number else "", group) for number, group in enumerate(groups)]


def _curve_charts(comparison: ComparisonResults) -> list[Chart]:
    details, charts = comparison.results["simulation"].details, []
    caption = f"The band is {details['band']}, at {100 * details['confidence']:g}%. "
    for ending, group in _groups(comparison):
        names = dict.fromkeys(["simulation", "exact", *group])
        results = [comparison.results[m] for m in names if m in comparison.results]
        drawn = chart(results, comparison.measure)
        charts.append(replace(drawn, name=f"curves{ending}", caption=caption + drawn.caption))
    return charts


def _error_charts(comparison: ComparisonResults) -> list[Chart]:
    charts, tolerance = [], comparison.tolerance
    for ending, group in _groups(comparison):
        reference = comparison.rulings[group[0]].reference
        lines: dict[str, list[Line]] = {}
        for e in comparison.errors:
            if e.method in group and e.reference == reference and len(e.times):
                if e.name not in lines:
                    lines[e.name] = _backdrop(e, tolerance)
                lines[e.name].append(_error_line(e))
        unit = comparison.scenario.time_unit
        label = f"Relative error against {reference}"
        label = label if comparison.relative else f"Method − {reference}"
        panels = [
            Panel(name, f"Time ({unit}s)", label, own)
            for name, own in list(lines.items())[:_MOST_CLASSES]
        ]
        caption = "A method is outside the band where its line leaves the shading."
        if any(line.lower is not None for own in lines.values() for line in own[1:]):
            caption = "A method is outside the band where its own limits do not meet the shading."
        caption *= reference != "exact"
        if comparison.relative:
            caption = f"{caption} Errors above {_HIGHEST_RELATIVE:g} are drawn at that level."
        if panels:
            title = f"{comparison.scenario.name}: {_error(comparison)} in {comparison.measure}"
            charts.append(Chart(f"error{ending}", title, panels, caption.strip()))
    return charts


def _error_line(errors: Errors) -> Line:
    """The method less the reference, with the limits of the method's own curve if it has any."""
    own, centre, error = errors.own, errors.band.value, _drawn(errors, errors.difference.value)
    if own.lower is None or own.upper is None or (own.lower == own.upper).all():
        return Line(errors.method, errors.times, error)
    lower, upper = (_drawn(errors, edge - centre) for edge in (own.lower, own.upper))
    return Line(errors.method, errors.times, error, lower, upper)


def _drawn(errors: Errors, differences: Array) -> Array:
    """Differences in the unit of the errors. A huge relative error would hide all the others."""
    if errors.floor is None:
        return differences
    return np.minimum(errors.in_units(differences), _HIGHEST_RELATIVE)


def _backdrop(errors: Errors, tolerance: float | None) -> list[Line]:
    """The simultaneous band about zero, and the tolerance."""
    lines, times, band, error = [], errors.times, errors.band, errors.difference.value
    if band.lower is not None and band.upper is not None:
        edges = (error - (errors.own.value - edge) for edge in (band.lower, band.upper))
        lower, upper = (_drawn(errors, edge) for edge in edges)
        lines.append(Line("simulation", times, np.zeros_like(times), lower, upper))
    if tolerance:
        for level in (tolerance, -tolerance):  # Lines of one label share an entry in the legend.
            lines.append(Line("tolerance", times[[0, -1]], np.full(2, level), style="guide"))
    return lines


def _steady_chart(comparison: ComparisonResults) -> Chart:
    panels, measure = [], comparison.measure
    for name in comparison.results["simulation"].names(measure)[:_MOST_CLASSES]:
        results = comparison.results.items()
        curves = {m: r.curve(measure, name) for m, r in results if (measure, name) in r.curves}
        lines = [
            Line(
                method,
                np.array([place]),
                curve.value,
                curve.lower,
                curve.upper,
                "points",
                in_legend=False,
            )
            for place, (method, curve) in enumerate(curves.items())
        ]
        panels.append(Panel(name, "", MEASURES[measure], lines, ticks=list(curves)))
    return Chart("values", f"{comparison.scenario.name}: steady state", panels)


def _limits(estimate: Bounded) -> str:
    value, lower, upper = (shown(part, 2) for part in estimate)
    return value if lower == upper else f"{value} ({lower} to {upper})"


def _details(comparison: ComparisonResults) -> list[Table]:
    sizes, timing = [], []
    for e in comparison.errors:
        row = {"method": e.method, "class": e.name, "against": e.reference}
        relative = "" if math.isnan(e.largest_relative) else f"{e.largest_relative:.1%}"
        errors = {"largest error": _limits(e.largest), "mean error": _limits(e.mean)}
        errors["relative, near the peak" if comparison.relative else "largest relative"] = relative
        sizes.append(row | errors | {"mean KS": shown(e.mean_ks, 2)})
        row |= {"peak height": _limits(e.peak_height), "peak time": _limits(e.peak_time)}
        outside = spans_in_words(e.outside) or ("" if e.reference == "exact" else "never")
        timing.append(row | {"worst at": shown(e.largest_at), "outside the band": outside})
    taken = (
        "All errors are relative; that near the peak" if comparison.relative else "Relative error"
    )
    caption = (
        f"Confidence limits are in brackets. {taken} is taken where blocking is at least a "
        "tenth of its peak and well estimated. KS is the Kolmogorov–Smirnov distance of the "
        "occupancy distribution."
    )
    first = Table("sizes", "The size of the error", pandas.DataFrame(sizes), caption)
    caption = "Errors in the peak are the method's less the reference's."
    title = "The peak, and when the error comes"
    second = Table("timing", title, pandas.DataFrame(timing), caption)
    return [first] if comparison.results["simulation"].steady else [first, second]
