"""The measurements behind the claims of Izady and Worthington (2011)."""

import time
from collections.abc import Iterable

import numpy as np

from ... import analytic
from ...model import Result, Scenario
from ...model.value import Array
from ...model.wording import shown
from ..claims import Finding, Outcome
from ..errors import Errors, ks_distance, measure
from ..lab import Lab
from .izady_cases import (
    ALL,
    FIGURE_6,
    FIGURE_7,
    LOGNORMAL,
    MULTI_CLASS,
    NETWORK,
    PHASE_TYPE,
    SERVERS,
    SERVICES,
    SINGLE_RATES,
    queue,
    reference,
    simulated,
)
from .izady_figures import residual

_NUMERICAL = "Numerical error below 1e-4."
_SOLVABLE = [service for service in SERVICES if service != LOGNORMAL]


def _errors(lab: Lab, scenario: Scenario, method: str, name: str = "customers") -> Errors:
    return measure(lab.solve(scenario, method), reference(lab, scenario), name, ks=False)


def _span(values: Iterable[float]) -> str:
    values = list(values)
    return f"{shown(min(values), 2)} to {shown(max(values), 2)}"


def single_server(lab: Lab) -> Finding:
    cases = [queue(service, 1, rate) for service in _SOLVABLE for rate in SINGLE_RATES]
    errors = [_errors(lab, case, "fpa").largest.value for case in cases]
    ours = f"Largest error {max(errors):.1g} over {len(cases)} cases."
    return Finding(
        ours, "The exact solutions are good to 1e-6.", Outcome.of([e <= 1e-4 for e in errors])
    )


def always_close(lab: Lab) -> Finding:
    errors = {queue(*case).name: _errors(lab, queue(*case), "fpa") for case in PHASE_TYPE}
    name, worst = max(errors.items(), key=lambda item: item[1].largest.value)
    close = [e.largest.value <= 0.05 for e in errors.values()]
    ours = (
        f"{sum(close)} of {len(close)} cases stay within 0.05. The worst error is "
        f"{worst.largest.value:.2g} ({name}, t = {worst.largest_at:.2g}); mean errors are at most "
        f"{max(e.mean.value for e in errors.values()):.2g}."
    )
    return Finding(ours, _NUMERICAL, Outcome.of(close))


def closer_than_mol(lab: Lab) -> Finding:
    pairs = [[_errors(lab, queue(*case), method) for method in ("fpa", "mol")] for case in ALL]
    closer = [f.mean.value < m.mean.value and f.largest.value < m.largest.value for f, m in pairs]
    ratios = _span(m.mean.value / f.mean.value for f, m in pairs)
    ours = (
        f"Closer in {sum(closer)} of {len(pairs)} cases; MOL's mean error is {ratios} times FPA's."
    )
    noise = max(f.noise for f, _ in pairs)
    return Finding(ours, f"Noise in the log-normal means is up to {noise:.1g}.", Outcome.of(closer))


def _last_days(lab: Lab) -> list[tuple[Array, Array]]:
    """Exact and MOL blocking on the fourth day, in the phase-type cases below 200 servers."""
    cases = [queue(service, servers) for service, servers in PHASE_TYPE if servers < 200]
    day = slice(-288, None)
    return [
        (lab.solve(c, "exact").blocking()[day], lab.solve(c, "mol").blocking()[day]) for c in cases
    ]


def mol_peaks(lab: Lab) -> Finding:
    gaps = [exact.max() - mol.max() for exact, mol in _last_days(lab)]
    low = [gap > 0 for gap in gaps]
    ours = f"Too low in {sum(low)} of {len(low)} cases, by {_span(gaps)}."
    return Finding(ours, _NUMERICAL, Outcome.of(low))


def mol_troughs(lab: Lab) -> Finding:
    troughs = [(exact.min(), mol.min()) for exact, mol in _last_days(lab)]
    high = [mol > exact for exact, mol in troughs]
    widest = max(mol - exact for exact, mol in troughs)
    ours = f"Too high in {sum(high)} of {len(high)} cases, by up to {widest:.2g}."
    return Finding(
        ours, "Troughs near zero are compared by their leading digits.", Outcome.of(high)
    )


def mol_lag(lab: Lab) -> Finding:
    lags = [(np.argmax(mol) - np.argmax(exact)) / 12 for exact, mol in _last_days(lab)]
    late = [bool(lag > 0) for lag in lags]
    ours = f"Its peak is late in {sum(late)} of {len(late)} cases, by {_span(lags)} hours."
    return Finding(ours, "Times are to 5 minutes.", Outcome.of(late))


def mean_busy(lab: Lab) -> Finding:
    shares = [
        np.abs(
            lab.solve(queue(*case), "fpa").busy() - lab.solve(queue(*case), "exact").busy()
        ).max()
        / case[1]
        for case in PHASE_TYPE
    ]
    ours = f"Largest error {max(shares):.1%} of the servers; median {np.median(shares):.1%}."
    return Finding(ours, _NUMERICAL, Outcome.of([share <= 0.05 for share in shares]))


def psa_blind(lab: Lab) -> Finding:
    def spread(method: str, services: list[str]) -> float:
        curves = [[lab.solve(queue(g, s), method).blocking() for g in services] for s in SERVERS]
        return float(np.ptp(curves, axis=1).max())

    blind, true = spread("psa", list(SERVICES)), spread("exact", _SOLVABLE)
    start = lab.solve(queue("Erlang-2", 50), "psa").blocking()[0]
    ours = (
        f"PSA's curves differ by {blind:.1g}, and the exact ones by up to {true:.2g}. With 50 "
        f"servers PSA gives {start:.2g} for the empty system."
    )
    return Finding(ours, _NUMERICAL, Outcome.of([blind < 1e-9, true > 0.01, start > 0.01]))


def few_servers(lab: Lab) -> Finding:
    small = [
        _errors(lab, queue(service, servers, 35 * servers / like), "fpa")
        for service in _SOLVABLE
        for servers in (5, 10, 20)
        for like in SERVERS
    ]
    large = [_errors(lab, queue(*case), "fpa") for case in PHASE_TYPE]
    (mean, largest), (mean_then, largest_then) = (
        (max(e.mean.value for e in group), max(e.largest.value for e in group))
        for group in (small, large)
    )
    ours = (
        f"Over {len(small)} cases the worst mean and largest errors are {mean:.2g} and "
        f"{largest:.2g}; at 50 to 200 servers, {mean_then:.2g} and {largest_then:.2g}."
    )
    return Finding(ours, _NUMERICAL, Outcome.of([mean <= mean_then, largest <= largest_then]))


def residual_size(lab: Lab) -> Finding:
    peaks = [residual(lab.solve(queue(*case), "exact")).max() for case in FIGURE_6]
    ours = f"It peaks at {', '.join(f'{peak:.3f}' for peak in peaks)} in the four cases."
    holds = 0.005 <= max(peaks) < 0.015
    return Finding(ours, "Numerical error below 1e-5.", Outcome.of([holds]))


def error_follows_residual(lab: Lab) -> Finding:
    correlations, ratios = [], []
    for case in FIGURE_6:
        gap = residual(lab.solve(queue(*case), "exact"))
        error = np.abs(_errors(lab, queue(*case), "fpa").difference.value)
        correlations.append(np.corrcoef(gap, error)[0, 1])
        ratios.append(error.max() / gap.max())
    ours = f"Correlations of {_span(correlations)}; FPA's peak is {_span(ratios)} times as high."
    holds = [c >= 0.8 for c in correlations] + [0.5 <= ratio <= 2 for ratio in ratios]
    return Finding(ours, _NUMERICAL, Outcome.of(holds))


def _distances(lab: Lab) -> dict[tuple[str, int], float]:
    solved = {case: [lab.solve(queue(*case), m) for m in ("fpa", "exact")] for case in PHASE_TYPE}
    return {case: float(ks_distance(fpa, exact).mean()) for case, (fpa, exact) in solved.items()}


def ks_all(lab: Lab) -> Finding:
    distances = list(_distances(lab).values())
    ours = f"At most {max(distances):.2%} over {len(distances)} cases."
    return Finding(ours, _NUMERICAL, Outcome.of([distance < 0.04 for distance in distances]))


def ks_most(lab: Lab) -> Finding:
    distances = np.array(list(_distances(lab).values()))
    count, nearest = int((distances < 0.02).sum()), np.abs(distances - 0.02).min()
    doubt = f"The case nearest to 2% is {nearest:.1g} from it; numerical error is below 1e-4."
    ours = f"Under 2% in {count} of {len(distances)} cases."
    return Finding(ours, doubt, Outcome.of([count > len(distances) / 2]))


def ks_worst(lab: Lab) -> Finding:
    (worst, distance), (_, second) = sorted(_distances(lab).items(), key=lambda item: -item[1])[:2]
    ours = f"The worst is {queue(*worst).name}, at {distance:.2%}; the next is at {second:.2%}."
    return Finding(ours, _NUMERICAL, Outcome.of([worst == FIGURE_7]))


def _accuracy(lab: Lab, scenario: Scenario) -> Finding:
    errors = [_errors(lab, scenario, "fpa", name) for name in scenario.classes]
    worst = max(e.largest for e in errors)
    means = _span(e.mean.value for e in errors)
    ours = f"Mean errors of {means}; the largest error is {worst.value:.2g}."
    doubt = (
        f"Noise in the means is up to {max(e.noise for e in errors):.1g}; the largest error is "
        f"{worst.lower:.2g} to {worst.upper:.2g} with 95% confidence."
    )
    if max(e.noise for e in errors) > 0.005:
        return Finding(ours, f"{doubt} More replications are needed.", Outcome.NOT_CHECKABLE)
    holds = [all(e.mean.value <= 0.01 for e in errors), worst.value <= 0.05]
    return Finding(ours, doubt, Outcome.of(holds))


def multi_class(lab: Lab) -> Finding:
    return _accuracy(lab, MULTI_CLASS)


def network(lab: Lab) -> Finding:
    return _accuracy(lab, NETWORK)


def station_six(lab: Lab) -> Finding:
    truth: Result = simulated(lab, NETWORK)
    errors = {name: _errors(lab, NETWORK, "fpa", name) for name in NETWORK.classes}
    level = {name: np.nanmean(truth.blocking(name)) for name in errors}
    first, second = sorted(errors, key=lambda name: -errors[name].mean.value / level[name])[:2]
    ours = "; ".join(
        f"{name}: mean error is {errors[name].mean.value / level[name]:.1%} of mean blocking"
        for name in (first, second)
    )
    doubt = f"Noise is {errors[first].noise / level[first]:.1%} of mean blocking at {first}."
    clear = errors[first].mean.value > 2 * errors[first].noise
    return Finding(f"Worst and next, {ours}.", doubt, Outcome.of([first == "station 6"] * clear))


def state_count(lab: Lab) -> Finding:
    states = lab.solve(queue("Erlang-2", 100), "exact").details["states"]
    ours = f"The chain that we solve has {states:,} states."
    return Finding(ours, "None: it is a count.", Outcome.of([states == 5152]))


def _seconds(scenario: Scenario, method: str, rounds: int) -> float:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        analytic.solve(scenario, method)
        times.append(time.perf_counter() - start)
    return min(times)


def speed_and_size(lab: Lab) -> Finding:
    cases = [queue("hyperexponential r = 0.5", servers) for servers in SERVERS]
    fpa = [_seconds(case, "fpa", 5) for case in cases]
    exact = [_seconds(case, "exact", 2) for case in (cases[0], cases[-1])]
    ours = (
        f"FPA takes {_span(1000 * t for t in fpa)} ms from 50 to 200 servers; the exact solution "
        f"takes {exact[1]:.2g} s at 50 and {exact[0]:.2g} s at 200."
    )
    holds = [max(fpa) < 2, fpa[0] / fpa[-1] < 4, exact[0] > 10 * fpa[0]]
    return Finding(ours, "The best of a few runs, on this machine.", Outcome.of(holds))


def original_times(lab: Lab) -> Finding:
    ours = "The authors' MATLAB code and machine are not available."
    return Finding(ours, "Nothing was measured.", Outcome.NOT_CHECKABLE)
