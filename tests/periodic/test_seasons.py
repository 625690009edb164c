import pytest

import contfish as cf
from contfish.model.switching import expressions_of
from contfish.periodic.signals import forcing_switches


@pytest.mark.parametrize(
    ("forcing", "expected"),
    [
        ("sin(pi * t / 6)", []),
        ("where(mod(t, 12) < 3, 1, 0)", [0, 1 / 4]),
        ("where(mod(t - 11, 12) < 1.2e-5, 1, 0)", [11 / 12, 11 / 12 + 1e-6]),
        ("max(sin(pi * t / 6) - 0.5, 0)", [1 / 12, 5 / 12]),
        ("abs(cos(pi * t / 12))", [1 / 2]),
        ("where(mod(t, 6) > 1 and x > 0, 1, 0)", [0, 1 / 12, 1 / 2, 7 / 12]),
    ],
)
def test_switches_are_found_to_rounding(forcing, expected):
    model = cf.Model(period=12, states={"x": {"rate": f"{forcing} - x"}})
    assert forcing_switches(expressions_of(model.spec), {}, 12.0) == pytest.approx(expected, abs=1e-14)
