"""A result shows itself, and says what is wrong with a question that it cannot answer."""

import pytest
from expected_errors import refusal

from lossq import analytic, model

CALLS = model.CustomerClass(arrivals=1, service=model.Exponential(1))
LINES = model.Scenario(pools={"lines": 2}, classes={"in": CALLS, "out": CALLS}, name="Lines")


@pytest.fixture(scope="module")
def result():
    return analytic.solve(LINES, steady=True)


def test_with_several_classes_one_must_be_named(result):
    with refusal("say whose blocking: one of in, out"):
        result.blocking()


def test_a_measure_that_the_system_lacks_is_refused(result):
    with refusal("this exact result does not give orbit"):
        result.curve("orbit")


def test_a_result_prints_its_summary(result):
    assert repr(result) == "<Result of exact for 'Lines': steady state>"
    heading, _, *rows = str(result).splitlines()
    assert heading == "Result of exact for 'Lines': steady state"
    assert [row.split()[1:3] for row in rows] == [["in", "0.4"], ["out", "0.4"]]  # Erlang B.
