"""What simulation refuses, and its warnings that a band says less than it seems to."""

import io
import itertools
import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from expected_errors import refusal

from lossq import model as m
from lossq import sim
from lossq.sim import warmup
from lossq.sim.parallel import progress
from lossq.sim.statistics import precision

ONE = m.Exponential(1)
QUEUE = m.loss_queue(3, ONE, 4, horizon=4, step=2)


def with_class(**rules):
    return QUEUE.replace(classes={"a": m.CustomerClass(**{"arrivals": 3, "service": ONE} | rules)})


def test_a_relative_precision_needs_a_precision():
    with refusal("relative … needs a precision"):
        sim.simulate(QUEUE, relative=True)


def test_more_classes_than_the_engines_can_order_are_refused():
    crowd = QUEUE.replace(
        classes=dict.fromkeys(map(str, range(16_384)), QUEUE.classes["customers"])
    )
    with refusal("the engines simulate at most 16,383 classes", m.LimitError):
        sim.simulate(crowd, 1)


def test_more_replications_than_the_weights_can_add_up_are_refused():
    with refusal("not Poisson allow at most 2,147,483,648 replications", m.LimitError):
        sim.simulate(with_class(arrivals=m.Renewal(m.Erlang(1, 2))), 2**31 + 1)


def test_rare_blocking_is_refused_if_customers_never_leave():
    with refusal("routes that customers never leave … without it", m.NotApplicableError):
        sim.simulate(with_class(next={"a": 1}), rare=True)


class WithoutQuantiles:
    """Enough of a SciPy distribution to be accepted as one."""

    def support(self):
        return 0, math.inf

    def mean(self):
        return 1

    def var(self):
        return 1

    def sf(self, x):
        return np.exp(-np.asarray(x))

    def isf(self, p):
        return np.full(np.shape(p), np.nan)

    ppf = isf


def test_a_distribution_that_cannot_be_drawn_from_is_refused():
    with refusal("the quantiles of … cannot be computed"):
        sim.simulate(with_class(service=WithoutQuantiles()), 1)


def test_a_system_that_the_pilot_runs_never_see_settle_asks_for_a_warm_up(monkeypatch):
    monkeypatch.setattr(warmup, "_MOST_EVENTS", 100)  # The real limit takes a minute to reach.
    crowded = with_class(arrivals=0.99).replace(pools={"servers": m.Pool(1, math.inf)})
    with refusal("still changing after … state a warm-up", m.ConvergenceError):
        sim.simulate(crowded, 2, steady=True)


def test_a_steady_state_with_busy_days_is_averaged_over_whole_days():
    result = sim.simulate(with_class(busyness=m.Busyness(0.5, every=7)), 2, steady=True)
    assert result.details["duration"] % 7 == 0


@pytest.fixture
def hopeful_pilot(monkeypatch):
    """A pilot run that, by bad luck, asks for far too few replications."""
    monkeypatch.setattr(precision, "_pilot", lambda *_: 30)


def test_simulation_goes_on_until_the_precision_is_reached(hopeful_pilot):
    result = sim.simulate(QUEUE, precision=0.1)
    assert result.details["replications"] > 30
    assert precision.half_width(result) <= 0.1


def test_a_precision_that_is_never_reached_is_refused(hopeful_pilot):
    with refusal("a precision of 0.001 was not reached … ask for a number of replications"):
        sim.simulate(QUEUE, precision=0.001)


def notes(scenario, replications=20, **options):
    return " ".join(sim.simulate(scenario, replications, rare=True, **options).notes)


def test_rare_blocking_warns_where_the_distant_past_widens_the_band():
    overloaded = m.loss_queue(100, m.Deterministic(1), 20)
    found = notes(overloaded, 200, steady=True, duration=1, warm_up=1)
    assert "For at least one class, the band is wide" in found
    assert "plain simulation does better" in found


def test_rare_blocking_names_the_times_at_which_the_system_has_emptied():
    emptying = m.loss_queue(m.Steps([0, 0.5], [3, 0]), m.Deterministic(1), 20, horizon=4, step=1)
    assert "At times 2, 3 and 4, the offered load is too small to simulate" in notes(emptying)


def test_rare_blocking_names_a_class_that_nobody_has_reached_yet():
    first = m.CustomerClass(
        arrivals=3, service=m.Deterministic(2), needs={"a": 1}, next={"then": 1}
    )
    then = m.CustomerClass(service=ONE, needs={"b": 1})
    tandem = QUEUE.replace(pools={"a": 9, "b": 20}, classes={"first": first, "then": then}, step=1)
    assert "The blocking of 'then' is empty at the times when next to nobody" in notes(tandem)


def test_rare_blocking_says_when_no_number_of_replications_gives_the_precision():
    just_enlarged = QUEUE.with_servers(m.Steps([0, 1.999], [2, 12]))
    found = notes(just_enlarged, None, precision=0.5, relative=True)
    assert "At time 2, the precision was not reached" in found


def test_rare_blocking_is_simulated_to_an_absolute_precision():
    result = sim.simulate(QUEUE, rare=True, precision=0.02)
    assert result.details["precision_reached"]
    assert precision.half_width(result) <= 0.02


def test_rare_blocking_loses_nobody_if_nobody_comes():
    assert sim.simulate(with_class(arrivals=0), 20, rare=True).losses["a"] == m.Loss(0, 0)


def test_a_rate_with_more_jumps_than_any_step_could_show_asks_for_a_shorter_horizon():
    flickering = m.loss_queue(m.Steps([0, 1e-3], [1, 0], 2e-3), ONE, 4, horizon=2e4, step=1e4)
    assert "use a shorter horizon and step" in sim.simulate(flickering, 1).notes[-1]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_is_shown_a_progress_bar(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    sim.simulate(QUEUE, 20, progress=True)
    assert "Simulating (compiled)" in sys.stderr.getvalue()
    assert "20/20" in sys.stderr.getvalue()


@pytest.mark.parametrize(
    ("shown", "lines"), [(True, "Simulating (compiled): 20 of 20\n"), (False, "")]
)
def test_a_log_file_is_told_the_progress_after_ten_seconds(monkeypatch, capsys, shown, lines):
    monkeypatch.setattr(
        progress, "time", SimpleNamespace(monotonic=itertools.count(0, 11).__next__)
    )
    sim.simulate(QUEUE, 20, jobs=1, progress=shown)
    assert capsys.readouterr().err == lines
