import math

import pytest

from contfish.continuation.roots import bracketed


@pytest.mark.parametrize(
    ("function", "root", "most"),
    [
        (lambda x: 3 * x - 1, 1 / 3, 4),
        (lambda x: math.exp(x) - 2, math.log(2), 9),
        (lambda x: 1e-200 * (0.09 - x * x), 0.3, 11),
        (lambda x: (x - 0.7) ** 9, 0.7, 50),
        (lambda x: 1.0 if x > 0.123 else -1e-300, 0.123, 50),
        (lambda x: x - 0.4 if x > 0.2 else -math.inf, 0.4, 10),
        (lambda x: x, 0, 2),
    ],
)
def test_a_root_is_found_in_few_evaluations_within_the_bracket(function, root, most):
    tried = []
    assert bracketed(lambda x: tried.append(x) or function(x), 0, 1) == pytest.approx(root, abs=2e-12)
    assert len(tried) <= most
    assert 0 <= min(tried) <= max(tried) <= 1
