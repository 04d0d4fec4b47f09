"""`compare`: every method against simulation, and against the exact solution if there is one."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas

from .. import analytic
from ..analytic import registry
from ..model import InputError, LossqError, Result, Scenario, checks, from_dict, to_dict, units
from ..model.result import to_json
from ..model.value import Array
from ..sim.simulation import sample
from . import errors as gaps
from .curves import Points, as_result, read_all
from .errors import Errors, Verdict
from .running import exact_is_affordable, timed_solve

if TYPE_CHECKING:
    from .report import Report

Moment = float | str | None


@dataclass(frozen=True)
class Ruling:
    """A method's verdict over all times and classes; if undecided, the replications to decide."""

    verdict: Verdict | None
    reference: str
    largest: float
    lower: float
    upper: float
    replications_needed: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found.

    Attributes
    ----------
    results
        By method, with "simulation" first.
    errors
        For each method, class and reference.
    rulings
        By method: against the exact solution if there is one, and otherwise against simulation.
    skipped
        Methods that apply but gave no result, with the reason.
    """

    scenario: Scenario
    results: Mapping[str, Result]
    errors: Sequence[Errors]
    rulings: Mapping[str, Ruling]
    seconds: Mapping[str, float]
    skipped: Mapping[str, str]
    tolerance: float | None
    measure: str
    window: Array
    arguments: Mapping[str, Any]

    @property
    def passed(self) -> bool:
        """Whether every method judged was shown to be within the tolerance."""
        return all(ruling.verdict == Verdict.WITHIN for ruling in self.rulings.values())

    def to_frame(self) -> pandas.DataFrame:
        """A row for each method, class and reference."""
        return pandas.DataFrame([self._row(errors) for errors in self.errors])

    def _row(self, errors: Errors) -> dict[str, Any]:
        row: dict[str, Any] = {"method": errors.method, "class": errors.name}
        row["reference"] = errors.reference
        if self.tolerance is not None:
            row["verdict"] = str(errors.verdict(self.tolerance))
        for key in ("largest", "mean", "peak_height", "peak_time"):
            names = (f"{key}_error", f"{key}_lower", f"{key}_upper")
            row |= dict(zip(names, getattr(errors, key), strict=True))
        for key in ("largest_at", "noise", "largest_relative", "mean_relative", "share_outside"):
            row[key] = getattr(errors, key)
        row["outside_band"] = "; ".join(f"{a:.6g} to {b:.6g}" for a, b in errors.outside if a >= 0)
        return row | {"largest_ks": errors.largest_ks, "mean_ks": errors.mean_ks}

    def to_json(self) -> str:
        """Every result, with the rulings and the rows of `to_frame`."""
        rulings = {
            method: asdict(ruling) | {"seconds": self.seconds.get(method)}
            for method, ruling in self.rulings.items()
        }
        found = {"verdicts": rulings, "errors": [self._row(errors) for errors in self.errors]}
        extra = {"tolerance": self.tolerance, "skipped": dict(self.skipped), **found}
        return to_json(list(self.results.values()), **extra)

    def report(self, file: str = "SCENARIO", curves: Sequence[str] = ()) -> "Report":
        """The page and its data, for `reports.write`. The files are named in the line to rerun."""
        from .comparison_report import report

        return report(self, file, curves)

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.rulings)} for {self.scenario.name!r}>"

    def _repr_html_(self) -> str:
        return self.report()._repr_html_()


def compare(
    scenario: Scenario,
    methods: Iterable[str] | None = None,
    *,
    curves: Iterable[str | Path] | Mapping[str, Points] = (),
    tolerance: float | None = None,
    window: tuple[Moment, Moment] | None = None,
    measure: str | None = None,
    exact: bool = True,
    steady: bool = False,
    band: str = "simultaneous",
    **simulation: Any,
) -> Comparison:
    """Hold methods against simulation, and against the exact solution where that is affordable.

    Parameters
    ----------
    methods
        By default all that apply, or none if there are `curves`.
    curves
        Files of times and values from other programs; or by label and class, (times, values).
    tolerance
        The largest absolute error that is acceptable. With probability at least the
        simulation's confidence, no verdict of within or outside is wrong.
    window
        The first and last time to judge; None for the start or the end.
    measure
        What to judge: "blocking", or "waiting" if every waiting room is unlimited, by default.
    exact
        False judges by simulation alone.
    band
        The band that is drawn. Limits and verdicts always rest on the simultaneous one.
    simulation
        Options of `sim.simulate`, such as `replications` or `precision`, and `seed`.
    """
    if tolerance is not None:
        tolerance = checks.positive("tolerance", tolerance)
    if steady:
        scenario.require_constant()
        if window or curves:
            raise InputError("a window or a curve is for a comparison over time, not --steady")
    refusing = any(pool.waiting < math.inf for pool in scenario.pools.values())
    measure = measure or ("blocking" if refusing or curves else "waiting")
    checks.choice("measure", measure, ["blocking"] if curves else _measures(scenario))
    chosen = np.ones(1, bool) if steady else within_window(scenario, window)
    given = dict(curves) if isinstance(curves, Mapping) else read_all(curves, scenario)
    foreign = {label: as_result(scenario, label, given[label], chosen) for label in given}
    asked = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods or ()))
    for label in foreign.keys() & {"simulation", *registry.method_names()}:
        raise InputError(f"the curve {label!r} has the name of a method; give it another")
    results, seconds, skipped = _solve_all(scenario, asked, bool(foreign), exact, steady)

    if simulation.get("precision") and measure != "blocking":
        raise InputError(f"a precision is for blocking; for {measure}, give the replications")
    start = time.perf_counter()
    sampled = sample(scenario, steady=steady, **simulation)
    seconds["simulation"] = time.perf_counter() - start
    simulated, results = sampled.result(), results | foreign
    references = [simulated, *([results["exact"]] if exact and "exact" in results else [])]
    errors = [
        gaps.measure(result, reference, name, chosen, kind=measure)
        for result in results.values()
        for reference in reversed(references)
        for name in result.names(measure)
        if result is not reference
    ]
    judged = [m for m in results if m != "exact" or m in asked or len(results) == 1]
    count = simulated.details["replications"]
    rulings = {m: _rule([e for e in errors if e.method == m], tolerance, count) for m in judged}

    arguments = {key: value for key, value in simulation.items() if key not in ("jobs", "progress")}
    arguments |= {"seed": simulated.details["seed"], "replications": count, "band": band}
    arguments |= {"methods": asked, "tolerance": tolerance, "window": window, "exact": exact}
    arguments["curves"] = {
        label: {name: np.asarray(pair, float).tolist() for name, pair in points.items()}
        for label, points in given.items()
    }
    arguments |= {"steady": steady, "measure": measure}
    drawn = simulated if band == "simultaneous" else sampled.result(band)
    return Comparison(
        scenario, {"simulation": drawn} | results, errors, rulings, seconds, skipped, tolerance,
        measure, chosen, arguments,
    )  # fmt: skip


def rerun(arguments: Mapping[str, Any]) -> "Report":
    """The report again, from its manifest."""
    options = dict(arguments)
    if options.get("precision"):
        del options["replications"]
    return compare(from_dict(options.pop("scenario")), **options).report()


def recorded(comparison: Comparison) -> dict[str, Any]:
    """The arguments that `rerun` takes."""
    return {"scenario": to_dict(comparison.scenario), **comparison.arguments}


def _measures(scenario: Scenario) -> list[str]:
    queues = any(pool.waiting for pool in scenario.pools.values())
    orbits = any(customers.retry for customers in scenario.classes.values())
    return ["blocking", "full", "busy"] + ["waiting"] * queues + ["orbit"] * orbits


def within_window(scenario: Scenario, window: tuple[Moment, Moment] | None) -> Array:
    """Which of the reported times lie from the first moment to the last."""
    first, last = window or (None, None)
    start = 0 if first is None else units.duration("window", first, scenario.time_unit)
    end = scenario.end if last is None else units.duration("window", last, scenario.time_unit)
    slack = 1e-9 * scenario.spacing
    chosen = (scenario.times >= start - slack) & (scenario.times <= end + slack)
    if not chosen.any():
        raise InputError(
            f"the window from {start:g} to {end:g} holds no reported time; they run from 0 to "
            f"{scenario.end:g} in steps of {scenario.spacing:g}"
        )
    return chosen


def _solve_all(
    scenario: Scenario, asked: list[str], has_curves: bool, exact: bool, steady: bool
) -> tuple[dict[str, Result], dict[str, float], dict[str, str]]:
    """A method that was asked for must succeed; any other may be skipped."""
    for method in asked:
        registry.find(scenario, method, steady=steady)
    applicable = analytic.methods(scenario, steady=steady)
    methods = asked or ([] if has_curves else [m for m in applicable if m != "exact"])
    results, seconds, skipped = {}, {}, {}
    if "exact" in applicable and "exact" not in methods and (exact or not (methods or has_curves)):
        if exact_is_affordable(scenario, steady):
            methods = [*methods, "exact"]
        else:
            skipped["exact"] = "too costly to run unasked; add --method exact to try"
    for method in methods:
        try:
            results[method], seconds[method] = timed_solve(scenario, method, steady)
        except LossqError as error:
            if method in asked:
                raise
            skipped[method] = str(error)
    if not results and not has_curves:
        reasons = "".join(f" {method}: {reason}." for method, reason in skipped.items())
        hint = " or --steady" if not steady and analytic.methods(scenario, steady=True) else ""
        raise InputError(
            f"no method gives a result for this system; try lossq simulate{hint}.{reasons}"
        )
    return results, seconds, skipped


def _rule(errors: list[Errors], tolerance: float | None, replications: int) -> Ruling:
    """From a method's errors, those against the best reference first."""
    reference = errors[0].reference if errors else "simulation"
    errors = [e for e in errors if e.reference == reference and len(e.times)]
    if not errors:
        verdict = None if tolerance is None else Verdict.UNDECIDED
        return Ruling(verdict, reference, math.nan, math.nan, math.nan)
    bounds = np.max([e.largest for e in errors], axis=0).tolist()
    if tolerance is None:
        return Ruling(None, reference, *bounds)
    verdicts = {e.verdict(tolerance) for e in errors}
    if Verdict.OUTSIDE in verdicts or verdicts == {Verdict.WITHIN}:
        verdict = Verdict.OUTSIDE if Verdict.OUTSIDE in verdicts else Verdict.WITHIN
        return Ruling(verdict, reference, *bounds)
    needed = replications * max(1.5, *(e.growth_needed(tolerance) for e in errors))
    largest, lower, upper = bounds
    return Ruling(Verdict.UNDECIDED, reference, largest, lower, upper, int(float(f"{needed:.2g}")))
