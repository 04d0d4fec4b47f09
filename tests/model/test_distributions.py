from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from lossq import model as m
from lossq.model.distributions.scipy_adapter import as_distribution

CONTINUOUS = [
    (m.Exponential(2), 2, 1),
    (m.Erlang(3, 4), 3, 0.25),
    (m.Hyperexponential(4, 4, 0.1), 4, 4),
    (m.Hyperexponential(1, sd=3, r=0.9), 1, 9),
    (m.Coxian(2, 0.3), 2, 0.3),
    (m.Coxian(2, 0.7), 2, 0.7),
    (m.Coxian(2, 3, "gamma"), 2, 3),
    (m.PhaseType([1, 0], [[-1, 1], [0, -1]]), 2, 0.5),
    (m.Lognormal(0.5, variance=0.5), 0.5, 2),
    (m.Gamma(4, 2.5), 4, 2.5),
    (m.Weibull(4, 0.3), 4, 0.3),
    (as_distribution("service", stats.uniform(1, 2)), 2, 1 / 12),
]
each = pytest.mark.parametrize(
    ("law", "mean", "scv"), CONTINUOUS, ids=lambda v: getattr(v, "kind", "")
)


def area(function, start):
    edges = [start, *(e for e in (1, 3, 10, 100) if e > start), np.inf]
    return sum(integrate.quad(function, a, b)[0] for a, b in pairwise(edges))


@each
def test_moments_are_those_asked_for(law, mean, scv):
    assert area(law.sf, 0) == pytest.approx(mean, rel=1e-6)
    assert area(lambda x: 2 * x * law.sf(x), 0) == pytest.approx(mean**2 * (1 + scv), rel=1e-6)
    assert (law.mean, law.scv) == pytest.approx((mean, scv))


@each
def test_excess_is_the_integral_of_survival(law, mean, scv):
    assert law.excess(0.8 * mean) == pytest.approx(area(law.sf, 0.8 * mean), rel=1e-6)


@each
def test_quantiles_invert_the_distribution(law, mean, scv):
    chances = np.array([1e-6, 0.01, 0.5])
    assert law.cdf(law.ppf(chances)) == pytest.approx(chances, rel=1e-6)
    assert law.sf(law.isf(chances)) == pytest.approx(chances, rel=1e-6)


def test_r_is_the_share_of_the_mean_due_to_the_faster_phase():
    initial, generator = m.Hyperexponential(1, 4, r=0.1).as_phases()
    assert initial[0] == pytest.approx(0.674066, abs=1e-6)
    assert -generator.diagonal() == pytest.approx([6.740659, 0.362149], abs=1e-6)


def test_empirical_by_hand():
    law = m.Empirical([1, 4, 1], [1, 2, 1])
    assert (law.mean, law.sf(1), law.excess(2)) == (2.5, 0.5, 1)


def test_a_rate_function_is_integrated_across_its_jump():
    rate = m.Function(lambda t: t * t if t < np.pi else 0.0).pieces(10)
    assert rate.integral(10) == pytest.approx(np.pi**3 / 3, rel=1e-9)
    assert rate.jumps(10) == pytest.approx([np.pi])


def test_steps_repeat_and_take_the_new_value_at_a_change():
    rate = m.Steps([2, 5], [1, 10], period=6)
    assert rate([0, 2, 5, 7.9, 8]).tolist() == [10, 1, 10, 10, 1]
    assert rate.average(100) == pytest.approx(33 / 6)


def test_a_sinusoids_closed_form_areas_are_those_of_its_pieces():
    rate, edges = m.Sinusoid(3, 2, 7, shift=1), np.array([0, 0.1, 0.1, 5, 30])
    assert rate.areas(edges, 30) == pytest.approx(m.Rate.areas(rate, edges, 30), abs=1e-12)


def test_scipys_random_variables_are_taken_like_its_frozen_distributions():
    gamma = as_distribution("service", 3 * stats.make_distribution(stats.gamma)(a=2))
    assert (gamma.mean, gamma.scv) == pytest.approx((6, 0.5))
    ages = np.array([0, 3, 12])
    assert gamma.sf(ages) == pytest.approx((1 + ages / 3) * np.exp(-ages / 3))
    assert gamma.excess(ages) == pytest.approx((6 + ages) * np.exp(-ages / 3))
    assert gamma.isf(gamma.sf(12)) == pytest.approx(12) == gamma.ppf(gamma.cdf(12))
    with pytest.raises(m.InputError, match="can be negative"):
        as_distribution("service", stats.Normal(mu=5))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="It needs SciPy 1.16.")
def test_a_discrete_random_variable_keeps_its_atoms():
    values, probabilities = as_distribution("service", stats.Binomial(n=2, p=0.5)).atoms()
    assert values.tolist() == [0, 1, 2] and probabilities == pytest.approx([0.25, 0.5, 0.25])
