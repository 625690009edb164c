import numpy as np
import pytest
from scipy.integrate import quad

import contfish as cf

STOCK = cf.Model(
    parameters={"sigma": 0},
    states={"B": {"rate": "0.5 * B * (1 - B) - h", "noise": "sigma * B", "min": 0, "initial": 0.9}},
    controls={"h": {"min": 0}},
    objective={"discount": 0.2, "profit": "h - h^2"},
)
FLOOR = cf.Model(extends=STOCK, constraints={"floor": "B >= 0.45"})


def test_the_best_policy_keeps_a_floor_and_rests_on_it():
    """The value from 0.9 is that of the maximum principle. On the floor the catch is the growth."""
    best = cf.hjb(FLOOR)
    assert best.value == pytest.approx(0.735659606, rel=1e-6)
    assert best.at(B=0.45) == pytest.approx({"value": 0.5421796875, "h": 0.12375}, rel=1e-6)
    assert cf.simulate(FLOOR, policy=best).final["B"] == pytest.approx(0.45, rel=1e-3)
    with pytest.raises(cf.InputError, match="breaks the constraint 'floor'"):
        best.at(B=0.3)


def test_a_constraint_that_never_binds_changes_nothing():
    loose = cf.Model(extends=STOCK, constraints={"floor": "B >= 0.1", "cap": "h <= 5"})
    assert cf.hjb(loose).value == pytest.approx(cf.hjb(STOCK).value, rel=1e-7)


def test_a_constraint_on_a_control_and_a_state_acts_as_the_same_bound_does():
    noisy = STOCK.with_parameters({"sigma": 0.1})
    held = cf.hjb(cf.Model(extends=noisy, constraints={"share": "h^2 <= 0.04 * B^2"}))
    assert held.value == pytest.approx(cf.hjb(cf.Model(extends=noisy, controls={"h": {"max": "0.2 * B"}})).value)


@pytest.mark.slow
def test_a_least_catch_keeps_the_stock_where_it_can_yield_that():
    """The growth is 0.08 at B = 0.2. An impatient owner would otherwise empty the stock."""
    hasty = cf.Model(extends=STOCK, objective={"discount": 0.6})
    least, floor = (cf.hjb(cf.Model(extends=hasty, constraints={"c": c})).value for c in ("h >= 0.08", "B >= 0.2"))
    assert least == pytest.approx(floor, rel=1e-4)


@pytest.mark.slow
def test_two_controls_share_a_cap():
    """The reference is that of the maximum principle and of direct collocation."""
    model = cf.Model(
        states={
            "x": {"rate": "x * (1 - x) - E1 * x", "min": 0, "initial": 1},
            "y": {"rate": "0.8 * y * (1 - y) - E2 * y", "min": 0, "initial": 0.2},
        },
        controls={"E1": {"min": 0}, "E2": {"min": 0}},
        objective={"discount": 0.05, "profit": "2 * E1 * x + 1.5 * E2 * y - 0.2 * E1^2 - 0.2 * E2^2"},
        constraints={"fleet": "E1 + E2 <= 0.5"},
    )
    best = cf.hjb(model, tolerance=1e-3)
    assert best.value == pytest.approx(12.3727, rel=1e-3)
    assert (best["E1"] + best["E2"]).max() <= 0.5 + 1e-9


def test_a_floor_that_noise_crosses_is_refused_by_name():
    with pytest.raises(cf.ComputationError, match=r"constraints\.floor: the noise"):
        cf.hjb(FLOOR.with_parameters({"sigma": 0.1}))


def test_a_simulation_tells_when_a_policy_breaks_a_constraint():
    time = quad(lambda stock: 1 / (0.5 * stock * (1 - stock) - 0.4 * stock), 0.9, 0.45)[0]
    with pytest.warns(cf.ResultWarning, match="breaks the constraint 'floor', first at t = 3.36"):
        path = cf.simulate(FLOOR, control={"h": "0.4 * B"})
    assert path.breaches == pytest.approx({"floor": time}, rel=1e-3)
    with pytest.warns(cf.ResultWarning, match="breaks the constraint 'floor' on 100% of the paths"):
        ensemble = cf.simulate(FLOOR.with_parameters({"sigma": 0.1}), control={"h": "0.4 * B"}, paths=100)
    assert ensemble.breach_risks == pytest.approx({"floor": 1}, abs=0.005)


def test_a_simulation_tells_of_a_constraint_at_the_horizon_only_if_it_gets_there():
    rebuilt = {"rebuilt": {"holds": "B >= 0.6", "at": "horizon"}}
    model = cf.Model(extends=STOCK, objective={"horizon": 5}, constraints=rebuilt)
    with pytest.warns(cf.ResultWarning, match="'rebuilt', first at t = 5"):
        cf.simulate(model, control={"h": "0.4 * B"})
    assert cf.simulate(model, control={"h": "0.4 * B"}, time=4).final["B"] < 0.6


@pytest.mark.slow
def test_tuned_constants_keep_the_constraints():
    """A share a leads to the stock 1 − 2a, from above."""
    best = cf.tune(FLOOR, control={"h": "a * B"}, vary={"a": (0, 1)}, loss=False)
    assert best.parameters["a"] == pytest.approx(0.275, rel=1e-4)


def test_a_hazard_that_depends_on_the_stock_discounts_every_method_alike():
    """At the best steady state, by the maximum principle, the value is 5.3003725."""
    model = cf.Model(
        states={"x": {"rate": "x * (1 - x) - h", "min": 0, "initial": 0.712229}},
        controls={"h": {"min": 0}},
        objective={"discount": "0.05 + 0.3 * exp(-3 * x)", "profit": "sqrt(h)"},
    )
    assert cf.hjb(model).value == pytest.approx(5.3003725, rel=1e-6)
    rule = {"control": {"h": "0.4 * x"}, "start": {"x": 0.2}}
    assert cf.simulate(model, **rule).value == pytest.approx(cf.hjb(model, **rule).value, rel=1e-5)
    noisy = cf.Model(extends=model, states={"x": {"noise": "0.3 * x"}})
    paths = cf.simulate(noisy, **rule, paths=1000)
    assert paths.value == pytest.approx(cf.hjb(noisy, **rule).value, abs=3 * paths.standard_error)


@pytest.mark.slow
def test_a_discount_that_falls_in_time_gives_its_integral():
    """With the discount 3/(1 + t) the factor is (1 + t)^−3."""
    model = cf.Model(
        states={"x": {"rate": 0, "initial": 1}},
        controls={"h": {"min": 0}},
        objective={"discount": "3 / (1 + t)", "profit": "2 * h - h^2"},
    )
    path = cf.simulate(model, control={"h": 1})
    assert (path.value, path["profit"]) == (pytest.approx(0.5, rel=1e-5), pytest.approx(np.ones(len(path.t))))
    ending = cf.Model(extends=model, objective={"horizon": 1, "salvage": "4 * x"})
    assert cf.hjb(ending).value == pytest.approx(0.375 + 0.5, rel=1e-4)
    assert cf.simulate(ending, control={"h": 1}, against={"h": 0}).value == pytest.approx(0.875, rel=1e-4)
