import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from lossq import analytic, experiments
from lossq import model as m
from lossq.analytic import registry
from lossq.experiments import Verdict
from lossq.experiments.comparison.run import rerun

RATE = m.Sinusoid(6, 3, 12)
SOLVABLE = m.loss_queue(RATE, m.Erlang(2, 2), 10, horizon=24, step=0.5)
GENERAL = m.loss_queue(RATE, m.Lognormal(2, 2), 10, horizon=24, step=0.5)


@pytest.fixture(scope="module")
def truth():
    return analytic.solve(SOLVABLE, "exact").blocking()


@pytest.fixture
def register():
    return analytic.register


def judged(values, times=SOLVABLE.times, **options):
    curves = {"mine": {"customers": (times, values)}}
    return experiments.compare(SOLVABLE, curves=curves, jobs=1, **options)


def test_every_applicable_method_runs_and_exact_decides():
    comparison = experiments.compare(SOLVABLE, tolerance=0.02, replications=50)
    assert set(comparison.results) == {"simulation", *registry.default_methods(SOLVABLE)}
    assert comparison.rulings["mdr"].verdict == Verdict.WITHIN
    assert comparison.rulings["fpa"].verdict == Verdict.OUTSIDE
    assert not comparison.passed


def test_undecided_says_how_many_replications_would_decide():
    options = {"methods": ["mdr"], "tolerance": 0.03}
    ruling = experiments.compare(GENERAL, replications=200, **options).rulings["mdr"]
    assert ruling.verdict == Verdict.UNDECIDED
    assert experiments.compare(GENERAL, replications=ruling.replications_needed, **options).passed
    fewer = ruling.replications_needed // 10
    assert not experiments.compare(GENERAL, replications=fewer, **options).passed


def test_limits_cover_the_true_error_and_verdicts_are_rarely_wrong(truth):
    """The curve is off by 0.05 exactly, so neither verdict may be given at that tolerance."""
    wrong = 0
    for seed in range(60):
        comparison = judged(truth + 0.05, tolerance=0.05, exact=False, replications=400, seed=seed)
        ruling = comparison.rulings["mine"]
        wrong += not ruling.lower <= 0.05 <= ruling.upper or ruling.verdict != Verdict.UNDECIDED
    assert wrong <= 8  # Binomial(60, 0.05) exceeds this with chance 0.003.


def test_errors_by_hand(truth):
    late = 0.9 * np.roll(truth, 2)
    errors = next(e for e in judged(late, replications=10).errors if e.reference == "exact")
    assert errors.largest.value == pytest.approx(np.abs(late - truth).max())
    assert errors.mean.value == pytest.approx(np.abs(late - truth).mean())
    assert errors.peak_height.value == pytest.approx(-0.1 * truth.max())
    assert errors.peak_time.value == pytest.approx(1.0)


def test_the_times_outside_the_band_are_listed(truth):
    spoilt = truth + 0.3 * ((SOLVABLE.times >= 3) & (SOLVABLE.times <= 4))
    (errors,) = judged(spoilt, exact=False, replications=500, confidence=0.999).errors
    assert errors.outside == [(3, 4)]


def test_a_window_separates_the_first_fill(truth):
    spoilt = truth + 0.3 * (SOLVABLE.times < 6)
    assert not judged(spoilt, tolerance=0.01, replications=10).passed
    assert judged(spoilt, tolerance=0.01, replications=10, window=("6 h", None)).passed
    with pytest.raises(m.InputError, match="holds no reported time"):
        judged(truth, window=(30, 40))


def test_precision_instead_of_a_count():
    curve = (
        experiments.compare(GENERAL, ["fpa"], precision=0.04)
        .results["simulation"]
        .curve("blocking")
    )
    assert max((curve.upper - curve.value).max(), (curve.value - curve.lower).max()) <= 0.04


def test_the_verdict_does_not_rest_on_a_pointwise_band():
    first, second = (
        experiments.compare(GENERAL, ["fpa"], band=band, replications=300)
        for band in ("pointwise", "simultaneous")
    )
    assert first.rulings == second.rulings
    assert first.results["simulation"].details["band"] == "pointwise"


def test_a_registered_function_is_judged_like_a_method(register):
    register("never", lambda scenario: np.zeros(len(scenario.times)))
    comparison = experiments.compare(SOLVABLE, ["never"], tolerance=0.1, replications=10)
    assert comparison.rulings["never"].verdict == Verdict.OUTSIDE
    with pytest.raises(m.InputError, match="built in"):
        register("fpa", print)


def test_steady_state():
    scenario = m.loss_queue(5, m.Lognormal(1, 2), 5)
    comparison = experiments.compare(
        scenario, ["fpa"], steady=True, tolerance=1e-9, replications=10
    )
    assert comparison.passed
    assert "<img" in comparison._repr_html_()


def test_a_delay_queue_is_judged_by_its_queue():
    scenario = m.loss_queue(m.Sinusoid(2, 1, 12), m.Exponential(1), 3, waiting=np.inf, horizon=12)
    comparison = experiments.compare(scenario, replications=20)
    assert comparison.measure == "waiting"
    assert comparison.rulings["closure"].largest > 0


def table(times, values, row="{},{}", header="time,blocking"):
    return "\n".join(
        [header, *(row.format(t, v) for t, v in zip(times.tolist(), values.tolist(), strict=True))]
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda t, v: table(t, v).encode(),
        lambda t, v: (
            table(t[::-1], v[::-1], "{};{}", " TIME ; Value").replace(".", ",").encode("utf-16")
        ),
        lambda t, v: (
            "My results\n\n" + table(t * 60, v * 100, header="Time (min),Blocked (%)")
        ).encode(),
        lambda t, v: table(t[::2], v[::2], "{},0,{}", "t,other,customers").encode(),
        lambda t, v: analytic.solve(SOLVABLE, "exact").to_csv().encode(),
    ],
)
def test_a_curve_file_in_any_usual_form(write, truth, tmp_path):
    (tmp_path / "theirs.csv").write_bytes(write(SOLVABLE.times, truth))
    options = {"tolerance": 1e-12, "replications": 10}
    assert experiments.compare(SOLVABLE, curves=[tmp_path / "theirs.csv"], **options).passed


def test_a_curve_on_other_times_is_interpolated_and_says_so(truth):
    times = np.linspace(0, 24, 38)
    comparison = judged(np.interp(times, SOLVABLE.times, truth), times, replications=10)
    assert "Interpolated" in comparison.results["mine"].notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,value\n0,0\n1,0.1\n2,0.2", "covers 0 to 2 hours, not 0 to 24"),
        ("time,value\n0,0\n12,35\n24,0", "row 3, column 'value': 35 is not a probability"),
        ("time,value\n0,0\n24,0.1\n24,0.2", "row 4: gives a second, different value"),
        ("time,a,b\n0,0,0\n24,0,0", "cannot tell which"),
    ],
)
def test_a_bad_curve_file(content, message, tmp_path):
    (tmp_path / "bad.csv").write_text(content)
    with pytest.raises(m.InputError, match=message):
        experiments.compare(SOLVABLE, curves=[tmp_path / "bad.csv"])


@pytest.mark.parametrize("lists_its_methods", [True, False])
def test_a_rerun_leaves_out_a_default_method_that_was_added_later(monkeypatch, lists_its_methods):
    ward = m.loss_queue(2, m.Exponential(2), 3)
    report = experiments.compare(ward, steady=True, replications=5, jobs=1).report()
    arguments = json.loads(json.dumps(report.arguments)) | {"jobs": 1}
    assert "mol" in arguments["default_methods"] and "default" not in report.rerun
    if not lists_its_methods:
        del arguments["default_methods"]
    later = dataclasses.replace(registry.find(ward, "mol", steady=True), method="later")
    monkeypatch.setattr(registry, "SOLVERS", [*registry.SOLVERS, later])
    assert "later" in experiments.compare(ward, steady=True, replications=5, jobs=1).results
    assert rerun(arguments).data() == report.data()


def test_a_comparison_plots_on_given_axes_and_shows_its_notes():
    comparison = experiments.compare(SOLVABLE, "mol", replications=20, jobs=1)
    figure = Figure()
    ax = figure.subplots()
    assert comparison.plot(ax=ax) is figure
    expected = analytic.solve(SOLVABLE, "mol").blocking()
    assert any(np.array_equal(line.get_ydata(), expected) for line in ax.lines)
    with pytest.raises(m.InputError, match="curves"):
        comparison.plot("histogram")
    page = comparison._repr_html_()
    assert "<table" in page and "<img" in page and "The run starts empty" in page
