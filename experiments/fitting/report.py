"""The words, tables and charts of a fit."""

import math
from dataclasses import replace

import numpy as np
import pandas

from ..._utils import waiting
from ..._utils.exceptions import message_of
from ..._utils.formatting import counted
from ..._utils.typing import Array
from ...model import LossqError, Result, Scenario, units
from ...model.io import time_labels
from ...model.stability import relaxation_time
from ...reports.charts import Chart, Line, Panel
from ...reports.document import Section, Table
from . import check_report
from .build_scenario import Estimate
from .check_report import PANELS, filled, first_few
from .options import DAY, WEEK
from .remarks import percent

_EVENTS = 3e6


def verdict(fit: Estimate) -> str:
    """What was fitted to what, and how well."""
    findings, account, scenario = fit.findings, fit.account, fit.typical
    span = ""
    if findings.window:
        span = " from {} to {}".format(*map(findings.clock.spelt, findings.window))
    cycle = {DAY: "daily", WEEK: "weekly"}.get(round(findings.period), "periodic")
    daily = sum(demand.profile.mean for demand in findings.demands) * DAY
    classes = f" in {len(scenario.classes)} classes" * (len(scenario.classes) > 1)
    missed = ""
    if misses := [check.occupancy[0].miss for check in fit.checks.values() if check.occupancy]:
        most = "up to " * (len(misses) > 1) + percent(max(misses))
        missed = f" The model misses the log's occupancy by {most} of its mean."
    warned = f" Mind {counted(len(account.warnings), 'warning')}." * bool(account.warnings)
    return (
        f"{f'A {cycle} profile' if scenario.varying else 'A constant rate'} of "
        f"{float(f'{daily:.4g}'):,.10g} arrivals a day{classes}. Used {account.used:,} of "
        f"{counted(account.rows, 'row')} of the {fit.kind}{span}.{missed}{warned}"
    )


def summary(fit: Estimate) -> Table:
    """A row for each class."""
    scenario, unit, rows = fit.typical, fit.unit, []
    for demand in fit.findings.demands:
        name, pool, profile = demand.group.name, demand.group.pool, demand.profile
        service = scenario.classes[name].typical_stay(scenario.end)
        kind = "by arrival" if name in fit.services.banded else service.kind
        rows.append(
            {"class": name, "servers": scenario.pools[pool].max_servers}
            | {"mean rate": profile.mean * unit, "peak rate": profile.rates.max() * unit}
            | {"peak at": _phase(fit, profile.edges[profile.rates.argmax()])}
            | {"service": kind, "mean stay": service.mean, "scv": service.scv}
        )
    caption = f"Rates are per {scenario.time_unit}, and stays in {scenario.time_unit}s."
    return Table("classes", "The scenario", pandas.DataFrame(rows), caption)


def _phase(fit: Estimate, seconds: float) -> str:
    if fit.findings.period not in (DAY, WEEK):
        return f"{seconds / fit.unit:.4g}"
    return time_labels.name(seconds / 60 + 1e-6, fit.findings.period == WEEK)


def rates(fit: Estimate) -> Table:
    """Each step of each profile."""
    unit, parts = fit.unit, []
    for demand in fit.findings.demands:
        profile = demand.profile
        part = {"class": demand.group.name, "time": profile.edges / unit}
        part |= {"from": [_phase(fit, edge) for edge in profile.edges]}
        part["rate"] = profile.rates * unit
        if fit.findings.window:
            part["lower"], part["upper"] = np.array(profile.limits()) * unit
            part |= {"arrivals": profile.count, "exposure": profile.exposure / unit}
        parts.append(pandas.DataFrame(part))
    return Table("rates", "The rate in each step", pandas.concat(parts), shown=False)


def services(fit: Estimate) -> Table:
    """Each class's distributions, from the least AIC up."""
    rows = []
    for name, stays in fit.services.pooled.items():
        chosen = fit.typical.classes[name].service
        for service, size, aic, misfit in stays.candidates:
            rows.append(
                {"class": name, "distribution": service.kind, "mean": service.mean}
                | {"scv": service.scv, "parameters": size, "AIC": aic}
                | {"ΔAIC": aic - stays.candidates[0].aic, "distance": misfit.distance}
                | {"chosen": service == chosen}
            )
        rows.append(
            {"class": name, "distribution": "empirical", "mean": stays.empirical.mean}
            | {"scv": stays.empirical.scv, "chosen": stays.empirical == chosen}
        )
    caption = (
        f"Means are in {fit.typical.time_unit}s. The least AIC is best, and a difference under 2 "
        "means little. Distance is the largest from the Kaplan–Meier curve, which is the empirical "
        "distribution. Choose another with --service."
    )
    return Table("service", "Service distributions by AIC", pandas.DataFrame(rows), caption)


def tests(fit: Estimate) -> Table:
    """The tests of the Poisson assumption."""
    rows = [
        {"class": demand.group.name, "test": check.test, "statistic": check.statistic, "p": check.p}
        for demand in fit.findings.demands
        for check in demand.checks
    ]
    caption = (
        "Poisson arrivals have a ratio of 1 and a distance near 0; a small p is evidence against "
        "them. A warning needs p under 0.01 over the number of tests, and a ratio outside 0.8 to "
        "1.2 or a distance above 0.05."
    )
    return Table("poisson", "Tests of the Poisson assumption", pandas.DataFrame(rows), caption)


def gaps(fit: Estimate) -> Table:
    """The gaps in recording."""
    spelt = fit.findings.clock.spelt
    rows = [
        {"pool": pool, "from": spelt(first), "to": spelt(last), "days": (last - first) / DAY}
        for pool, spans in fit.findings.gaps.items()
        for first, last in spans
    ]
    caption = "Left out of the exposure. If nobody came in them, keep them with --gap none."
    return Table("gaps", "Gaps in recording", pandas.DataFrame(rows), caption)


def unused(fit: Estimate) -> Table:
    """The count of rows for each reason, and the first few."""
    account = fit.account
    rows = [
        {"rows": len(numbers), "fate": fate, "reason": reason}
        | {"row numbers": ", ".join(map(str, numbers[:5])) + ", …" * (len(numbers) > 5)}
        for fate, record in (("left out", account.left_out), ("partly used", account.partly_used))
        for reason, numbers in record.items()
    ]
    return Table("unused", "Rows not used in full", pandas.DataFrame(rows))


def tables(fit: Estimate) -> list[Table]:
    """All that need no solving."""
    return [
        make(fit) for make in (summary, rates, services, tests, gaps, unused)
    ] + check_report.tables(fit)


def sections(fit: Estimate) -> list[Section]:
    """The report. A part for which the file gives nothing is left out."""
    account = fit.account
    found = [
        Section("Summary", [summary(fit)], [f"Warning: {w}" for w in account.warnings]),
        check_report.against_the_log(fit),
        *check_report.over_the_weeks(fit),
        Section("Assumptions", [], account.notes),
        Section("Arrivals", [_rate_chart(fit), rates(fit), *filled(gaps(fit))]),
    ]
    if fit.findings.window:
        untested = [d.group.name for d in fit.findings.demands if not d.checks]
        excuse = (
            f"Not tested for {', '.join(untested)}: that takes several cycles, whole counts and, "
            "with --servers, times that are not rounded coarsely."
        )
        found.append(Section("Poisson tests", filled(tests(fit)), [excuse] * bool(untested)))
    if fit.services.pooled:
        exhibits = filled(check_report.bands(fit), _stay_chart(fit), services(fit))
        found.append(Section("Service", exhibits))
    if fit.findings.occupancy:
        found.append(_occupancy(fit))
    records = (*account.left_out.items(), *account.partly_used.items())
    every = [pandas.DataFrame({"row": rows, "reason": why}) for why, rows in records]
    exhibits = filled(unused(fit))
    if every:
        exhibits.append(Table("unused-rows", "Every such row", pandas.concat(every), shown=False))
    left = f"{counted(account.rows, 'row')} read, {account.rows - account.used:,} left out."
    return [*found, Section("Rows", exhibits, [left])]


def _axis(fit: Estimate, period: float) -> tuple[float, str]:
    """The seconds in a unit of the time axis, and its label."""
    unit = {DAY: "hour", WEEK: "day"}.get(round(period), fit.typical.time_unit)
    origin = " from midnight on Monday" * (period == WEEK)
    return units.SECONDS[unit], f"Time ({unit}s{origin})"


def _cycle(label: str, period: float, edges: Array, scale: float, *values: Array) -> Line:
    """Steps over one whole cycle."""
    x = np.union1d(edges, [0, period])
    y, *band = (value[np.searchsorted(edges, x, "right") - 1] for value in values)
    lower, upper = band or (None, None)
    return Line(label, x / scale, y, lower, upper, style="steps")


def _rate_chart(fit: Estimate) -> Chart:
    (scale, label), unit, panels = _axis(fit, fit.findings.period), fit.unit, []
    ylabel = f"Arrivals per {fit.typical.time_unit}"
    for demand in fit.findings.demands[:PANELS]:
        profile, shape = demand.profile, (demand.profile.period, demand.profile.edges, scale)
        values = [profile.rates, *(profile.limits() if fit.findings.window else ())]
        lines = [_cycle("rate", *shape, *(value * unit for value in values))]
        if demand.recorded:
            lines.append(_cycle("admitted only", *shape, demand.recorded.rates * unit))
        panels.append(Panel(demand.group.name, label, ylabel, lines))
    caption = "With 95% limits for each step, if arrivals are Poisson." * bool(fit.findings.window)
    caption += first_few(len(fit.findings.demands), "classes")
    return Chart("arrival-rate", "Arrival rate", panels, caption.strip())


def _stay_chart(fit: Estimate) -> Chart:
    panels, xlabel = [], f"Stay ({fit.typical.time_unit}s)"
    for name, stays in list(fit.services.pooled.items())[:PANELS]:
        x = np.linspace(0, 1.05 * float(stays.empirical.isf(0.005)), 300)
        lines = [Line("observed", x, stays.empirical.sf(x), style="steps", like="exact")]
        drawn = [candidate.distribution for candidate in stays.candidates[:3]]
        if name not in fit.services.banded:
            drawn.insert(0, fit.typical.classes[name].stay)
        lines += [Line(d.kind, x, d.sf(x)) for d in dict.fromkeys(drawn) if d != stays.empirical]
        title = f"{name}: {stays.finished:,} finished, {stays.censored:,} censored"
        panels.append(Panel(title, xlabel, "Share staying longer", lines))
    caption = "The Kaplan–Meier curve and the best fits"
    caption += ", over all times of arrival." if fit.services.banded else "."
    caption += first_few(len(fit.services.pooled), "classes")
    return Chart("stays", "Length of stay", panels, caption)


def _simulated(scenario: Scenario) -> Result:
    """The typical cycle, from as many replications as about `_EVENTS` arrivals make."""
    from ... import sim

    rate = sum(customers.rate.average(scenario.end) for customers in scenario.classes.values())
    relaxation = min(relaxation_time(scenario, 1e-3), _EVENTS / rate)
    warm_up = scenario.end * math.ceil(relaxation / scenario.end)
    count = int(np.clip(_EVENTS / (rate * (warm_up + scenario.end) + 1), 4, 2000))
    return sim.simulate(scenario, count, jobs=1, band="pointwise", warm_up=warm_up)


def _occupancy(fit: Estimate) -> Section:
    period = next(iter(fit.findings.occupancy.values())).period
    (scale, label), unit, panels = _axis(fit, period), fit.unit, []
    caption = "The log, without its gaps and the first fill after each; and the scenario's cycle"
    if any(map(fit.findings.unplanned, fit.findings.occupancy)):
        caption = caption.replace("The log", "The log's planned weeks")
    try:
        with waiting.doing("Simulating the fitted scenario"):
            model = _simulated(fit.typical)
        occupancy = {name: model.occupancy(name) for name in model.scenario.pools}
        caption += (
            f", from {model.details['replications']:,} simulated replications after a warm-up of "
            f"{time_labels.spoken(model.details['warm_up'] * unit)}."
        )
    except LossqError as error:
        model = None
        caption = f"The log outside its gaps. The model was not simulated: {message_of(error)}."
    for name, seen in list(fit.findings.occupancy.items())[: PANELS // 2]:
        means = [_cycle("observed", period, seen.phases, scale, seen.means)]
        line = Line("observed", np.arange(len(seen.shares)), seen.shares, in_legend=False)
        shares = [replace(line, style="bars") if len(seen.shares) < 120 else line]
        if model is not None:
            pmf = np.trim_zeros(occupancy[name][:-1].mean(axis=0), "b")
            line = Line("model", np.arange(len(pmf)), pmf, like="fpa", in_legend=False)
            shares.append(replace(line, style="points") if len(pmf) < 30 else line)
            means.append(Line("model", model.times * unit / scale, model.busy(name), like="fpa"))
        states = max(len(line.x) for line in shares)
        ticks = [str(count) for count in range(states)] if states < 10 else []
        panels += [
            Panel(f"{name}: over the cycle", label, "Mean busy servers", means),
            Panel(f"{name}: at all times", "Busy servers", "Share of time", shares, ticks=ticks),
        ]
    caption += first_few(len(fit.findings.occupancy), "pools", PANELS // 2)
    chart = Chart("occupancy", "Observed occupancy and the model's", panels, caption)
    return Section("Occupancy", [chart])
