"""Targets, pools and options that `size` refuses."""

import re

import pytest
from small_systems import IN_A, IN_B, WARD, register, system

from lossq import experiments, model
from lossq.model import InputError, NotApplicableError


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": {}}, "target must not be empty"),
        ({"target": {"x": 0.1}, "classes": ["x"]}, "the targets name their classes already"),
        ({"period": 8}, "a period is for shifts; say when they start"),
        ({"shifts": [0, 9], "period": 8}, "shifts: times must be below the period 8, but 9 is not"),
        ({"shifts": [4, 0]}, "shifts: times must increase, but 0 follows 4"),
        ({"shifts": [0, 4], "period": 8, "steady": True}, "shifts make capacity vary with time"),
        ({"tolerance": 0.01, "method": "fpa"}, "`tolerance` chooses the method"),
        ({"precision": 0.01, "replications": 9}, "replications or a precision, not both"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        experiments.size(WARD, **{"target": 0.1} | options)


def test_a_class_that_never_arrives_cannot_have_a_target():
    with pytest.raises(InputError, match="y: nobody of this class arrives"):
        experiments.size(system(3, x={}, y={"arrivals": 0}), {"y": 0.1})


def test_a_pool_that_nobody_uses_cannot_be_sized():
    with pytest.raises(InputError, match="no class uses b, so there is nothing to size"):
        experiments.size(system({"a": 1, "b": 1}, x=IN_A), 0.1, pools=["b"])


def test_rare_event_simulation_is_refused_for_a_waiting_room():
    with pytest.raises(NotApplicableError, match="does not cover a waiting room"):
        experiments.size(system(model.Pool(3, 2)), 0.1, rare=True)


def test_the_share_lost_needs_a_method_that_gives_it_for_every_class():
    tandem = system({"a": 3, "b": 2}, x=IN_A | {"next": {"y": 1}}, y=IN_B | {"arrivals": 0})
    method = register(lambda scenario: {"x": 0 * scenario.times})
    with pytest.raises(InputError, match="mine does not give the share of 'y' lost"):
        experiments.size(tandem, 0.1, measure="lost", method=method)


def test_a_target_that_the_method_never_reaches_is_refused():
    method = register(lambda scenario: 0 * scenario.times + 0.5)
    with pytest.raises(InputError, match=r"0\.1 cannot be reached: even with \d+ servers, 'x' has"):
        experiments.size(WARD, 0.1, method=method)
