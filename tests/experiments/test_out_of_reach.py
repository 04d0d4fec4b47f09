"""What can never be had is refused at once, with the true reason, and nothing else is."""

import numpy as np
import pytest
from scipy import stats

from lossq import analytic, experiments, sim
from lossq import model as m
from lossq.sim.rare import tails
from lossq.sim.rare.network import lay_out

TINY = m.loss_queue(2, m.Exponential(2), 3, horizon=8, step=1)


@pytest.mark.parametrize(("servers", "relative"), [(3, True), (3, False), (30, True)])
def test_a_precision_that_rare_simulation_cannot_afford(servers, relative):
    with pytest.raises(m.LimitError, match="for one estimate at a precision of 1e-07"):
        sim.simulate(TINY.with_servers(servers), rare=True, precision=1e-7, relative=relative)


def test_an_absolute_precision_far_above_the_blocking_is_cheap():
    result = sim.simulate(TINY.with_servers(30), rare=True, precision=1e-7)
    assert result.details["precision_reached"]


def test_a_pool_that_could_never_fill_needs_no_table_of_tails(monkeypatch):
    monkeypatch.delattr(tails, "fill_tails")
    result = sim.simulate(TINY.with_servers(250_000), 30, rare=True)
    assert not result.curve("blocking").upper.any()


@pytest.mark.parametrize("least", [1, 20, 150, 210])
def test_a_tail_that_a_float_can_hold_is_still_computed(least):
    found = tails.upper_tail(
        lay_out(TINY).network, 0, np.array([least]), np.array([[4.0]]), np.zeros((1, 0))
    )
    assert found[0] == pytest.approx(stats.poisson.sf(least - 1, 4), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (TINY, "no further than 64 standard deviations"),
        (m.example("ward"), "too small for mdr, which leaves out states"),
    ],
)
def test_a_target_below_what_sizing_can_see(scenario, reason):
    with pytest.raises(m.InputError, match=reason):
        experiments.size(scenario, 1e-300)


def test_a_method_that_never_improves_is_blamed_instead_of_the_demand():
    analytic.register("half", lambda scenario: [0.5] * len(scenario.times))
    with pytest.raises(m.InputError, match="that is what the method half gives"):
        experiments.size(TINY, 0.1, method="half")


def test_a_column_named_class_with_too_many_values(tmp_path):
    rows = (f"{hour},{hour + 1},kind {hour}" for hour in range(201))
    (tmp_path / "log.csv").write_text("\n".join(["arrival,departure,class", *rows]))
    with pytest.raises(m.InputError, match=r"201 classes, and at most 200 .* by 'class'"):
        experiments.fit(tmp_path / "log.csv")


def test_a_few_vast_batches_are_named_as_the_cause():
    batches = m.Empirical([1, 10**5], [1 - 1e-12, 1e-12])
    customers = m.CustomerClass(arrivals=1, service=m.Exponential(1), batch=batches)
    scenario = m.Scenario(pools={"p": 3}, classes={"c": customers})
    with pytest.raises(m.InputError, match="batches that are larger still"):
        experiments.size(scenario, 1e-9, steady=True, method="exact")
