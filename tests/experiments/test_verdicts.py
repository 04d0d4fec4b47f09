"""A verdict is never more confident than the method and the reference allow."""

import numpy as np
import pytest
from scipy import stats

from lossq import analytic, experiments, reports
from lossq import model as m
from lossq.experiments import Verdict
from lossq.experiments.comparison import windows
from lossq.experiments.comparison.metrics import measure
from lossq.experiments.comparison.rulings import rule
from lossq.sim.statistics.confidence_bands import clopper_pearson

QUEUE = m.loss_queue(m.Sinusoid(3, 1, 6), m.Exponential(1), 3, horizon=6, step=0.5)
PAIR = QUEUE.replace(classes=dict.fromkeys("ab", QUEUE.classes["customers"]))
QUICK = {"replications": 50, "jobs": 1}


def truth(scenario):
    result = analytic.solve(scenario, "exact")
    return {name: result.blocking(name) for name in scenario.classes}


def holed(scenario):
    return {k: np.where(scenario.times < 2.5, v, np.nan) for k, v in truth(scenario).items()}


def only_the_first(scenario):
    return {"a": truth(scenario)["a"]}


def study(scenario, methods, **settings):
    design = {"base": m.to_dict(scenario), "methods": methods, **settings}
    return experiments.study(design, jobs=1)


@pytest.mark.parametrize("exact", [True, False])
def test_a_method_with_holes_is_never_within(exact):
    analytic.register("holed", holed)
    comparison = experiments.compare(QUEUE, "holed", tolerance=1, exact=exact, **QUICK)
    assert comparison.rulings["holed"].verdict == Verdict.UNDECIDED
    assert comparison.rulings["holed"].replications_needed is None
    assert not comparison.passed
    assert "no value for 'customers' at 2.5–6" in comparison.report().verdict
    assert "within" not in set(comparison.to_frame().query("method == 'holed'")["verdict"])


def test_holes_do_not_hide_an_error_and_do_not_count_beyond_the_window():
    options = {"tolerance": 0.01, **QUICK}
    wrong = experiments.compare(QUEUE, {"f": lambda s: holed(s)["customers"] / 2}, **options)
    assert wrong.rulings["f"].verdict == Verdict.OUTSIDE
    assert experiments.compare(QUEUE, holed, window=(0, 2), **options).passed


def test_a_method_that_omits_a_class_is_never_within():
    comparison = experiments.compare(PAIR, [only_the_first], tolerance=0.1, **QUICK)
    assert not comparison.passed
    assert "gives no blocking for 'b'" in comparison.report().verdict


def test_a_skipped_method_does_not_pass():
    analytic.register("percent", lambda scenario: np.full(len(scenario.times), 30))
    comparison = experiments.compare(QUEUE, tolerance=1, **QUICK)
    assert {ruling.verdict for ruling in comparison.rulings.values()} == {Verdict.WITHIN}
    assert not comparison.passed
    assert "Skipped, so not shown to be within: percent" in comparison.report().verdict


def test_a_study_gives_no_result_for_holes_or_an_omitted_class():
    for function in (truth, holed, only_the_first):
        analytic.register(function.__name__, function)
    found = study(PAIR, ["holed", "only_the_first", "truth"])
    ranking = found.ranking().set_index("method")
    assert ranking["within"].to_dict() == {"truth": 1, "holed": 0, "only_the_first": 0}
    assert "at 2.5–6" in found.to_frame()["note"][0]


def tandem(probability, service):
    classes = {
        "a": m.CustomerClass(arrivals=2, service=service, needs={"a": 1}, next={"b": probability}),
        "b": m.CustomerClass(service=m.Exponential(1), needs={"b": 1}),
    }
    pools = {"a": m.Pool(3), "b": m.Pool(1)}
    return m.Scenario(pools=pools, classes=classes, horizon=3, step=0.5)


def nothing(scenario):
    return dict.fromkeys(scenario.classes, np.zeros(len(scenario.times)))


def test_times_that_the_simulation_never_saw_are_not_within():
    rare = tandem(1e-9, m.Deterministic(1))
    comparison = experiments.compare(rare, [nothing], tolerance=0.9, **QUICK)
    assert comparison.rulings["nothing"].verdict == Verdict.UNDECIDED
    assert "nobody of 'b' arrived in the simulation at 1–3" in comparison.report().verdict
    found = study(rare, ["mdr"], tolerance=0.9, reference={"precision": 0.2})
    assert found.ranking()["within"].tolist() == [0]


def test_times_at_which_nobody_can_arrive_are_named_and_left_out():
    scenario = tandem(1, m.Exponential(1))
    comparison = experiments.compare(scenario, [truth], tolerance=0.2, exact=False, jobs=1)
    assert comparison.passed
    assert "nobody can arrive: 'b' at 0." in comparison.report().verdict


# Everyone in `a` leaves at time 1, and those who came at the start then all meet one server of `b`.
BURST = m.Scenario(
    pools={"a": m.Pool(200), "b": m.Pool(1)},
    classes={
        "a": m.CustomerClass(
            arrivals=30, service=m.Deterministic(1), needs={"a": 1}, next={"b": 1}
        ),
        "b": m.CustomerClass(service=m.Exponential(1), needs={"b": 1}),
    },
    horizon=2,
    step=0.5,
)


def burst(scenario):
    """From time 1 on, `b` is an M/M/1/0 queue that starts empty."""
    busy = 30 / 31 * -np.expm1(-31 * np.maximum(scenario.times - 1, 0))
    return {"a": np.zeros_like(busy), "b": busy}


def test_a_window_average_is_compared_with_the_method_over_the_same_window():
    def low(scenario):
        return {name: 0.9 * values for name, values in burst(scenario).items()}

    def one_grid(scenario):
        return burst(BURST)

    methods = [burst, low, one_grid]
    options = {"tolerance": 0.02, "replications": 2000, "confidence": 0.999, "jobs": 1}
    comparison = experiments.compare(BURST, methods, curves={"theirs": burst(BURST)}, **options)
    assert comparison.results["simulation"].blocking("b")[2] > 0.5  # The true value there is 0.
    assert {method: ruling.verdict for method, ruling in comparison.rulings.items()} == {
        "burst": Verdict.UNDECIDED,
        "low": Verdict.OUTSIDE,
        "one_grid": Verdict.UNDECIDED,
        "theirs": Verdict.UNDECIDED,
    }
    assert "moves by more than the tolerance" in comparison.rulings["burst"].reasons[0]
    assert "is unknown" in comparison.rulings["theirs"].reasons[0]

    close = BURST.replace(horizon=2.2, step=0.01)
    curves = {"close": {name: (close.times, values) for name, values in burst(close).items()}}
    assert experiments.compare(BURST, burst, curves=curves, window=(1.5, 2), **options).passed


def test_a_study_takes_the_method_over_the_same_window():
    analytic.register("burst", burst)
    ranking = study(BURST, ["burst"], tolerance=0.1, reference={"precision": 0.05}).ranking()
    assert ranking[["judged", "outside"]].to_numpy().tolist() == [[1, 0]]


def test_a_window_stops_at_a_change_of_capacity_and_wraps_round_a_cycle():
    servers = m.Steps([0, 2], [1, 2], period=4)
    scenario = m.loss_queue(
        m.Sinusoid(2, 1, 4), m.Exponential(1), servers, horizon=3, step=1, start="periodic"
    )
    reference = m.Result(scenario, "simulation", {}, details={"windows": {"customers": 0.5}})

    def ramp(case):
        return m.Result(case, "ramp", {("blocking", "customers"): m.Curve(case.times % 4 / 4)})

    fine = windows.solve_finely(reference, ramp)
    curve = windows.over_windows(ramp(scenario), reference, fine).curve("blocking")
    assert 4 * curve.lower == pytest.approx([0, 0.75, 2, 2.75], abs=0.04)
    assert 4 * curve.upper == pytest.approx([0.25, 1.25, 2.25, 3.25])


@pytest.mark.parametrize(
    ("peak", "tolerance", "first"),
    [(1e-6, 5e-7, 1000), (1e-6, 5e-7, 2e6), (1e-3, 1e-4, 500), (1 - 1e-6, 5e-7, 1000)],
)
def test_the_replications_to_decide_would_decide_a_rare_event(peak, tolerance, first):
    """Binomial draws stand in for a simulation too long to run."""
    rng, each, key = np.random.default_rng(0), 0.05 / 13, ("blocking", "customers")
    right = m.Result(QUEUE, "right", {key: m.Curve(np.full(13, peak))})

    def ruling(count):
        events = rng.binomial(int(count), peak, 13)
        curve = m.Curve(events / count, *clopper_pearson(events, count, each))
        reference = m.Result(QUEUE, "simulation", {key: curve}, details={"replications": count})
        return rule([measure(right, reference, "customers")], reference, "blocking", tolerance)

    needed = ruling(first).replications_needed
    decided = sum(ruling(needed).verdict == Verdict.WITHIN for _ in range(40))
    assert decided >= stats.binom(40, 0.95).ppf(0.001)
    assert ruling(needed // 10).verdict == Verdict.UNDECIDED


def test_a_count_beyond_the_event_limit_is_not_offered():
    options = {"tolerance": 1e-9, "exact": False, "confidence": 0.999, **QUICK}
    comparison = experiments.compare(QUEUE, [truth], **options)
    assert comparison.rulings["truth"].replications_needed is None
    assert "beyond the event limit" in comparison.report().verdict


def test_functions_are_methods_and_verify_says_that_it_cannot_rerun_them(tmp_path):
    functions = [truth, lambda s: truth(s), lambda s: analytic.solve(s, "psa"), "fpa"]
    comparison = experiments.compare(QUEUE, functions, tolerance=1e-9, **QUICK)
    within = [name for name, r in comparison.rulings.items() if r.verdict == Verdict.WITHIN]
    assert list(comparison.rulings) == ["truth", "function", "function 2", "fpa"]
    assert within == ["truth", "function"]
    assert "truth" not in analytic.methods()
    reports.write(experiments.compare(QUEUE, truth, **QUICK).report(), tmp_path)
    with pytest.raises(m.InputError, match="'truth' came from a Python function"):
        experiments.verify(tmp_path)
    analytic.register("truth", truth)
    assert experiments.verify(tmp_path).agreement == "identical"
