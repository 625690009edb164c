"""Whole branches of cycles: their ends, and their independence of units."""

import numpy as np
import pytest

import contfish as cf


def predation(prey, predator, time=1):
    """Rosenzweig and MacArthur's model in any units. Its Hopf point is at K = 3, with the frequency 1/√6."""
    x, y = f"(x / {prey})", f"(y / {predator})"
    rates = {"x": f"x * (1 - {x} / K - {y} / (1 + {x}))", "y": f"y * ({x} / (1 + {x}) - 0.5)"}
    states = {name: {"rate": f"({rate}) / {time}", "min": 0} for name, rate in rates.items()}
    return cf.Model(parameters={"K": 2}, states=states)


def test_cycles_do_not_depend_on_units():
    (plain,), (scaled,) = (cf.cycles(predation(*units), "K", (2, 3.3)) for units in ((1, 1), (1e3, 1e-9, 1e6)))
    assert (scaled[0]["K"], scaled[0].period) == pytest.approx((3, 2e6 * np.pi * 6**0.5))
    last = scaled[-1].period / 1e6, scaled[-1]["x.max"] / 1e3, scaled[-1]["y.min"] / 1e-9
    assert last == pytest.approx((plain[-1].period, plain[-1]["x.max"], plain[-1]["y.min"]), rel=1e-8)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5, 1e-6])
def test_a_family_does_not_turn_back_where_its_phase_conditions_weaken(tolerance):
    """The enzyme model of AUTO's demo plp, with AUTO's folds. Where the conditions weaken depends on the meshes."""
    uptake = "rho * s * a / (1 + s + 0.1 * s^2)"
    states = {
        "s": {"rate": f"110 - s - {uptake}", "guess": 45},
        "a": {"rate": f"0.2 * (500 - a) - {uptake}", "guess": 178},
    }
    (family,) = cf.cycles(cf.Model(parameters={"rho": 2}, states=states), "rho", (2, 6), tolerance=tolerance)
    assert [fold["rho"] for fold in family.folds] == pytest.approx([2.7596874555, 5.0078397608], rel=1e-9)
    assert family[0]["rho"] < family[-1]["rho"] - 1


def test_extremes_are_those_of_a_smooth_peak_and_of_a_kink():
    growth = "(p - x^2 - y^2)"
    states = {"x": {"rate": f"{growth} * x - y"}, "y": {"rate": f"{growth} * y + x"}}
    definitions = {"smooth": "3 * x + 4 * y", "tent": "1 - abs(x - 0.3)"}
    model = cf.Model(parameters={"p": -0.5}, states=states, define=definitions)
    cycle = cf.cycles(model, "p", (-0.5, 1))[0][-1]
    assert cycle["smooth.max"] == pytest.approx(5, rel=1e-7)
    assert cycle["tent.max"] == pytest.approx(1, abs=1e-5)
    assert cycle.u.ravel() == pytest.approx([1, 0], abs=1e-5)
