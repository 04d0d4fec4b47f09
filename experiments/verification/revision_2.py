"""The corrections of revision 2."""

import json
import re
from collections.abc import Callable

from ..._utils.ties import coarse_error
from ...analytic.weaknesses import is_clustered, is_nearly_fixed
from ...model import Feature, features
from ...model.resolution import jumps
from . import differences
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

_BY_TIME = ("time", "method", "measure", "name")
_CHARTS = "blocking.csv lost.csv busy.csv waiting.csv orbit.csv curves.csv values.csv"
_OF_A_SIZING = f"{OF_A_SIZING} today.csv"

Condition = Callable[[Run], bool]


def _has_instants(run: Run) -> bool:
    """Whether something jumps, or customers are present at time 0."""
    if run.arguments.get("steady"):
        return False
    scenario = run.scenario
    if scenario.start == "periodic" and scenario.cycle:  # The warm-up has whole cycles.
        scenario = scenario.replace(horizon=scenario.cycle, step=None)
    return len(jumps(scenario)) > 0 or len(scenario.appointments) > 0 or _has(run, Feature.INITIAL)


def _has(run: Run, *wanted: Feature) -> bool:
    return not features(run.scenario).isdisjoint(wanted)


def _misweighted_routes(run: Run) -> bool:
    if not run.scenario.routed:
        return False
    shifts = bool(run.arguments.get("shifts"))
    return shifts or _has_instants(run) or _has(run, Feature.RETRIALS, Feature.RESERVATION)


def _routes_in_a_study(run: Run) -> bool:
    return bool(re.search(r'[".]next[".]', json.dumps(run.arguments["study"])))


def _hidden_cluster(run: Run) -> bool:
    stays = [stay for customers in run.scenario.classes.values() for stay in customers.stays]
    return any(map(is_clustered, stays)) and not any(map(is_nearly_fixed, stays))


def _sized_by(condition: Condition, *methods: str) -> Scope:
    """All of a sizing that meets the condition, if one of these methods may have decided it."""

    def applies(run: Run) -> bool:
        return (run.arguments["method"] or "auto") in methods and condition(run)

    return Scope("size", _OF_A_SIZING, when=applies)


def _of(*methods: str) -> Callable[[Run, Change], bool]:
    """The condition that a cell is in a row of one of these methods."""

    def applies(run: Run, change: Change) -> bool:
        row = change.old_row or change.new_row
        return row.get("method", row.get("series")) in methods or is_empty(change)

    return applies


def _curves(condition: Condition, *methods: str) -> tuple[Scope, ...]:
    """These methods' own rows, in a solution or a comparison that meets the condition."""
    rows = _of(*methods)
    return (
        Scope("solve compare", "results.csv", when=condition, rows=rows, key=_BY_TIME),
        Scope("solve compare", _CHARTS, when=condition, rows=rows, key=BY_POINT),
        Scope("solve", "summary.csv", when=condition, rows=rows),
    )


def _boundless_busyness(run: Run) -> bool:
    """The largest SCV that was tried is 4."""
    values = differences.toml_values(text_of(run.folder / "scenario.toml"))
    return any(key.endswith(".busyness.scv") and float(scv) >= 4 for key, scv in values.items())


def _near_ties(name: str, column: str) -> Condition:
    """The condition that a stored column has two values that differ only in their last digits."""

    def applies(run: Run) -> bool:
        rows = differences.rows(text_of(run.folder / name))
        values = {float(row[column]) for row in rows if row.get(column, "")[:1].isdigit()}
        return len(set(coarse_error(list(values)).tolist())) < len(values)

    return applies


def _many_like_classes(run: Run) -> bool:
    """A chart shows the classes or pools with the highest peaks, if there are more than twelve."""
    many = max(len(run.scenario.classes), len(run.scenario.pools)) > 12
    return many and _near_ties("results.csv", "value")(run)


_TIED_METHODS = _near_ties("verdicts.csv", "largest error")
_TIED_CASES = _near_ties("results.csv", "largest_error")


CORRECTIONS = (
    Correction(
        revision=2,
        reason="MDR weighted the blocking of a routed class by the wrong flows: at a jump by those "
        "from before it, with retries counted as first attempts, and as if a departure from an "
        "overfull pool were no likelier than from any other.",
        scopes=(
            *_curves(_misweighted_routes, "mdr", "auto"),
            Scope(
                "compare", ERROR_TABLES, when=_misweighted_routes, rows=_of("mdr"), key=BY_METHOD
            ),
            Scope("compare", ERROR_CHARTS, when=_misweighted_routes),
            Scope(
                "solve compare",
                _CHARTS,
                when=_misweighted_routes,
                rows=comes_or_goes,
                key=BY_POINT,
            ),
            _sized_by(_misweighted_routes, "mdr", "auto"),
            Scope("study", "results.csv", when=_routes_in_a_study, rows=_of("mdr")),
            Scope("study", OF_A_STUDY, when=_routes_in_a_study),
        ),
    ),
    Correction(
        revision=2,
        reason="The departure rate that FPA, MDR and MDR2 gave at a jump, or at time 0, was an "
        "average over a time step beside it.",
        scopes=(
            Scope(
                "solve compare",
                "results.csv",
                columns=("value",),
                when=_has_instants,
                rows=lambda run, change: (
                    change.old_row.get("measure") == "departures"
                    and change.old_row.get("method") in ("fpa", "mdr", "mdr2", "auto")
                ),
            ),
        ),
    ),
    Correction(
        revision=2,
        reason="`auto` trusted an approximation where a few outliers hid that most service times "
        "are nearly equal.",
        scopes=(*_curves(_hidden_cluster, "auto"), _sized_by(_hidden_cluster, "auto")),
    ),
    Correction(
        revision=2,
        reason="A log in which no day had more arrivals than expected was given the greatest "
        "possible busyness.",
        scopes=(Scope("fit", "*", when=_boundless_busyness),),
    ),
    Correction(
        revision=2,
        reason="Among values that were equal but for rounding, the processor's last digits chose "
        "the time of a peak, and the order of methods, classes and cases.",
        scopes=(
            Scope(
                "compare study",
                "errors.csv timing.csv results.csv",
                columns=("largest_at", "worst at", "peak_time_*", "peak time"),
            ),
            Scope("compare", ERROR_TABLES, when=_TIED_METHODS, rows=comes_or_goes, key=BY_METHOD),
            Scope("compare", f"curves.csv {ERROR_CHARTS}", when=_TIED_METHODS),
            Scope("solve", _CHARTS, when=_many_like_classes, rows=comes_or_goes, key=BY_POINT),
            Scope("study", OF_A_STUDY, when=_TIED_CASES),
        ),
    ),
    Correction(
        revision=2,
        reason="A name that starts with an underscore lost it in a chart's data.",
        scopes=(
            Scope(
                "solve compare size whatif study",
                "*.csv",
                columns=("series",),
                rows=lambda run, change: change.new.lstrip("_") == change.old,
            ),
        ),
    ),
    Correction(
        revision=2,
        reason="A column named `class` with over 200 values was fitted as one class, in silence.",
        refusal=("fit", "classes, and at most"),
    ),
    Correction(
        revision=2,
        reason="A precision that rare-event simulation could never afford gave a far wider band.",
        refusal=("simulate compare", "for one estimate at a precision of"),
    ),
    Correction(
        revision=2,
        reason="MDR and MDR2 sized for a target below the least probability that they keep.",
        refusal=("size", "which leaves out states"),
    ),
)
