"""Study files that are refused before any work, each with a message that says how to mend it."""

import re

import pytest
from small_systems import ENDLESS, WARD, system

from lossq import experiments, model
from lossq.model import InputError


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pools.beds.servers = 3", "this is a scenario; a study file names one"),
        ("factors.servers = [1, 2]", "put factors under [grid], [hypercube] or [[cases]]"),
        ("rare = true", "write reference.rare = true"),
        ("name = 3", "name must be text in quotes, not 3"),
        ("name = 2024-03-04", "2024-03-04 is not a number, text in quotes, a list or a table"),
        ('steady = "yes"', "steady must be true or false, not 'yes'"),
        ("steady = true\nwindow = [1]", "a window is for a study over time"),
        ("window = 3", "window must be [from, to] or [from], not 3"),
        ("window = [1, 2, 3]", "window must be [from, to] or [from], not [1, 2, 3]"),
        ("hypercube.samples = 3", "hypercube: it has no factor"),
    ],
)
def test_a_faulty_study_file_is_refused_by_name(tmp_path, text, words):
    model.save(WARD, tmp_path / "ward.toml")
    (tmp_path / "study.toml").write_text(f'base = "ward.toml"\n{text}')
    with pytest.raises(InputError, match=rf"study\.toml: .*{re.escape(words)}"):
        experiments.study(tmp_path / "study.toml")


def test_a_study_needs_a_base():
    with pytest.raises(InputError, match="the key 'base' is missing"):
        experiments.study({"methods": ["psa"]})


def test_a_study_over_time_needs_a_horizon():
    with pytest.raises(InputError, match="the scenario has no horizon; add one, or set steady"):
        experiments.study({"base": ENDLESS})


TWO_PHASES = model.PhaseType([1, 0], [[-1, 1], [0, -2]])


@pytest.mark.parametrize(
    ("customers", "factor", "words"),
    [
        ({}, "classes.x.arrivals.mean", "the base has 2.0 there, which holds no 'mean'"),
        ({}, "amplitude", 'the base has no arrivals of the kind "sinusoid"'),
        ({"service": TWO_PHASES}, "service_time", "cannot rescale this phase_type distribution"),
        ({"arrivals": model.Scheduled([1], 2, 4)}, "load", "appointments cannot be rescaled"),
        ({"next": {"x": 1}}, "load", "some customers never leave, so the load has no bound"),
        ({"arrivals": 0}, "load", "the base needs some arrivals and some servers"),
    ],
)
def test_a_factor_that_the_base_cannot_take_is_refused_with_its_case(customers, factor, words):
    with pytest.raises(InputError) as refusal:
        experiments.study({"base": system(3, x=customers), "grid": {factor: [0.5]}})
    assert str(refusal.value).startswith(f"case 1 ({factor} = 0.5): {factor}: {words}")
