"""Simulations of ODEs against closed forms, which are derived beside each test."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

import contfish as cf

RHO = 0.05
FISHERY = cf.Model(
    parameters={"rho": RHO, "r": 0.8, "M": 1, "most": 1e9},
    define={"growth": "r * x * (1 - x / M)", "rent": "lambda_x * x"},
    states={"x": {"rate": "growth - u", "min": 0, "initial": "0.9 * M"}},
    controls={"u": {"min": 0, "max": "most"}},
    objective={"discount": "rho", "profit": "u"},
)


def plain(rate, initial, parameters=None, **bounds):
    return cf.Model(parameters=parameters, states={"x": {"rate": rate, "initial": initial, **bounds}})


@pytest.mark.parametrize(("stock", "pace"), [(1, 1), (1e9, 1e-6), (1e-12, 1e7)])
def test_nothing_is_earned_after_extinction_in_any_units(stock, pace):
    # x' = −0.8 ((x − 1/2)² + 1/16) takes 5 (atan 1.6 + atan 2) from 0.9 to 0.
    gone = 5 * (np.arctan(1.6) + np.arctan(2))
    model = FISHERY.with_parameters({"M": stock, "r": 0.8 * pace, "rho": RHO * pace})
    path = cf.simulate(model, control={"u": 0.25 * stock * pace})
    assert path.extinction * pace == pytest.approx(gone, rel=1e-8)
    assert path.value / stock == pytest.approx(0.25 * (1 - np.exp(-RHO * gone)) / RHO, rel=1e-8)
    after = path.t > path.extinction
    assert after.any()
    assert not any(path[name][after].any() for name in ("x", "u", "profit"))
    assert path.names == ("t", "x", "u", "growth", "profit")


def test_a_policy_is_clipped_and_runs_until_its_value_settles():
    path = cf.simulate(FISHERY.with_parameters({"most": 0.15}), control={"u": 7})
    assert path.value == pytest.approx(0.15 / RHO, rel=1e-6)
    assert abs(path.value * RHO / 0.15 - 1) <= 1.01 * path.error
    assert (path.extinction, path.final["x"]) == (None, pytest.approx(0.75))


def test_a_stock_rests_on_the_threshold_of_a_switching_policy():
    # u = 1 takes x from 0.9 to 0.5 in atan(0.4)/0.8; then it takes the growth, 0.2.
    late = np.exp(-RHO * np.arctan(0.4) / 0.8)
    path = cf.simulate(FISHERY, control={"u": "where(x > 0.5, 1, 0)"})
    assert path.value == pytest.approx((1 - late + 0.2 * late) / RHO, rel=1e-6)
    assert path.final["u"] == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parametrize(
    ("pulse", "catch"),
    [
        ("where(abs(t - 50) < 1e-5, 1e4, 0)", 0.2 * np.exp(-50 * RHO)),
        ("1e3 * exp(-((t - 50) / 1e-4)^2)", 0.1 * np.sqrt(np.pi) * np.exp(-50 * RHO)),
        ("1e3 * (mod(t - 5, 10) < 1e-4)", 0.1 * np.exp(-RHO * (np.arange(5, 100, 10) + 5e-5)).sum()),
    ],
)
def test_short_pulses_are_not_stepped_over(pulse, catch):
    assert cf.simulate(FISHERY, {"x": 1}, control={"u": pulse}, time=100).value == pytest.approx(catch, rel=1e-7)


def test_a_stiff_system_follows_its_slow_solution():
    path = cf.simulate(plain("-1e8 * (x - cos(t)) - sin(t)", 0), time=20)
    assert path["x"][path.t > 1e-6] == pytest.approx(np.cos(path.t[path.t > 1e-6]), abs=1e-7)
    assert path.value is None


def test_a_stock_that_only_decays_is_not_extinct_and_can_recover():
    model = plain("x * where(t < turn, -1, 1)", 1, {"turn": 100}, min=0)
    path = cf.simulate(model, time=200)
    assert (path.extinction, path.final["x"]) == (None, pytest.approx(1, rel=1e-6))
    assert cf.simulate(model.with_parameters({"turn": 1e5}), time=1e4).extinction is None


@pytest.mark.parametrize(("power", "floor", "rel"), [(0, 0, 1e-8), (0.3, 0, 1e-8), (0.8, 0, 1e-7), (0.3, 2, 1e-5)])
def test_a_root_reaches_the_bound_in_finite_time(power, floor, rel):
    model = plain("-(x - b)^a", "b + 1", {"a": power, "b": floor}, min="b")
    path = cf.simulate(model, time=9)
    assert (path.extinction, path.final["x"]) == (pytest.approx(1 / (1 - power), rel=rel), floor)
    assert cf.simulate(model.with_parameters({"a": 1}), time=900).extinction is None


def test_a_stock_that_starts_on_its_bound_is_extinct_unless_it_grows():
    extinction = [cf.simulate(plain("a", 0, {"a": a}, min=0), time=2).extinction for a in (1, 0, -1)]
    assert extinction == [None, 0, 0]


def test_an_absorbed_stock_stays_while_the_others_go_on():
    model = cf.Model(
        parameters={"q": 0.5},
        states={
            "x": {"rate": "where(t > 3, 9, 0) - q - E * x", "min": 0, "initial": 1},
            "y": {"rate": "-E * y", "min": 0, "initial": 1},
            "landed": {"rate": "q", "initial": 0},
        },
        controls={"E": {"law": 0.25}},
        objective={"discount": 0, "cost": "2 * q + E * y"},
    )
    gone = 4 * np.log(1.5)  # x = 3 exp(−t/4) − 2
    path = cf.simulate(model, time=4)
    assert path.extinction == pytest.approx(gone)
    assert [path.final[name] for name in ("x", "y", "landed", "E")] == pytest.approx([0, 1 / np.e, gone / 2, 0.25])
    assert (path.value, path["profit"][0]) == pytest.approx((gone + 1 - 1 / np.e, -1.25))


def test_a_run_ends_at_a_max():
    with pytest.warns(cf.ResultWarning, match="'x' reached its max at t = 1.098612"):
        path = cf.simulate(plain("x", 1, max=3), time=5)
    assert (path.t[-1], path.extinction) == (pytest.approx(np.log(3)), None)


def test_a_value_that_grows_with_the_stock_is_followed_to_its_end():
    model = cf.Model(
        parameters={"g": 0.9},
        states={"x": {"rate": "g * x", "initial": 1}},
        objective={"discount": 1, "profit": "x"},
    )
    assert cf.simulate(model).value == pytest.approx(10, rel=1e-5)
    with pytest.raises(cf.ComputationError, match="t = "):
        cf.simulate(model.with_parameters({"g": 1.1}))


@pytest.mark.parametrize(("rate", "message"), [("x^2", "t = (1|0.99999.*): 'x' blows up"), ("-sqrt(1 - t)", "t = 1: ")])
def test_a_failure_says_when(rate, message):
    with pytest.raises(cf.ComputationError, match=message):
        cf.simulate(plain(rate, 1), time=5)


def test_a_stored_path_is_followed_and_its_last_control_held(tmp_path):
    rule = "where(t < 3, 0.1 * exp(-t^2), 0.1 + 0.02 * abs(t - 5))"
    cf.simulate(FISHERY, control={"u": rule}, time=6, file=tmp_path / "run.h5")
    with cf.open(tmp_path / "run.h5") as stored:
        path = cf.simulate(FISHERY, policy=stored["p1"])
    early = 0.05 * np.sqrt(np.pi) * np.exp(RHO**2 / 4) * (erf(3 + RHO / 2) - erf(RHO / 2))
    middle = quad(lambda t: np.exp(-RHO * t) * (0.1 + 0.02 * abs(t - 5)), 3, 6, points=[5])[0]
    assert path.value == pytest.approx(early + middle + 0.12 * np.exp(-6 * RHO) / RHO, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "controls.u: a simulation needs a policy"),
        ({"control": {"U": 1}}, "Did you mean 'u'"),
        ({"control": {"u": "lambda_x"}}, "costate"),
        ({"control": {"u": np.nan}}, "finite"),
        ({"control": "u=1"}, "expected a dict"),
        ({"control": {"u": 0}, "time": 0}, "positive"),
        ({"control": {"u": 0}, "start": {"x": -1}}, "below the state's min"),
        ({"policy": "0.1 * x"}, "expected a path"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(cf.InputError, match=message):
        cf.simulate(FISHERY, **arguments)


def test_a_time_is_needed_without_a_discount():
    with pytest.raises(cf.InputError, match="time: it is needed"):
        cf.simulate(FISHERY.with_parameters({"rho": 0}), control={"u": 0})


@pytest.mark.parametrize("fast", [1e8, 1e10])
def test_a_stiff_flow_may_start_with_its_fast_mode_at_rest(fast):
    # x = exp(−t/1000), and y follows 1/(fast · x) to a share of 1e-10. Alone, LSODA crawls, or fails its first step.
    model = cf.Model(parameters={"k": fast}, states={"x": {"rate": "-x / 1000"}, "y": {"rate": "1 - k * x * y"}})
    final = cf.simulate(model, {"x": 1, "y": 1 / fast}, time=1000).final
    assert (final["x"], final["y"] * fast) == pytest.approx((1 / np.e, np.e), rel=1e-7)
