"""What a study found: the tidy table, and the ranking that follows from it."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas

from ..._utils.ties import coarse_error
from .design import Case, Design
from .evaluation import COLUMNS, FAILED, INAPPLICABLE, NUMBERS, OK

TIMES = ["seconds", "reference_seconds"]
_KINDS = {
    **dict.fromkeys((*NUMBERS, *TIMES), "float64"),
    **dict.fromkeys(("replications", "seed"), "Int64"),
    **dict.fromkeys(("below_noise", "capped"), "boolean"),
}
_RESAMPLES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults:
    """The data of a `Study`, which describes each field."""

    design: Design
    rows: pandas.DataFrame
    computed: int
    reused: int
    damaged: int
    deaths: int

    def to_frame(self, times: bool = True) -> pandas.DataFrame:
        """The errors, as a table.

        Parameters
        ----------
        times
            Whether to include run times. Without them, the table is the same in every run.

        Returns
        -------
        pandas.DataFrame
            A row for each case, method and class.
        """
        return self.rows.drop(columns=["capped", *([] if times else TIMES)])

    def ranking(self) -> pandas.DataFrame:
        """The methods, ranked by their mean place over the cases.

        Returns
        -------
        pandas.DataFrame
            A row for each set and method, the most accurate first, with 95% bootstrap limits.
        """
        sets = self.rows.groupby("set", sort=False)
        parts = {name: rank(rows, self.design.tolerance) for name, rows in sets}
        return pandas.concat(parts, names=["set"]).reset_index("set").reset_index(drop=True)


def tidy(design: Design, found: Iterable[tuple[Case, list[dict[str, Any]]]]) -> pandas.DataFrame:
    """The table, built a little at a time, with a column for each factor after `case` and `set`."""
    factors = list(dict.fromkeys(name for family in design.sets for name in family.factors))
    columns, words = [*COLUMNS[:2], *factors, *COLUMNS[2:], "capped"], dict[str, str]()
    rows = (
        {"case": case.number, "set": case.family.name, **case.labels}
        | {k: words.setdefault(v, v) if isinstance(v, str) else v for k, v in row.items()}
        for case, own in found
        for row in own
    )
    parts = []
    while some := list(itertools.islice(rows, 1000)):
        parts.append(pandas.DataFrame(some, columns=columns, dtype=object).astype(_KINDS))
    frame = pandas.concat(parts, ignore_index=True)
    for name in factors:
        kinds = set(map(type, frame[name].dropna()))
        if kinds <= {int, float}:
            frame[name] = frame[name].astype("Int64" if kinds == {int} else "float64")
    return frame.astype({"case": "int64"}).fillna({"note": "", "reference": ""})


def worst_classes(rows: pandas.DataFrame) -> pandas.DataFrame:
    """For each case and method with a result, the row of the class with the largest error.

    Its limits, and whether it is below the noise, are those of all classes together. A method that
    failed for one class, or left it out, has no result in that case.
    """
    keys = [rows["case"], rows["method"]]
    lacking = rows["status"].isin([FAILED, INAPPLICABLE]).groupby(keys).transform("any")
    # A class that the simulation never saw has an upper limit, but no other number.
    rows = rows.assign(largest_upper=rows["largest_upper"].groupby(keys).transform("max"))
    judged = rows[(rows["status"] == OK) & ~lacking]
    groups = judged.groupby(["case", "method"], sort=False)
    sizes = judged.assign(size=coarse_error(judged["largest_error"]))
    worst = judged.loc[sizes.groupby(["case", "method"], sort=False)["size"].idxmax()]
    limits = {key: groups[key].max().to_numpy() for key in ("largest_lower", "largest_upper")}
    return worst.assign(**limits, below_noise=groups["below_noise"].all().to_numpy(bool))


def rank(rows: pandas.DataFrame, tolerance: float) -> pandas.DataFrame:
    """The methods of one set, by their mean place over the cases.

    In each case the methods are placed by their largest error. Those below the reference's noise
    share first place, and those with no result share the last. Limits are the central 95% of a
    bootstrap that draws whole cases, so it keeps the pairing between methods.
    """
    worst, methods = worst_classes(rows), pandas.Index(rows["method"].unique(), name="method")
    table = pandas.DataFrame(index=methods)
    if len(worst):
        sizes = coarse_error(worst["largest_error"].mask(worst["below_noise"], 0))
        worst = worst.assign(seen=sizes)
        errors = worst.pivot(index="case", columns="method", values="largest_error")
        seen = worst.pivot(index="case", columns="method", values="seen")
        table = table.join(_standings(errors, seen.fillna(np.inf).rank(axis=1)))
        groups = worst.assign(
            within=worst["largest_upper"] <= tolerance, outside=worst["largest_lower"] > tolerance
        ).groupby("method")
        for key in ("error", "lower", "upper"):
            table[f"worst_{key}"] = groups[f"largest_{key}"].max()
        table["judged"] = groups.size()
        table = table.join(groups[["within", "outside", "below_noise"]].sum())
    for status in (FAILED, INAPPLICABLE):
        cases = rows[rows["status"] == status].groupby("method")["case"].nunique()
        table[status.replace(" ", "_")] = cases
    counts = ["judged", "within", "outside", "below_noise", "failed", "not_applicable"]
    ranks = ["rank", "rank_lower", "rank_upper"]
    errors = [f"{of}_{key}" for of in ("median", "worst") for key in ("error", "lower", "upper")]
    table = table.reindex(columns=[*ranks, "mean_place", *errors, *counts])
    table = table.fillna(dict.fromkeys(counts, 0))
    table = table.astype(dict.fromkeys(ranks, "Int64") | dict.fromkeys(counts, int))
    return table.sort_values(
        ["mean_place", "median_error"], kind="stable", key=coarse_error
    ).reset_index()


def _standings(errors: pandas.DataFrame, places: pandas.DataFrame) -> pandas.DataFrame:
    values, placed, random = errors.to_numpy(), places.to_numpy(), np.random.default_rng(0)

    def statistics(cases: Any) -> Any:
        means = placed[cases].mean(axis=0)
        known = (column[~np.isnan(column)] for column in values[cases].T)
        medians = [np.median(column) if len(column) else np.nan for column in known]
        return 1 + (means[:, None] > means).sum(axis=1), medians

    draws = [statistics(random.integers(len(values), size=len(values))) for _ in range(_RESAMPLES)]
    lower, upper = np.nanquantile(draws, [0.025, 0.975], axis=0, method="inverted_cdf")
    ranks, medians = statistics(slice(None))
    if len(values) < 2:  # One case says nothing of the spread between cases.
        lower = upper = np.full_like(lower, np.nan)
    columns = {"rank": ranks, "rank_lower": lower[0], "rank_upper": upper[0]}
    columns |= {"mean_place": placed.mean(axis=0), "median_error": medians}
    columns |= {"median_lower": lower[1], "median_upper": upper[1]}
    return pandas.DataFrame(columns, index=errors.columns)
