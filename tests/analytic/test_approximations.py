"""FPA, MDR, MOL and PSA, against closed forms, plain re-implementations, exact and simulation."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from lossq import analytic, sim
from lossq import model as m
from lossq.experiments.papers.izady_worthington_2011 import cases as paper

RATE = m.Sinusoid(6, 3, 12)
METHODS = ("fpa", "mdr", "mol", "psa")


def queue(service, servers=10, rate=RATE, **settings):
    return m.loss_queue(rate, service, servers, **{"horizon": 24, "step": 0.25} | settings)


def starting_with(scenario, **start):
    return scenario.replace(classes={"customers": scenario.classes["customers"].replace(**start)})


def blocking(scenario, method, **options):
    result = analytic.solve(scenario, method, **options)
    return np.array([result.blocking(name) for name in scenario.classes])


def error(scenario, method):
    return np.abs(blocking(scenario, method) - blocking(scenario, "exact")).max()


def beyond_band(band, values):
    """How far the values stray outside a simultaneous band, at each time."""
    return np.maximum(band.lower - values, values - band.upper)


@pytest.mark.parametrize("method", ["fpa", "mdr"])
@pytest.mark.parametrize("rate", paper.SINGLE_RATES)
@pytest.mark.parametrize("service", ["Erlang-2", "hyperexponential r = 0.1"])
def test_one_server_is_exact(service, rate, method):
    assert error(paper.queue(service, 1, rate), method) < 1e-4


@pytest.mark.parametrize("method", ["fpa", "mdr"])
def test_one_server_with_deterministic_service(method):
    # Until the first stay can end, the server is busy if anybody has come.
    scenario = queue(m.Deterministic(np.pi), 1, 0.7, horizon=3)
    assert blocking(scenario, method)[0] == pytest.approx(
        -np.expm1(-0.7 * scenario.times), abs=1e-4
    )


def test_fpa_solves_the_differential_equation_of_the_exponential_case():
    def beta(mean):
        load = optimize.brentq(lambda a: a * (1 - analytic.erlang_b(10, a)) - mean, 0, 1e4)
        return analytic.erlang_b(10, load)

    scenario = queue(m.Exponential(2))
    means = integrate.solve_ivp(
        lambda t, y: RATE(t) * (1 - beta(y[0])) - y / 2,
        (0, 24),
        [0],
        t_eval=scenario.times,
        rtol=1e-7,
    ).y[0]
    result = analytic.solve(scenario, "fpa")
    assert result.blocking() == pytest.approx([beta(mean) for mean in means], abs=1e-4)
    assert result.curve("departures").value == pytest.approx(means / 2, abs=2e-3)
    assert result.occupancy() @ np.arange(11) == pytest.approx(result.busy(), abs=1e-3)


def test_mol_and_psa_from_their_definitions():
    scenario = queue(m.Deterministic(2))
    area = RATE.pieces(24).integral
    unlimited = area(scenario.times) - area(np.maximum(scenario.times - 2, 0))
    assert blocking(scenario, "mol")[0] == pytest.approx(analytic.erlang_b(10, unlimited), abs=1e-6)
    assert blocking(scenario, "psa")[0] == pytest.approx(
        analytic.erlang_b(10, 2 * RATE(scenario.times))
    )


@pytest.mark.parametrize("method", METHODS)
def test_all_settle_to_kaufman_roberts(method):
    classes = {
        "small": m.CustomerClass(arrivals=4, service=m.Gamma(1, 2)),
        "large": m.CustomerClass(arrivals=1, service=m.Erlang(2, 3), needs={"pool": 3}),
    }
    scenario = m.Scenario(pools={"pool": m.Pool(11)}, classes=classes, horizon=60)
    expected = analytic.kaufman_roberts(11, [4, 2], [1, 3])
    assert blocking(scenario, method)[:, -1] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_fixed_routes_settle_to_the_erlang_fixed_point(method):
    both = m.CustomerClass(arrivals=1, service=m.Erlang(1, 2), needs={"a": 1, "b": 1})
    scenario = m.Scenario(
        pools={"a": m.Pool(1), "b": m.Pool(1)}, classes={"both": both}, horizon=30
    )
    assert blocking(scenario, method)[0, -1] == pytest.approx((5**0.5 - 1) / 2, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "service", [m.Deterministic(1.7), m.Lognormal(2, 50), m.Gamma(2, 10)], ids=repr
)
def test_the_reporting_step_does_not_matter_under_tenfold_overload(service, method):
    rate = m.Steps([0, 1.234, 7.7], [0, 60, 35], period=11.3)
    fine, coarse = (queue(service, 10, rate, step=step) for step in (0.1, 7))
    results = [analytic.solve(scenario, method) for scenario in (fine, coarse)]
    assert results[1].blocking() == pytest.approx(
        results[0].blocking()[[0, 70, 140, 210, 240]], abs=2e-4
    )
    assert results[1].losses["customers"].lost == pytest.approx(
        results[0].losses["customers"].lost, rel=1e-3
    )


def test_failure_to_converge_is_an_error(monkeypatch):
    monkeypatch.setenv("LOSSQ_MAX_VALUES", "3000")
    with pytest.raises(m.ConvergenceError, match="still moves"):
        analytic.solve(queue(m.Deterministic(2), 10, 60), "fpa")


def test_a_feature_that_is_not_covered_is_named_with_the_methods_that_cover_it():
    with pytest.raises(m.NotApplicableError, match=r"does not cover a waiting room.*exact"):
        analytic.solve(queue(m.Exponential(1), waiting=3), "fpa")


EXPONENTIAL = {
    "plain": paper.queue("exponential", 100),
    "stiff": queue(m.Exponential(0.01), 5, m.Sinusoid(500, 250, 12), horizon=6),
    "varying service": queue(m.VaryingExponential(m.Sinusoid(0.5, 0.3, 8))),
    "schedule": queue(m.Exponential(2), m.Steps([0, 3.1, 5], [12, 0, 6], 9)),
    "full at the start": starting_with(queue(m.Exponential(2)), initial=10),
}


@pytest.mark.parametrize("case", EXPONENTIAL)
def test_mdr_is_exact_for_exponential_service(case):
    mdr, exact = (analytic.solve(EXPONENTIAL[case], method) for method in ("mdr", "exact"))
    assert np.abs(mdr.blocking() - exact.blocking()).max() < 1e-5
    assert np.abs(mdr.occupancy() - exact.occupancy()).max() < 1e-5
    assert mdr.losses["customers"].share == pytest.approx(exact.losses["customers"].share, abs=1e-4)


def test_mdr_knows_that_a_returning_customer_finds_their_own_server_free():
    scenario = starting_with(queue(m.Exponential(1), 6), next={"customers": 0.5})
    assert error(scenario, "mdr") < 1e-3 < 0.05 < error(scenario, "fpa")


def test_mdr_is_exact_for_unlimited_servers():
    result = analytic.solve(queue(m.Deterministic(2), 200, 10), "mdr")
    assert result.occupancy()[-1] == pytest.approx(stats.poisson(20).pmf(range(201)), abs=1e-5)


def test_mdr_is_ten_times_closer_than_fpa_on_the_papers_cases():
    errors = []
    for case in paper.PHASE_TYPE:
        scenario = paper.queue(*case)
        exact = blocking(scenario, "exact")
        errors.append(
            [np.abs(blocking(scenario, method) - exact).max() for method in ("fpa", "mdr")]
        )
    fpa, mdr = np.transpose(errors)
    assert mdr.max() < 0.01
    assert np.median(mdr) * 10 < np.median(fpa)
    assert fpa.max() == pytest.approx(0.14, abs=0.005)


def test_mdr_with_ten_thousand_servers_follows_the_fluid_limit():
    scenario = queue(m.Erlang(1, 2), 10_000, 12_500, horizon=12, step=1)
    assert blocking(scenario, "mdr")[0, -1] == pytest.approx(
        analytic.erlang_b(10_000, 12_500), abs=1e-4
    )


def test_figure_9():
    network = paper.NETWORK.replace(horizon=48)
    simulated = sim.simulate(network, 20_000, jobs=1)
    truth = np.array([simulated.blocking(name) for name in network.classes])
    fpa, mdr = (np.abs(blocking(network, method) - truth) for method in ("fpa", "mdr"))
    assert np.nanmean(fpa, axis=1).max() <= 0.007
    assert np.nanmean(mdr) < np.nanmean(fpa)


@pytest.mark.parametrize(("scenario", "most"), [(paper.MULTI_CLASS, 0.01), (paper.NETWORK, 0.015)])
def test_mdr_through_the_first_fill_of_figures_8_and_9(scenario, most):
    """With enough replications that the standard error is at most 0.0016."""
    scenario = scenario.replace(horizon=6)
    simulated = sim.simulate(scenario, 100_000, jobs=1)
    truth = np.array([simulated.blocking(name) for name in scenario.classes])
    assert np.nanmax(np.abs(blocking(scenario, "mdr") - truth)) <= most


def test_mdr_allows_for_the_smoothness_of_a_routed_flow():
    classes = {
        "a": m.CustomerClass(arrivals=12, service=m.Exponential(1), needs={"a": 1}, next={"b": 1}),
        "b": m.CustomerClass(service=m.Exponential(1), needs={"b": 1}),
    }
    scenario = m.Scenario(pools={"a": m.Pool(10), "b": m.Pool(10)}, classes=classes, horizon=20)
    exact, fpa, mdr = (blocking(scenario, method)[1, -1] for method in ("exact", "fpa", "mdr"))
    assert abs(mdr - exact) < abs(fpa - exact) / 3


GENERAL = queue(m.Lognormal(2, 0.7))
REAL = {
    "initial": starting_with(GENERAL, initial=9),
    "ages": starting_with(GENERAL, ages=[0, 0.2, 0.2, 1, 1.5, 2, 4, 9]),
    "periodic": GENERAL.replace(start="periodic"),
    "schedule": GENERAL.with_servers({"servers": m.Steps([0, 5, 7], [12, 0, 8], 12)}),
    "retrials": starting_with(GENERAL, retry=m.Retry(0.5, m.Erlang(2, 2))),
}


@pytest.mark.parametrize("case", REAL)
def test_real_conditions_against_simulation(case):
    """MDR stays within 0.005 of a 99.9% band of half-width 0.007, and the next best method fails.

    The first hour is left out for that method, so that it does not fail by its start alone.
    """
    scenario = REAL[case]
    band = sim.simulate(scenario, 100_000, confidence=0.999, jobs=1).curve("blocking")
    rival = blocking(scenario, "psa" if case == "retrials" else "fpa")[0]
    assert np.nanmax(beyond_band(band, blocking(scenario, "mdr")[0])) < 0.005
    assert np.nanmax(beyond_band(band, rival)[scenario.times >= 1]) > 0.005
    if case != "retrials":
        fpa, mol = (np.abs(v - band.value).mean() for v in (rival, blocking(scenario, "mol")[0]))
        assert fpa < 0.02
        assert fpa < mol < 0.15


def random_scenario(rng):
    pools = {}
    for index in range(rng.integers(1, 4)):
        servers = (
            m.Steps([0, 1.3, 2], rng.integers(0, 15, 3), 4)
            if rng.random() < 0.3
            else rng.integers(0, 15)
        )
        pools[f"p{index}"] = m.Pool(servers)
    names, classes = [f"c{index}" for index in range(rng.integers(1, 4))], {}
    for name in names:
        mean = 10 ** rng.uniform(-0.7, 0.7)
        services = [
            m.Exponential(mean),
            m.Deterministic(mean),
            m.Lognormal(mean, 6),
            m.Gamma(mean, 3),
        ]
        rate = 10 ** rng.uniform(-1, 1.7)
        used = rng.permutation(list(pools))[: 1 + (rng.random() < 0.25)]
        classes[name] = m.CustomerClass(
            arrivals=[rate, m.Sinusoid(rate, rate, 3), m.Steps([0, 1, 2.5], [rate, 0, rate])][
                rng.integers(3)
            ],
            service=services[rng.integers(4)],
            needs={str(pool): rng.choice([1, 1, 2, 3]) for pool in used},
            next={str(rng.choice(names)): rng.random() * 0.9} if rng.random() < 0.4 else {},
        )
    return m.Scenario(pools=pools, classes=classes, horizon=6, step=rng.choice([0.1, 0.7]))


@pytest.mark.parametrize("seed", range(25))
def test_random_systems_give_consistent_answers(seed):
    scenario = random_scenario(np.random.default_rng(seed))
    for method in METHODS:
        result = analytic.solve(scenario, method)
        for name in scenario.classes:
            assert ((result.blocking(name) >= 0) & (result.blocking(name) <= 1)).all()
            assert 0 <= result.losses[name].lost <= result.losses[name].offered * (1 + 1e-6) + 1e-9
        for name, pool in scenario.pools.items():
            assert result.busy(name).max() <= pool.max_servers
            assert result.occupancy(name).sum(axis=1) == pytest.approx(1)
