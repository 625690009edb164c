"""Each quick way gives what the plain one does."""

import numpy as np
import pytest

from contfish.control.finite import guesses


@pytest.mark.parametrize("coupling", [0.0, 0.3])
def test_costates_are_guessed_all_at_once_only_if_each_steers_its_own_stock(coupling):
    def misses(levels):
        return np.abs(np.arctan(levels + coupling * np.roll(levels, 1, axis=1)) - [0.2, -1.5, 1e-5])

    together = guesses._all_at_once(misses, 3)
    assert together is None if coupling else np.array_equal(together, guesses._in_turn(misses, 3))
