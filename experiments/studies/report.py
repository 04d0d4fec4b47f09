"""A study as a report."""

import math
import re
from pathlib import PurePath
from typing import Any

import pandas

from ..._utils.formatting import counted, listed, shown
from ..._utils.ties import coarse_error
from ...model.io.scenario_files import to_toml
from ...reports.document import Exhibit, Report, Section, Table, command_line
from ..comparison.report import relative_words, window_option
from ..comparison.timing import AFFORDABLE
from . import charts
from .design import Case, CaseSet
from .evaluation import AVERAGED, OK, exact_noise
from .results import TIMES, StudyResults, worst_classes

_MOST_LEVELS = 8
_WORST = 3  # cases for each method in each set


def report(study: StudyResults, file: str, out: str | None) -> Report:
    """The ranking, the heat maps, run times, the worst cases, and what went wrong."""
    design, ranking, frame = study.design, study.ranking(), study.rows
    sets = {str(k): rows for k, rows in worst_classes(frame).groupby("set", sort=False)}
    ranked: list[Exhibit] = [summary(study, ranking)]
    ranked += [charts.standings(ranking)] if sets else []
    sections, files = [Section("Ranking", ranked, notes(study))], dict[str, str]()
    for number, family in enumerate(design.sets, 1):
        if family.name in sets:
            order = ranking[ranking["set"] == family.name].dropna(subset="rank")["method"].tolist()
            prefix = f"{number}-{_slug(family.name)}/" if len(design.sets) > 1 else ""
            title = f"{family.name}: " if prefix else "Largest "
            if maps := charts.heat_maps(prefix, title, sets[family.name], family.factors, order):
                sections.append(Section(f"Errors in {family.name}" if prefix else "Errors", maps))
    if sets:
        sections.append(Section("Run time", [charts.accuracy_and_time(sets, design.tolerance)]))
        table, files = _worst_cases(study, sets, out)
        sections.append(Section("Worst cases", [table]))
    if (frame["status"] != OK).any():
        sections.append(Section("Without a result", [_troubles(frame)]))
    results = study.to_frame(times=False)
    times = frame[["case", "method", *TIMES]].drop_duplicates(["case", "method"])
    data = [
        Table("results", "A row for each case, method and class", results, shown=False),
        Table("ranking-data", "The ranking at full precision", ranking, shown=False),
        Table("times", "Run times in seconds", times, timed=True, shown=False),
    ]
    sections.append(Section("Data", data))
    sections.append(Section("The cases", paragraphs=[*map(_factors, design.sets)]))
    rare = all(family.settings.reference.rare for family in design.sets)
    rerun = command_line("study", file, out=out, relative=design.relative, rare=rare)
    finding = verdict(study, ranking)
    bases = [one.builder.build(one.base, {}).replace(name=one.name) for one in design.sets]
    return Report(
        design.name, finding, sections, "study", design.arguments, rerun, files=files, systems=bases
    )


def _factors(family: CaseSet) -> str:
    """What a set varies, with the levels of each factor or their range."""
    parts = []
    for name in family.factors:
        points = (point for axis in family.axes for point in axis.points)
        levels = list(dict.fromkeys(p.labels[name] for p in points if name in p.labels))
        if len(levels) > _MOST_LEVELS and all(isinstance(x, int | float) for x in levels):
            parts.append(f"{name} from {shown(min(levels))} to {shown(max(levels))}")
        else:
            more = ["…"] * (len(levels) > _MOST_LEVELS)
            parts.append(f"{name} = {', '.join([*map(shown, levels[:_MOST_LEVELS]), *more])}")
    changes = f"with {'; '.join(parts)}" if parts else "as it is"
    return f"{family.name}: {counted(family.count, 'case')}, of the system below {changes}."


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]


def verdict(study: StudyResults, ranking: pandas.DataFrame) -> str:
    """A sentence for each set."""
    sentences = []
    for family in study.design.sets:
        rows = ranking[(ranking["set"] == family.name) & ranking["rank"].notna()].to_dict("records")
        where = f"{family.name}, " if len(study.design.sets) > 1 else ""
        opening = f"{where}{counted(family.count, 'case')}:"
        if not rows:
            sentences.append(f"{opening} no method could be judged.")
            continue
        best = rows[0]
        rivals = [row["method"] for row in rows[1:] if row["rank_lower"] in (1, None)]
        place = " ranks first" if len(rows) > 1 else ""
        place += f" (not clearly ahead of {listed(rivals)})" if rivals else ""
        sentences.append(
            f"{opening} {best['method']}{place}{' and' if place else ''} is shown to be within "
            f"{study.design.tolerance:g} in {best['within']:,} and outside it in "
            f"{best['outside']:,}; its worst error is {_span(best, 'worst')}."
        )
    return " ".join(sentences + ["Errors are relative."] * study.design.relative)


def _span(row: dict[str, Any], key: str) -> str:
    lower, upper = (shown(row[f"{key}_{side}"], 2) for side in ("lower", "upper"))
    return lower if lower == upper else f"{lower} to {upper}"


def summary(study: StudyResults, ranking: pandas.DataFrame) -> Table:
    """The ranking for people."""
    rows = [
        ({"set": row["set"]} if len(study.design.sets) > 1 else {})
        | {"method": row["method"], "rank": row["rank"], "rank limits": _span(row, "rank")}
        | {"median error": row["median_error"], "median limits": _span(row, "median")}
        | {"worst error": _span(row, "worst")}
        | {"within": row["within"], "outside": row["outside"]}
        | {"undecided": row["judged"] - row["within"] - row["outside"]}
        | {"below noise": row["below_noise"], "no result": row["failed"] + row["not_applicable"]}
        for row in ranking.to_dict("records")
    ]
    kind = "relative" if study.design.relative else "absolute"
    caption = (
        f"A case's error is the largest {kind} error in blocking, over times and classes. Methods "
        "are ranked by their mean place in the cases; errors below the noise tie, and a method "
        "with no result comes last. The limits are 95% bootstrap limits, as if the cases were a "
        "sample. The worst error is a range where the reference is simulated. The other columns "
        f"count cases, against a tolerance of {study.design.tolerance:g}."
    )
    frame = pandas.DataFrame(rows).astype({"rank": "Int64"})
    return Table("ranking", "Methods, the most accurate first", frame, caption, digits=2)


def notes(study: StudyResults) -> list[str]:
    """What the references were, and what they cannot show."""
    rows, lines = study.rows, list[str]()

    def cases(chosen: Any) -> int:
        return int(rows.loc[chosen, "case"].nunique())

    if study.design.relative:
        kinds = {f.name: (f.settings.reference.rare, f.settings.steady) for f in study.design.sets}
        alike = len(set(kinds.values())) == 1
        words = (("" if alike else f"{name}: ") + relative_words(*k) for name, k in kinds.items())
        lines += dict.fromkeys(words)
    noise = exact_noise(study.design.relative)
    if exact := cases(rows["reference"] == "exact"):
        lines.append(
            f"The reference is exact in {counted(exact, 'case')}; errors under {noise:g} "
            "count as below its noise."
        )
    if simulated := cases(rows["reference"] == "simulation"):
        lines.append(
            f"The reference is simulated in {counted(simulated, 'case')}. A measured error then "
            "includes noise; it is below the noise if the curve never leaves the simultaneous "
            "95% band."
        )
    precision = rows["set"].map({s.name: s.settings.reference.precision for s in study.design.sets})
    if short := cases((rows["reference"] == "simulation") & (rows["noise"] > precision)):
        rare = any(family.settings.reference.rare for family in study.design.sets)
        cause = "the simulation fell" if rare else "most_arrivals stopped the simulation"
        lines.append(
            f"In {counted(short, 'case')}, {cause} short of its "
            f"precision; the widest band is ±{shown(rows['noise'].max(), 2)}."
        )
    if averaged := cases(rows["note"].str.contains(AVERAGED, regex=False)):
        lines.append(f"In {counted(averaged, 'case')}, {AVERAGED}.")
    greatest = math.inf if study.design.relative else 1
    if unseen := cases((rows["reference"] == "simulation") & (rows["largest_upper"] >= greatest)):
        lines.append(
            f"In {counted(unseen, 'case')}, the simulation cannot judge some times, as when nobody "
            f"arrived; the upper limit of the error is then {greatest}, and the case is never "
            "within."
        )
    for status in rows.loc[rows["status"] != OK, "status"].unique():
        count = counted(cases(rows["status"] == status), "case")
        lines.append(f'Rows marked "{status}" occur in {count}; the column note says why.')
    return lines


def _largest_first(rows: pandas.DataFrame) -> pandas.DataFrame:
    errors = ["largest_lower", "largest_error"]
    return rows.sort_values(errors, ascending=False, kind="stable", key=coarse_error)


def _worst_cases(
    study: StudyResults, sets: dict[str, pandas.DataFrame], out: str | None
) -> tuple[Table, dict[str, str]]:
    """The table, and the scenario files that its commands read."""
    chosen = [
        row
        for worst in sets.values()
        for _, rows in worst.groupby("method", sort=False)
        for row in _largest_first(rows)[:_WORST].to_dict("records")
    ]
    numbers = {row["case"] for row in chosen}
    cases = {case.number: case for case in study.design.cases() if case.number in numbers}
    files, table = {}, []
    for row in chosen:
        case, name = cases[row["case"]], f"cases/case-{row['case']}.toml"
        files[name] = to_toml(case.scenario().replace(name=f"{study.design.name}, {case}"))
        table.append(
            ({"set": row["set"]} if len(sets) > 1 else {})
            | {"method": row["method"], "error": row["largest_error"]}
            | {"at least": row["largest_lower"], "below noise": bool(row["below_noise"])}
            | {"class": row["class"], "case": str(case).removeprefix("case ")}
            | {"command": _command(case, row, PurePath(out or "", name).as_posix())}
        )
    caption = (
        "Chosen by the lower confidence limit of the error, so that noise does not pick them. "
        "Each command gives the same error again. Run it "
        + ("where the study was run." if out else "in the study's folder.")
    )
    # The commands name the folder, so this is not data that a rerun elsewhere would reproduce.
    title = "Each method's worst cases"
    return Table("worst-cases", title, pandas.DataFrame(table), caption, timed=True), files


def _command(case: Case, row: dict[str, Any], file: str) -> str:
    settings = case.family.settings
    options: dict[str, Any] = {"method": [row["method"]], "steady": settings.steady}
    options |= {"relative": settings.relative, "rare": settings.reference.rare}
    if settings.window != (None, None):
        options["window"] = window_option(settings.window)
    if row["reference"] == "simulation":
        options |= {"no_exact": True, "seed": row["seed"]}
        options["replications"] = row["replications"] if row["capped"] else None
        options["precision"] = None if row["capped"] else settings.reference.precision
    elif settings.reference.kind == "exact" or settings.reference.most_work > AFFORDABLE:
        options["method"].append("exact")
    return command_line("compare", file, **options)


def _troubles(frame: pandas.DataFrame) -> Table:
    groups = frame[frame["status"] != OK].groupby(["set", "method", "status", "note"], sort=False)
    table = groups["case"].agg(**{"cases": "nunique", "first case": "min"}).reset_index()
    return Table("troubles", "Failures, and methods that do not apply", table)
