import math

import pytest

from optimiser.markov.roots import root


@pytest.mark.parametrize(
    ("function", "answer", "most_calls"),
    [
        (lambda x: 3 - x, 3, 5),
        (lambda x: math.exp(-x) - 1e-3, math.log(1000), 20),
        (lambda x: 1.0 if x < 7 else -690.0, 7, 45),
        (lambda x: 1e-7 if x < 7 else 1e-7 - (x - 7) * 1e3, 7, 45),
        (lambda x: 1e-12 - math.tanh(x), 1e-12, 20),
        (lambda x: 10 - x, 10, 8),
    ],
    ids=["line", "curve", "jump", "plateau", "tiny", "at the end"],
)
def test_a_root_is_found_to_its_tolerance(function, answer, most_calls):
    calls = []
    assert root(lambda x: calls.append(x) or function(x), 0.0, 10.0, 1e-9) == pytest.approx(answer, rel=1e-9, abs=0)
    assert len(calls) <= most_calls
