"""Paths to a continuum of steady states."""

import numpy as np
import pytest

import contfish as cf

pytestmark = pytest.mark.slow

RHO = 0.1


def test_a_stock_that_is_consumed_as_it_grows_stays_where_it_is():
    """The AK model with ρ = A: c = A v, and nothing but the zero eigenvalue is left."""
    model = cf.Model(
        states={"v": {"rate": "0.1 * v - c", "min": 0}},
        controls={"c": {"min": 0}},
        objective={"discount": RHO, "profit": "log(c)"},
    )
    (member,) = cf.steady_states(model)
    path = cf.canonical_path(member, {"v": 3e6})
    assert (path.target["v"], path.value) == pytest.approx((3e6, np.log(3e5) / RHO), rel=1e-9)


def test_the_end_depends_on_the_whole_path_where_nothing_is_conserved():
    """A saver with ρ = r and a wage y that decays keeps c = r (a + y/(r + 1)) for ever, so a tends to c/r."""
    model = cf.Model(
        states={"a": {"rate": "0.1 * a + y - c"}, "y": {"rate": "-y"}},
        controls={"c": {"min": 0}},
        objective={"discount": RHO, "profit": "sqrt(c)"},
    )
    path = cf.optimal_path(model, {"a": 2, "y": 11})
    assert path.target["a"] == pytest.approx(12, rel=1e-6)
    assert path.value == pytest.approx(np.sqrt(1.2) / RHO, rel=1e-6)


def test_a_curved_invariant_selects_the_member():
    """x² + y = 5 throughout, so the path is that of one state with a saddle point."""
    objective = {"discount": RHO, "cost": "u^2 / 2 + (x - y)^2 / 2"}
    both = cf.Model(states={"x": {"rate": "u"}, "y": {"rate": "-2 * x * u"}}, controls={"u": {}}, objective=objective)
    one = cf.Model(define={"y": "5 - x^2"}, states={"x": {"rate": "u"}}, controls={"u": {}}, objective=objective)
    path = cf.optimal_path(both, {"x": 3, "y": -4})
    assert path.target["x"] == pytest.approx((np.sqrt(21) - 1) / 2, rel=1e-6)
    assert path.value == pytest.approx(cf.optimal_path(one, {"x": 3}).value, rel=1e-5)


def test_without_discounting_a_continuum_is_refused_as_a_target():
    model = cf.Model(
        states={"x": {"rate": "u"}, "y": {"rate": "-u"}},
        controls={"u": {}},
        objective={"discount": 0, "cost": "u^2 + (x - y)^2"},
    )
    with pytest.raises(cf.InputError, match="continuum of steady states is not supported yet"):
        cf.canonical_path(cf.steady_states(model)[0], {"x": 1, "y": 0})
