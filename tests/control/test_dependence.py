"""A path's derivatives, and its branch over an infinite horizon, against closed forms."""

import numpy as np
import pytest

import contfish as cf


def close(expected, rel=1e-7):
    return pytest.approx(expected, rel=rel, abs=rel / 10)


def posed(parameters, state, control, **objective):
    return cf.Model(parameters=parameters, states={"x": state}, controls={"k": control}, objective=objective)


def gain(a, rho):
    """The regulator's cost is this times x², and its control minus this times x."""
    return a - rho / 2 + np.hypot(a - rho / 2, 1)


@pytest.fixture(scope="module")
def regulator():
    state = {"rate": "a * x + k", "initial": "x0"}
    return cf.optimal_path(posed({"a": 0.3, "rho": 0.1, "x0": 2}, state, {}, discount="rho", cost="x^2 + k^2"))


def test_an_endless_path_has_the_derivatives_of_the_riccati_equation(regulator):
    slope, found = 1 + 0.25 / np.hypot(0.25, 1), regulator.derivatives()
    assert found["a"] == close({"value": 4 * slope, "k.initial": -2 * slope})
    assert found["rho"] == close({"value": -2 * slope, "k.initial": slope})
    assert found["x0"] == close({"value": 4 * gain(0.3, 0.1), "k.initial": -gain(0.3, 0.1)})


def test_an_endless_path_is_continued(regulator):
    branch = cf.trace(regulator, "rho", (0.05, 0.5))
    assert branch.ends == ("range", "range")
    assert branch["value"] == close(4 * gain(0.3, branch["rho"]), 1e-6)
    assert branch.at(rho=0.2)[0]["k.initial"] == close(-2 * gain(0.3, 0.2), 1e-5)


def test_a_path_is_read_between_its_times_and_past_the_last(regulator):
    decay, times = 0.3 - gain(0.3, 0.1), np.array([0.37, 3, regulator.t[-1] + 2])
    assert regulator.at(times)["x"] == pytest.approx(2 * np.exp(decay * times), abs=2e-6)
    assert regulator.at(times)["x"][-1] == pytest.approx(2 * np.exp(decay * times[-1]), rel=1e-2)
    assert regulator.totals([0, 1, 100])["x"] == close(np.diff(2 * np.exp(decay * np.array([0, 1, 100])) / decay), 1e-6)


def test_a_control_leaves_its_bound_at_a_time_that_moves():
    state, objective = {"rate": "k", "initial": 0}, {"discount": 0, "horizon": "T", "profit": "x - c * k^2 / 2"}
    path = cf.optimal_path(posed({"T": 3, "m": 1, "c": 0.8}, state, {"max": "m"}, **objective))  # at T − c m
    assert {name: each["k.switch1"] for name, each in path.derivatives().items()} == close({"T": 1, "m": -0.8, "c": -1})
    with pytest.raises(cf.InputError, match="ends at 3"):
        path.at(3.1)


def test_a_bang_bang_switch_moves():
    state, objective = {"rate": "a * k * x", "initial": 1}, {"discount": 0, "horizon": "T", "profit": "(1 - k) * x"}
    path = cf.optimal_path(posed({"T": 3, "a": 0.7}, state, {"min": 0, "max": 1}, **objective))
    expected = {"value": np.exp(1.1) * (3 / 0.7 - 1 / 0.49), "k.initial": 0, "k.switch1": 1 / 0.49}
    assert path.derivatives("a") == close(expected, 1e-6)  # it switches at T − 1/a, and earns exp(a T − 1) / a


def test_a_stock_that_is_used_up_stays_so():
    state, objective = {"rate": "-k", "initial": "x0", "min": 0}, {"discount": 0.1, "horizon": 10, "profit": "sqrt(k)"}
    path = cf.optimal_path(posed({"x0": 4}, state, {"min": 0}, **objective))
    weight = (1 - np.exp(-2)) / 0.2
    assert path.derivatives("x0") == close({"value": np.sqrt(weight) / 4, "k.initial": 1 / weight})


def slopes_of(function, values):
    """Of a closed form, by complex steps."""
    return {name: np.imag(function(**values | {name: value + 1e-30j})) / 1e-30 for name, value in values.items()}


def test_the_start_of_a_singular_arc_moves():
    def entry(r, K, q, p, c, delta, E_max):
        """Clark's singular stock, and the time that full effort takes to bring a stock of K down to it."""
        z, net = c / (p * q * K), r - q * E_max
        share = (z + 1 - delta / r + np.sqrt((z + 1 - delta / r) ** 2 + 8 * z * delta / r)) / 4
        return np.log((r - net / share) / (r - net)) / -net

    model = cf.load("clark", E_max=1.4)
    found = cf.optimal_path(model).derivatives()
    assert {name: each["E.switch1"] for name, each in found.items()} == close(slopes_of(entry, dict(model.parameters)))


@pytest.mark.slow
def test_a_singular_arc_without_a_target_moves():
    def entry(g, rho, r):
        stock = (1 - (rho - g) / r) / 2
        return np.log((1 - r + r * stock) / stock) / (1 - r)

    values, state = {"g": 0.02, "rho": 0.1, "r": 0.6}, {"rate": "r * x * (1 - x) - k * x", "initial": 1, "min": 0}
    path = cf.optimal_path(posed(values, state, {"min": 0, "max": 1}, discount="rho", profit="exp(g * t) * k * x"))
    assert {name: each["k.switch1"] for name, each in path.derivatives().items()} == close(slopes_of(entry, values))


@pytest.mark.parametrize("interest", [0.01, 0.09])
def test_a_path_without_a_target_has_the_derivatives_of_its_whole_future(interest):
    """Wealth decays or grows for ever, and a constant fraction of it is consumed."""

    def fraction(rho, x0, a):
        return 2 * rho - a

    values, state = {"rho": 0.06, "x0": 3e6, "a": interest}, {"rate": "a * x - k", "initial": "x0", "min": 0}
    found = cf.optimal_path(posed(values, state, {"min": 0}, discount="rho", profit="2 * sqrt(k)")).derivatives()
    value = slopes_of(lambda **v: 2 * np.sqrt(v["x0"] / fraction(**v)), values)
    first = slopes_of(lambda **v: v["x0"] * fraction(**v), values)
    for name in values:
        assert found[name] == close({"value": value[name], "k.initial": first[name]}, 3e-7)


def test_the_junctions_of_a_constraint_move():
    """Bryson and Denham's cart is on its wall from 3 l to 1 − 3 l, at a cost of 4 / (9 l)."""
    cart = cf.Model(
        parameters={"l": 0.1},
        states={"x": {"rate": "v", "initial": 0, "final": 0}, "v": {"rate": "u", "initial": 1, "final": -1}},
        controls={"u": {}},
        objective={"cost": "u^2 / 2", "discount": 0, "horizon": 1},
        constraints={"wall": "x <= l"},
    )
    expected = {"value": -400 / 9, "u.initial": 200 / 3, "wall.switch1": 3, "wall.switch2": -3}
    assert cf.optimal_path(cart).derivatives("l") == close(expected)


def test_a_chosen_horizon_moves():
    """The least time to cover d from rest to rest is 2 √d."""
    cart = cf.Model(
        parameters={"d": 4},
        states={"x": {"rate": "v", "initial": "d", "final": 0}, "v": {"rate": "u", "initial": 0, "final": 0}},
        controls={"u": {"min": -1, "max": 1}},
        objective={"cost": 1, "discount": 0, "horizon": {"max": 9}},
    )
    expected = {"value": 0.5, "horizon": 0.5, "u.initial": 0, "u.switch1": 0.25}
    assert cf.optimal_path(cart).derivatives("d") == close(expected)


@pytest.mark.slow
def test_the_value_on_a_singular_arc_is_homogeneous_in_price_and_cost():
    path = cf.optimal_path(cf.load("clark"))
    found = path.derivatives()
    assert found["p"]["value"] + 0.2 * found["c"]["value"] == close(path.value, 1e-6)
    assert found["q"]["value"] == close(found["E_max"]["value"] - 0.2 * found["c"]["value"], 1e-6)


@pytest.mark.slow
def test_derivatives_on_a_domain_agree_with_the_branch():
    path = cf.optimal_path(cf.load("coastal_linear"), {"v": 1})
    below, *_, above = cf.trace(path, "l", (19.9, 20.1))
    assert path.derivatives("l")["value"] == pytest.approx((above.value - below.value) / 0.2, rel=5e-3)


@pytest.mark.slow
def test_a_branch_ends_with_its_target_and_says_where_it_is_beaten():
    path = cf.optimal_path(cf.load("shallow_lake"), {"P": 0.3})
    with pytest.warns(cf.ResultWarning, match="at b = 0.72[67].* another path is better"):
        branch = cf.trace(path, "b", (0.64, 0.9))
    (fold,) = (fold for fold in cf.trace(path.target, "b", (0.5, 0.9)).folds if fold["P"] < 1)
    assert (branch.ends[1], branch["b"][-1]) == ("target", pytest.approx(fold["b"], abs=5e-4))


@pytest.mark.slow
def test_a_branch_ends_where_its_start_leaves_the_bounds():
    model = cf.Model(
        parameters={"x0": 0.3},
        states={"x": {"rate": "u - x", "min": 0, "initial": "x0"}},
        controls={"u": {}},
        objective={"profit": "-u^2 - (x - 1)^2", "discount": 0.1},
    )
    branch = cf.trace(cf.optimal_path(model), "x0", (-0.2, 0.5))
    assert (branch.ends, branch["x0"][0]) == (("starts", "range"), pytest.approx(0, abs=1e-3))
