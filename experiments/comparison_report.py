"""A comparison in words, charts and tables."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas

from ..model import result as results
from ..model.chart import Chart, Line, Panel
from ..model.wording import counted, listed, shown
from .comparison import Comparison, Ruling, recorded
from .errors import Bounded, Errors, Verdict, stretches
from .report import Exhibit, Report, Section, Table, command_line

_MOST_CLASSES = 12
_MOST_DRAWN = 4


def verdict(comparison: Comparison) -> str:
    """The finding in a few sentences."""
    rulings, tolerance = ranked(comparison), comparison.tolerance
    details = comparison.results["simulation"].details
    basis = "the exact solution"
    if any(ruling.reference == "simulation" for ruling in rulings.values()):
        count, level = counted(details["replications"], "replication"), details["confidence"]
        basis = f"{count} of simulation, with {100 * level:g}% confidence at all times at once"
        if any(ruling.reference == "exact" for ruling in rulings.values()):
            basis = f"the exact solution, which is itself held against {basis}"
    basis += "" if comparison.measure == "blocking" else f", on the measure {comparison.measure}"
    if tolerance is None:
        best, ruling = next(iter(rulings.items()))
        error = _limits(Bounded(ruling.largest, ruling.lower, ruling.upper)) or "unknown"
        lead = f"{best} is closest: its" if len(rulings) > 1 else f"For {best}, the"
        return f"{lead} largest error in {comparison.measure} is {error}. Judged against {basis}."
    sentences = []
    for outcome in (Verdict.WITHIN, Verdict.OUTSIDE, Verdict.UNDECIDED):
        if methods := [method for method, r in rulings.items() if r.verdict == outcome]:
            lead = "Undecided at" if outcome == Verdict.UNDECIDED else outcome.capitalize()
            sentences.append(f"{lead} {tolerance:g}: {listed(methods)}.")
    if needed := [r.replications_needed for r in rulings.values() if r.replications_needed]:
        sentences.append(f"About {max(needed):,} replications would decide.")
    return " ".join([*sentences, f"Judged against {basis}."])


def ranked(comparison: Comparison) -> dict[str, Ruling]:
    """The rulings, the closest method first."""
    order = sorted(
        comparison.rulings.items(), key=lambda item: np.nan_to_num(item[1].largest, nan=2)
    )
    return dict(order)


def summary(comparison: Comparison) -> Table:
    """A row for each method."""
    rows = []
    for method, ruling in ranked(comparison).items():
        row: dict[str, Any] = {"method": method}
        if ruling.verdict:
            row["verdict"] = str(ruling.verdict)
        row |= {"against": ruling.reference, "largest error": ruling.largest}
        own = [
            e for e in comparison.errors if (e.method, e.reference) == (method, ruling.reference)
        ]
        if any(r.reference == "simulation" for r in comparison.rulings.values()):
            row |= {"at least": ruling.lower, "at most": ruling.upper}
        if not comparison.results["simulation"].steady:
            row["mean error"] = max((e.mean.value for e in own if len(e.times)), default=math.nan)
        rows.append(row | {"replications to decide": ruling.replications_needed})
    frame = pandas.DataFrame(rows).astype({"replications to decide": float})
    caption = f"Absolute error in {comparison.measure}, for the class or pool where it is largest."
    return Table("verdicts", "Methods, closest first", frame.dropna(axis=1, how="all"), caption)


def notes(comparison: Comparison) -> list[str]:
    """Assumptions, and what was left out."""
    simulated, unit = comparison.results["simulation"], comparison.scenario.time_unit
    found = []
    if not comparison.window.all():
        start, end = simulated.times[comparison.window][[0, -1]]
        found.append(f"Only the times from {start:g} to {end:g} {unit}s are judged.")
    unseen = {
        name: stretches(simulated.times, comparison.window & np.isnan(curve.value))
        for (measure, name), curve in simulated.curves.items()
        if measure == comparison.measure
    }
    for name, spans in [item for item in unseen.items() if item[1]][:_MOST_CLASSES]:
        found.append(
            f"Nobody of {name!r} arrived, so simulation judges nothing, at {_spans(spans)}."
        )
    found += _blurred(comparison)[:_MOST_CLASSES]
    strays = [e for e in comparison.errors if e.method == "exact" and e.outside]
    if strays:
        found.append(
            "The exact solution leaves the simulation's band somewhere. That happens by chance "
            f"in up to {1 - simulated.details['confidence']:.0%} of runs, and where refusals are "
            "counted over a window in which blocking changes sharply."
        )
    authors: dict[str, list[str]] = {}
    for method, result in comparison.results.items():
        for note in result.notes:
            authors.setdefault(note, []).append(method)
    found += [f"{', '.join(methods)}: {note}" for note, methods in authors.items()]
    return found + [f"{m} was skipped: {why}." for m, why in comparison.skipped.items()]


def _blurred(comparison: Comparison) -> list[str]:
    """A warning for each class whose blocking bends so sharply that a window average differs."""
    simulated, warnings = comparison.results["simulation"], []
    best = comparison.results.get("exact") or comparison.results[next(iter(ranked(comparison)))]
    windows = simulated.details.get("windows", {}) if comparison.measure == "blocking" else {}
    for name, width in windows.items():
        band = simulated.curve("blocking", name)
        if ("blocking", name) in best.curves and band.lower is not None and band.upper is not None:
            bend = np.abs(np.diff(best.blocking(name), 2)) * width / comparison.scenario.spacing
            sharp = (bend / 8 > (band.upper - band.lower)[1:-1] / 4) & comparison.window[1:-1]
            if spans := stretches(simulated.times[1:-1], sharp):
                warnings.append(
                    f"Blocking of {name!r} changes sharply at {_spans(spans)}. Simulation averages "
                    f"it over {width:.2g} {comparison.scenario.time_unit}s, which can look like an "
                    "error of the method there: shorten step before relying on that."
                )
    return warnings


def report(comparison: Comparison, file: str, curves: Sequence[str]) -> Report:
    """The verdict, curves over bands, error over time, then the tables."""
    everything, verdicts = (
        list(comparison.results.values()),
        {r.verdict for r in comparison.rulings.values()},
    )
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
    options = {
        k: v
        for k, v in comparison.arguments.items()
        if k not in ("methods", "curves", "window", "exact")
    }
    if options.get("precision"):
        del options["replications"]
    options |= {
        "method": comparison.arguments["methods"],
        "no_exact": not comparison.arguments["exact"],
    }
    options["curve"] = list(curves)
    if window := comparison.arguments["window"]:
        options["window"] = ":".join("" if edge is None else str(edge) for edge in window)
    return Report(
        f"{comparison.scenario.name}: methods compared",
        verdict(comparison),
        [*sections, Section("Tables", tables), *remarks],
        "compare",
        recorded(comparison),
        command_line("compare", file, **options),
        tone,
        {"results.csv": results.to_csv(everything)},
    )


def _batches(comparison: Comparison) -> list[tuple[str, list[str]]]:
    """The methods a few at a time, closest first, each lot with the ending of its chart's name."""
    methods = [method for method in ranked(comparison) if method != "exact"] or ["exact"]
    lots = [methods[i : i + _MOST_DRAWN] for i in range(0, len(methods), _MOST_DRAWN)]
    return [(f"-{number + 1}" if number else "", lot) for number, lot in enumerate(lots)]


def _curve_charts(comparison: Comparison) -> list[Chart]:
    details, charts = comparison.results["simulation"].details, []
    caption = f"The band is {details['band']}, at {100 * details['confidence']:g}%. "
    for ending, lot in _batches(comparison):
        names = dict.fromkeys(["simulation", "exact", *lot])
        chart = results.chart(
            [comparison.results[m] for m in names if m in comparison.results], comparison.measure
        )
        charts.append(
            dataclasses.replace(chart, name=f"curves{ending}", caption=caption + chart.caption)
        )
    return charts


def _error_charts(comparison: Comparison) -> list[Chart]:
    charts, tolerance = [], comparison.tolerance
    for ending, lot in _batches(comparison):
        reference = comparison.rulings[lot[0]].reference
        lines: dict[str, list[Line]] = {}
        for e in comparison.errors:
            if e.method in lot and e.reference == reference and len(e.times):
                if e.name not in lines:
                    lines[e.name] = _backdrop(e, tolerance)
                lines[e.name].append(Line(e.method, e.times, e.difference.value))
        unit = comparison.scenario.time_unit
        panels = [
            Panel(name, f"Time ({unit}s)", f"Method − {reference}", own)
            for name, own in list(lines.items())[:_MOST_CLASSES]
        ]
        caption = "A method is outside the band where its line leaves the shading."
        if panels:
            title = f"{comparison.scenario.name}: error in {comparison.measure}"
            charts.append(Chart(f"error{ending}", title, panels, caption * (reference != "exact")))
    return charts


def _backdrop(errors: Errors, tolerance: float | None) -> list[Line]:
    """The simultaneous band about zero, and the tolerance."""
    lines, times, (error, lower, upper) = [], errors.times, dataclasses.astuple(errors.difference)
    if lower is not None:
        lines.append(Line("simulation", times, np.zeros_like(times), error - upper, error - lower))
    for label, sign in (("tolerance", 1), ("_tolerance", -1)) if tolerance else ():
        lines.append(
            Line(label, times[[0, -1]], np.full(2, sign * (tolerance or 0)), style="guide")
        )
    return lines


def _steady_chart(comparison: Comparison) -> Chart:
    panels, measure = [], comparison.measure
    for name in comparison.results["simulation"].names(measure)[:_MOST_CLASSES]:
        curves = {
            m: r.curve(measure, name)
            for m, r in comparison.results.items()
            if (measure, name) in r.curves
        }
        lines = [
            Line(f"_{method}", np.array([place]), curve.value, curve.lower, curve.upper, "points")
            for place, (method, curve) in enumerate(curves.items())
        ]
        panels.append(Panel(name, "", results.MEASURES[measure], lines, ticks=list(curves)))
    return Chart("values", f"{comparison.scenario.name}: steady state", panels)


def _limits(estimate: Bounded) -> str:
    value, lower, upper = (shown(part, 2) for part in estimate)
    return value if lower == upper else f"{value} ({lower} to {upper})"


def _spans(spans: list[tuple[float, float]]) -> str:
    words = [shown(a) if a == b else f"{shown(a)}–{shown(b)}" for a, b in spans[:3]]
    return ", ".join(words) + (f" and {len(spans) - 3} more" if len(spans) > 3 else "")


def _details(comparison: Comparison) -> list[Table]:
    sizes, timing = [], []
    for e in comparison.errors:
        row = {"method": e.method, "class": e.name, "against": e.reference}
        relative = "" if math.isnan(e.largest_relative) else f"{e.largest_relative:.1%}"
        errors = {"largest error": _limits(e.largest), "mean error": _limits(e.mean)}
        sizes.append(row | errors | {"largest relative": relative, "mean KS": shown(e.mean_ks, 2)})
        row |= {"peak height": _limits(e.peak_height), "peak time": _limits(e.peak_time)}
        outside = _spans(e.outside) or ("" if e.reference == "exact" else "never")
        timing.append(row | {"worst at": shown(e.largest_at), "outside the band": outside})
    caption = (
        "Confidence limits are in brackets. Relative error is taken where blocking is at least a "
        "tenth of its peak and well estimated. KS is the Kolmogorov–Smirnov distance of the "
        "occupancy distribution."
    )
    first = Table("sizes", "The size of the error", pandas.DataFrame(sizes), caption)
    caption = "Errors in the peak are the method's less the reference's."
    second = Table(
        "timing", "The peak, and when the error comes", pandas.DataFrame(timing), caption
    )
    return [first] if comparison.results["simulation"].steady else [first, second]
