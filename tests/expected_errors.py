"""What the tests of refusals share."""

import re

import pytest

from lossq import model


def refusal(words, kind=model.InputError):
    """Expect an error of this kind, whose message has these words. " … " stands for any others."""
    return pytest.raises(kind, match=".*".join(map(re.escape, words.split(" … "))))
