"""A sizing's page: today against the answer, and then the evidence."""

from typing import Any

import numpy as np
import pandas

from ..._utils.formatting import method_name
from ...model import Steps
from ...model.io.scenario_files import to_toml
from ...reports import wording
from ...reports.charts import Chart, Line, Panel
from ...reports.document import Exhibit, Report, Section, Table, command_line
from ..opening import opening
from ..planning.capacity import mean_capacity
from .results import Performance, SizingResults
from .verdict import erlang, fate, is_peak, other_measure, verdict

_MEASURES = {"peak": "peak blocking", "lost": "the share lost"}


def warnings(sizing: SizingResults) -> list[str]:
    """The notes that the scenario brought as warnings."""
    return [note for note in sizing.scenario.notes if note.startswith("Warning")]


def remarks(sizing: SizingResults) -> list[str]:
    """The notes that the verdict does not hold already."""
    others = [note for note in sizing.notes if note not in sizing.caveats]
    return [erlang(sizing), *other_measure(sizing), *others]


def _source(method: str) -> str:
    names = {"exact": "exact solution", "simulation": "simulation"}
    return names.get(method, f"formula ({method_name(method)})")


def _figures(sizing: SizingResults, one: Performance) -> dict[tuple[str, str], str]:
    """A column of the table, by each row's heading and target."""
    cells = {}
    for pool, count in one.servers.items():
        name = wording.capitalised(wording.servers_of(pool))
        cells[name, ""] = wording.amount(count) + " by shift" * isinstance(count, Steps)
        if pool in one.busy:
            capacity = mean_capacity(one.result.scenario, pool)
            share = f" ({wording.percent(one.busy[pool] / capacity)})" if capacity else ""
            cells[f"{name} occupied on average", ""] = f"{one.busy[pool]:,.1f}{share}"
    for name in sizing.scenario.classes:
        whom, target = wording.capitalised(wording.customers(name)), sizing.targets.get(name)
        heading = f"{whom} {fate(sizing, name)}{' at the worst time' * is_peak(sizing)}"
        if name in one.measure:
            key = heading, wording.stated(target) if target else "none"
            cells[key] = wording.percent_beside(one.measure[name], target or sizing.target)
        if name in one.lost and heading != f"{whom} turned away":
            cells[f"{whom} turned away overall", ""] = wording.percent(one.lost[name])
    return cells


def against_today(sizing: SizingResults) -> Table:
    """Capacity, occupancy and each class, today and with the answer."""
    pairs = (("today", sizing.today), ("proposed", sizing.proposed))
    columns = {heading: _figures(sizing, one) for heading, one in pairs if one}
    rows = [
        {"measure": key[0]}
        | {heading: cells.get(key, "") for heading, cells in columns.items()}
        | {"target": key[1]}
        for key in dict.fromkeys(key for cells in columns.values() for key in cells)
    ]
    method = sizing.proposed.method if sizing.proposed else sizing.method
    caption = f"By {_source(method)}."
    if sizing.today is None:
        caption += " Today's capacity gives no result, as when a queue grows without bound."
    frame = pandas.DataFrame(rows, columns=["measure", *columns, "target"])
    return Table("today", "Today, and as proposed", frame, caption)


def designs(sizing: SizingResults) -> Table:
    """The answer beside its rivals."""
    rows, differ = [], len(set(sizing.targets.values())) > 1
    for candidate in sizing.candidates:
        row: dict[str, Any] = {"design": candidate.label}
        design = candidate.design
        row["servers"] = design[0] if len(design) == 1 else ", ".join(map(str, design))
        if differ:
            row |= {"class": candidate.worst, "target": sizing.targets[candidate.worst]}
        if sizing.method != "simulation":
            row[sizing.method] = candidate.computed
        row |= dict(zip(("simulated", "at least", "at most"), candidate.simulated, strict=True))
        rows.append(row | {"against the target": candidate.outcome})
    title = f"{_MEASURES[sizing.measure].capitalize()} of the class that fares worst"
    caption = f"As probabilities, so 0.05 is 5%. Servers: {', '.join(sizing.labels)}."
    return Table("designs", title, pandas.DataFrame(rows), caption)


def _worst_class(sizing: SizingResults, slot: int, floor: float) -> list[Line]:
    """The measure of the class that fares worst against one slot's servers, and the target."""
    answer, method = sizing.candidates[0].design, sizing.profile_method
    others = [i for i in range(len(answer)) if i != slot]
    near = [c for c in sizing.candidates if all(c.design[i] == answer[i] for i in others)]
    points = dict(sizing.profiles[slot])
    if method == sizing.method:
        points = {c.design[slot]: c.computed for c in near} | points
    counts, values = np.array(sorted(points.items())).T
    lines = []
    if method != "simulation":
        lines.append(Line(method, counts, np.maximum(values, floor), legend=_source(method)))
    elif not sizing.arguments["replications given"]:
        lines.append(Line("simulation", counts, np.maximum(values, floor), in_legend=False))
    value, lower, upper = np.maximum([c.simulated for c in near], floor).T
    servers = np.array([c.design[slot] for c in near])
    ends = np.array([min(*counts, *servers), max(*counts, *servers)], float)
    return [
        *lines,
        Line("simulation", servers, value, lower, upper, style="points"),
        Line("target", ends, np.full(2, sizing.target), style="guide"),
    ]


def _each_class(sizing: SizingResults, slot: int, floor: float) -> list[Line]:
    """Each class's measure against one slot's servers, and its own target."""
    lines = []
    for name, profile in sizing.class_profiles[slot].items():
        counts, values = np.array(profile).T
        target = np.full(len(counts), sizing.targets[name])
        lines.append(Line(name, counts, np.maximum(values, floor), legend=name))
        legend = f"target for {name}"
        lines.append(Line(legend, counts, target, like=name, legend=legend, thin=True))
    return lines


def _chart(sizing: SizingResults) -> Chart:
    panels, answer = [], sizing.candidates[0].design
    floor = min(sizing.targets.values()) / 1000
    quantity = "Refused at the worst time" if is_peak(sizing) else "Turned away"
    for slot, label in enumerate(sizing.labels[: len(sizing.profiles)]):
        lines = (_each_class if sizing.class_profiles[slot] else _worst_class)(sizing, slot, floor)
        pool = label if label in sizing.servers else label.rpartition(" from ")[0]
        heading = f"Proposed: {wording.servers(pool, answer[slot])}{label[len(pool) :]}"
        if sizing.today and label == pool:
            heading += f". Today: {wording.amount(sizing.today.servers[pool])}"
        panels.append(
            Panel(
                f"{label}: {answer[slot]:,}",
                wording.capitalised(wording.servers_of(pool)),
                quantity,
                lines,
                ylog=True,
                heading=heading,
                percent=sizing.target >= wording.SMALLEST_PERCENTAGE,
                whole_x=True,
            )
        )
    caption = "The scale is logarithmic."
    if any((line.y <= floor).any() for panel in panels for line in panel.lines):
        caption += " Values below a thousandth of the target are drawn at that level."
    if sizing.class_profiles[0]:
        caption += f" The curves are by {_source(sizing.profile_method)}."
    if len(sizing.targets) > 1 and not sizing.class_profiles[0]:
        caption += " The class shown is the one that fares worst."
    if len(answer) > 1:
        caption += " In each panel the other capacities are as chosen."
    return Chart("capacity", f"{sizing.scenario.name}: refusals against capacity", panels, caption)


def _command(sizing: SizingResults, file: str) -> str:
    options = dict(sizing.arguments)
    del options["format"], options["scenario"]
    if not options.pop("replications given"):
        del options["replications"]
    if not isinstance(target := options["target"], float):
        options["target"] = [f"{name}={value}" for name, value in target.items()]
    options["class"], options["pool"] = options.pop("classes"), options.pop("pools")
    options["shifts"] = options["shifts"] and ",".join(map(str, options["shifts"]))
    return command_line("size", file, **options)


def report(sizing: SizingResults, file: str) -> Report:
    """The verdict, the tables, the charts, and the scenario with its new capacities."""
    answer, warned = sizing.candidates[0], warnings(sizing)
    confirmed = answer.outcome == "meets it" and not (answer.averaged or sizing.caveats or warned)
    assumed = [*warned, *other_measure(sizing)]
    if sizing.scenario.start != "periodic":  # The answer then depends on the start.
        assumed += opening(sizing.scenario, sizing.arguments["steady"])
    exhibits: list[Exhibit] = [against_today(sizing), _chart(sizing)]
    evidence = [note for note in remarks(sizing) if note not in assumed]
    return Report(
        title=f"{sizing.scenario.name}: how many {_noun(sizing)}",
        verdict=verdict(sizing),
        sections=[
            Section("What it means", exhibits, assumed),
            Section("How this was found and checked", [designs(sizing)], evidence),
        ],
        command="size",
        arguments=sizing.arguments,
        rerun=_command(sizing, file),
        tone="good" if confirmed else "bad" if answer.outcome == "misses it" else "neutral",
        files={"sized.toml": to_toml(sizing.scenario)},
    )


def _noun(sizing: SizingResults) -> str:
    return wording.servers_of(next(iter(sizing.servers))) if len(sizing.servers) == 1 else "servers"
