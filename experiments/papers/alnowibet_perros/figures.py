"""The survey's Figures 1 to 3 and Table 1, and figures of ours for its other methods."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas

from ...._utils.formatting import counted
from ....model import Scenario
from ....model.result import MEASURES
from ....reports.charts import Chart, Line, Panel
from ....reports.document import Exhibit, Table
from ..lab import Lab
from . import cases

_MEAN = "Mean number of customers"
_ROWS = {"blocking": "Blocking", "busy": "Mean number"}
_TABLE_CASE = "λ(t) = 20 + 15 sin 2t, μ = 1 and 10 servers, from empty"
_INFERRED = (
    "The survey states neither the horizon nor the norm for ε = 0.01. We inferred 5 and the "
    "Euclidean norm from the printed values."
)


def figures(lab: Lab) -> list[Exhibit]:
    """Every figure and table."""
    makers = (_figure_1, _figure_2, _figure_3, _table_1, _floor, _horizons, _averages, _closure)
    return [make(lab) for make in makers]


def _lines(lab: Lab, case: Scenario, methods: Sequence[str], measure: str = "busy") -> list[Line]:
    return [Line(m, case.times, lab.solve(case, m).curve(measure).value) for m in methods]


def _figure_1(lab: Lab) -> Chart:
    slow, fast = cases.figure_1(1), cases.figure_1(4)
    lines = [
        Line("Queue 1, exact", slow.times, lab.solve(slow, "exact").busy(), like="exact"),
        Line("Queue 2, exact", fast.times, lab.solve(fast, "exact").busy()),
        *_lines(lab, slow, ["psa"]),
    ]
    return Chart(
        "figure-1",
        "Figure 1. PSA and the exact mean, for two queues with the same offered load",
        [Panel("", "Time", _MEAN, lines)],
        "Queue 1 has λ(t) = 5 + 2.5 sin t and μ = 0.5; queue 2 has λ(t) = 20 + 10 sin t and μ = 2. "
        "Both have 10 servers, so they share one PSA. Assumed: an empty start and the horizon.",
    )


def _figure_2(lab: Lab) -> Chart:
    return Chart(
        "figure-2",
        "Figure 2. The exact mean, PSA and lagged PSA (parameters of our choosing)",
        [Panel("", "Time", _MEAN, _lines(lab, cases.FIGURE_2, ["exact", "psa", "lagged-psa"]))],
        "The survey states no parameters for this figure, so these are ours: λ(t) = 5 + 2.5 "
        "sin(2πt/24), μ = 0.5 and 15 servers, in the periodic steady state. Lagged PSA, with a lag "
        "of 1/μ, is our addition.",
    )


def _figure_3(lab: Lab) -> Chart:
    return Chart(
        "figure-3",
        "Figure 3. The exact mean, PSA and MOL",
        [Panel("", "Time", _MEAN, _lines(lab, cases.figure_3(), ["exact", "psa", "mol"]))],
        "λ(t) = 20 + 15 sin 2t, μ = 2 and 15 servers. Assumed: an empty start and the horizon.",
    )


def _table_1(lab: Lab) -> Table:
    columns: dict[str, Sequence[object]] = {"Δt": cases.STEPS}
    for measure, label in _ROWS.items():
        columns[f"{label}, printed"] = cases.PRINTED[measure]
        columns[f"{label}, ours"] = cases.euler_errors(lab, measure).tolist()
    slipped = {step: _ROWS[measure] for measure, step in cases.SLIPPED}
    columns["Decimal point slipped in"] = [slipped.get(step, "") for step in cases.STEPS]
    return Table(
        "table-1",
        "Table 1. Mean absolute error of FPA by Euler's rule, as the step shrinks",
        pandas.DataFrame(columns),
        f"{_TABLE_CASE}, against the forward equations at each point of the grid. {_INFERRED}",
    )


def _floor(lab: Lab) -> Chart:
    steps, panels = np.array(cases.STEPS), []
    for measure, label in _ROWS.items():
        limit = np.full(len(steps), cases.limiting_error(lab, measure))
        lines = [
            Line("fpa-euler", steps, cases.euler_errors(lab, measure)),
            Line("Table 1, decimal points mended", steps, cases.mended(measure), style="points"),
            Line("FPA, converged", steps, limit, like="fpa"),
            Line("no error", steps, 0 * steps, style="guide", in_legend=False),
        ]
        panels.append(Panel(label, "Step Δt", "Mean absolute error", lines, xlog=True))
    caption = f"{_TABLE_CASE}. An exact method's error would go to 0 with the step. {_INFERRED}"
    title = "FPA's error as Euler's step shrinks (our figure)"
    return Chart("error-by-step", title, panels, caption)


def _horizons(lab: Lab) -> Table:
    columns = {
        label: [cases.limiting_error(lab, measure, horizon) for horizon in cases.HORIZONS]
        for measure, label in _ROWS.items()
    }
    return Table(
        "error-by-horizon",
        "Mean absolute error of converged FPA on Table 1's queue, for other horizons",
        pandas.DataFrame({"Horizon": cases.HORIZONS, **columns}),
        f"{_TABLE_CASE}. The table is ours: it shows how much rests on the inferred horizon.",
    )


def _averages(lab: Lab) -> Chart:
    groups = {
        "Curves over time": ["exact", "lagged-psa", "asa"],
        "One value for all times": ["exact", "ssa", "pk", "spha"],
    }
    panels = [
        Panel(title, "Time", MEASURES["blocking"], _lines(lab, cases.FIGURE_2, methods, "blocking"))
        for title, methods in groups.items()
    ]
    lost = lab.solve(cases.FIGURE_2, "exact").losses["customers"].share
    panels[1] = replace(panels[1], levels={"exact share lost": lost})
    return Chart(
        "stationary-methods",
        "The survey's stationary methods against the exact blocking (our figure)",
        panels,
        "The figure is ours, on our parameters for Figure 2. SSA and PK estimate the share of "
        f"customers lost, which is exactly {lost:.4f}, and SPHA the blocking in the peak hour.",
    )


def _closure(lab: Lab) -> Chart:
    panels = []
    for servers in (1, 3, 10, 30):
        lines = _lines(lab, cases.delay_queue(servers), ["exact", "closure"], "waiting")
        heading = counted(servers, "server")
        panels.append(Panel(f"s = {servers}", "Time", MEASURES["waiting"], lines, heading=heading))
    return Chart(
        "closure",
        "The closure approximation for the delay queue (our figure)",
        panels,
        "The figure is ours: s servers, λ(t) = s(0.7 + 0.2 sin(2πt/24)) and μ = 1, from empty.",
    )
