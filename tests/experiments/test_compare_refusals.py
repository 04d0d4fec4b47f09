"""Curves, methods and options that `compare` refuses, and the near misses that it takes."""

import re

import numpy as np
import pandas
import pytest
from small_systems import TWO_CLASSES, WARD, system

from lossq import analytic, experiments, model
from lossq.model import InputError, LimitError

TIMES = WARD.times
ZEROS = np.zeros(len(TIMES))
RISING = TIMES / 100


def compare(scenario=WARD, methods=None, **options):
    return experiments.compare(scenario, methods, **{"replications": 20, "jobs": 1} | options)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "curve.csv"
        path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return path

    return save


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,measure,value\n0,busy,1\n8,busy,2", "holds no blocking probabilities"),
        ("time,blocking\n0,\n8,", "holds no blocking probabilities"),
        ("time,blocking\n0,0\n,0.2\n8,0.1", "row 3: has a value but no time"),
        ("time,blocking,se,stderr\n0,0,0,0\n8,0.1,0.1,0.1", "the columns 'se' and 'stderr' give"),
        ("time,blocking,lower\n0,0,0\n8,0.1,0.1", "has only one confidence limit"),
        ("time,blocking,lower,upper\n0,0,0,\n8,0.1,0.1,", "gives only one of the two confidence"),
    ],
)
def test_a_faulty_file_of_curves_is_refused_by_name(saved, text, words):
    with pytest.raises(InputError, match=re.escape(f"curve.csv: {words}")):
        compare(curves=saved(text))


CURVES = {
    "empty": ({}, "holds no blocking probabilities"),
    "no column of values": (
        pandas.DataFrame({"time": TIMES, "height": ZEROS}),
        'head the column of values "blocking"',
    ),
    "words": ((TIMES, ["low"] * len(TIMES)), "holds something that is not a number"),
    "a missing time": (([0, np.nan], [0, 0]), "needs a list of finite times"),
    "backwards": ((TIMES[::-1], ZEROS), "give increasing times"),
    "one limit": ({"values": ZEROS, "lower": ZEROS}, "has only one confidence limit"),
    "a function": (np.sin, "is a function; give a function of the scenario among the methods"),
}


@pytest.mark.parametrize(("curve", "words"), CURVES.values(), ids=CURVES)
def test_a_faulty_curve_is_refused_by_its_label(curve, words):
    with pytest.raises(InputError, match=re.escape(f"curve 'theirs': {words}")):
        compare(curves={"theirs": curve})


def test_a_steady_state_is_no_curve():
    with pytest.raises(InputError, match="is a steady-state result, and has no curve over time"):
        compare(curves=analytic.solve(WARD, "exact", steady=True))


def test_with_several_classes_a_curve_must_name_its_class(saved):
    with pytest.raises(InputError, match=r"give a mapping from their names \(x, y\)"):
        compare(TWO_CLASSES, curves=(TIMES, ZEROS))
    with pytest.raises(InputError, match="no column is headed by a class's name; use any of: x, y"):
        compare(TWO_CLASSES, curves=saved("time,blocking\n0,0\n8,0.1"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steady": True, "window": (0, 1)}, "a window or a curve is for a comparison over time"),
        ({"steady": True, "curves": (TIMES, ZEROS)}, "is for a comparison over time"),
        ({"measure": "busy", "precision": 0.1}, "a precision is for blocking; for busy, give"),
        ({"curves": {"fpa": ZEROS}}, "the curve 'fpa' has the name of a method"),
        ({"methods": {"fpa": np.sin}}, "the function 'fpa' has the name of a method"),
        ({"methods": {"theirs": ZEROS}}, "'theirs' must name a function; give numbers as curves"),
        ({"methods": [0.1]}, "a method is a name or a function of the scenario, not float"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        experiments.compare(WARD, **options)


def test_a_method_beyond_a_limit_is_skipped_unless_it_was_asked_for(monkeypatch):
    monkeypatch.setenv("LOSSQ_MAX_STATES", "2")
    assert "too costly to run unasked" in compare(methods="psa").skipped["exact"]
    with pytest.raises(LimitError, match="4 states exceed the limit of 2"):
        compare(methods="exact")


def test_a_system_that_no_method_covers_is_sent_to_simulation():
    varying = system(3, x={"busyness": model.Busyness(0.5, 4)})
    with pytest.raises(InputError, match=r"no method gives a result .* try sim\.simulate\.$"):
        compare(varying)


def test_a_system_without_a_result_over_time_is_sent_to_the_steady_state(monkeypatch):
    monkeypatch.setenv("LOSSQ_MAX_STATES", "2")
    with pytest.raises(InputError, match=r"or steady=True\. exact: too costly to run unasked"):
        compare(system(model.Pool(3, 2)))


def test_a_frame_may_have_its_times_as_its_index():
    frame = pandas.DataFrame({"blocking": RISING}, index=TIMES)
    assert compare(curves=frame).results["curve"].blocking() == pytest.approx(RISING)


def test_among_other_columns_of_a_file_the_one_headed_blocking_is_taken(saved):
    path = saved(pandas.DataFrame({"time": TIMES, "offered": 2, "blocking": RISING}))
    found = compare(curves={"theirs": path})
    assert found.results["theirs"].blocking() == pytest.approx(RISING)


def test_a_labelled_file_of_several_methods_gives_each_the_label(saved):
    parts = [pandas.DataFrame({"time": TIMES, "method": m, "blocking": RISING}) for m in "AB"]
    found = compare(curves={"theirs": saved(pandas.concat(parts))})
    assert list(found.rulings) == ["theirs: A", "theirs: B"]


def test_one_column_of_replications_serves_every_class(saved):
    frame = pandas.DataFrame({"time": TIMES, "x": RISING, "y": RISING, "replications": 100})
    result = compare(TWO_CLASSES, curves=saved(frame)).results["curve"]
    for name in "xy":
        assert (result.curve("blocking", name).upper > RISING).all()
