"""FPA beside line-solver's MOL, and how FPA and MDR grow with the horizon and the servers."""

import math
import subprocess
import sys
from functools import partial

import numpy as np
from scipy import special

from lossq import analytic, model
from lossq.experiments.sources import izady_cases as paper

from .timing import Row, best

WORK = paper.queue(paper.LOGNORMAL, 100)


def line_solver() -> np.ndarray:
    """The peer's blocking on the same work."""
    from line_solver.api.qsys import qsys_mtgs0_mol

    sigma = math.sqrt(math.log(3))
    centre = math.log(4) - sigma**2 / 2

    def rate(t: float) -> float:
        return 35 * (1 + 0.5 * np.sin(2 * np.pi * t / 24))

    def survival(x: float) -> float:
        return special.ndtr((centre - np.log(np.maximum(x, 1e-300))) / sigma)

    return qsys_mtgs0_mol(rate, survival, 4.0, 100, WORK.times, startTime=0)["probBlockMOL"]


def _solver(scenario: model.Scenario, method: str) -> partial[model.Result]:
    return partial(analytic.solve, scenario, method)


def _against_the_peer() -> Row:
    gap = np.abs(line_solver() - analytic.solve(WORK, "mol").blocking()).max()
    fpa = _solver(WORK, "fpa")
    peer, ten = best(line_solver, lambda: [fpa() for _ in range(10)], rounds=5)
    ratio = peer / (ten / 10)
    measured = (
        f"{100 * ten:.1f} ms against {peer:.2f} s: {ratio:.0f}× (the MOLs agree to {gap:.0e})"
    )
    return Row("`fpa` against line-solver's `qsys_mtgs0_mol`", measured, "100×", ratio >= 100)


def _horizon(method: str) -> Row:
    year, tenth = best(*(_solver(WORK.replace(horizon=hours), method) for hours in (8760, 876)))
    measured = f"{year:.2f} s; {year / tenth:.1f}× a tenth of it"
    met = year <= 15 * tenth and (method != "fpa" or year <= 2)
    target = "about 2 s; 15×" if method == "fpa" else "15×"
    return Row(f"`{method}` over a year at five minutes", measured, target, met)


def _cost_of_mdr() -> Row:
    cases = [*(paper.queue(*case) for case in paper.ALL), paper.MULTI_CLASS, paper.NETWORK]
    times = np.array([best(_solver(case, "mdr"), _solver(case, "fpa")) for case in cases])
    ratios = times[:, 0] / times[:, 1]
    measured = f"median {np.median(ratios):.1f}×, at most {ratios.max():.1f}×"
    return Row("`mdr` against `fpa` on the paper's 26 cases", measured, "20×", ratios.max() <= 20)


def _many_servers() -> Row:
    rate = model.Sinusoid(2450, 1225, 24)
    large = model.loss_queue(rate, model.Lognormal(4, 2), 10_000, horizon=96, step="5 min")
    mdr, fpa = best(_solver(large, "mdr"), _solver(large, "fpa"), rounds=2)
    return Row("10,000 servers over 96 hours", f"`mdr` {mdr:.1f} s, `fpa` {fpa:.2f} s")


def _help() -> Row:
    command = [sys.executable, "-m", "lossq.cli", "--help"]
    (seconds,) = best(partial(subprocess.run, command, capture_output=True, check=True))
    return Row("`lossq --help`", f"{seconds:.2f} s", "0.5 s", seconds < 0.5)


def measure() -> list[Row]:
    horizons = map(_horizon, ("fpa", "mdr"))
    return [_against_the_peer(), *horizons, _cost_of_mdr(), _many_servers(), _help()]
