"""Derived controls against a search over a grid, and derived equations against differences."""

import numpy as np
import pytest

import contfish as cf
from contfish.model.expressions.evaluation import evaluate
from contfish.space.maxima import check_maxima
from contfish.space.meshing import first_space
from contfish.space.outputs.quantities import Quantities

FREE, POSITIVE, BOX, STOCK = {}, {"min": 0}, {"min": 0.2, "max": 1.5}, {"min": "0.1 * v", "max": "v"}
CATCH = "v^a * k^(1 - a)"

# The profit, the catch, the bounds of each control, and how many controls have no closed form.
CASES = {
    "two terms": (f"p * {CATCH} - k", CATCH, {"k": POSITIVE}, 0),
    "two terms within bounds that move": (f"p * {CATCH} - k", CATCH, {"k": STOCK}, 0),
    "logarithm": ("log(k)", "k", {"k": FREE}, 0),
    "logarithm of a catch": ("log(k * v) - k / 5", "k * v", {"k": BOX}, 0),
    "CRRA": ("k^(1 - p) / (1 - p)", "k", {"k": POSITIVE}, 0),
    "CRRA with a cap": ("(k^(1 - a) - 1) / (1 - a)", "k", {"k": {"min": 0, "max": "v"}}, 0),
    "quadratic": ("-(k - 1)^2 * v - v^2", "k", {"k": FREE}, 0),
    "quadratic, convex for some stocks": ("(v - 1) * k^2 + k", "k", {"k": {"min": -1, "max": 2}}, 0),
    "two terms, convex": ("k^1.5 * v", "k", {"k": BOX}, 0),
    "three powers": ("p * k - k^1.1 - k^2 / v", "k", {"k": POSITIVE}, 1),
    "saturating": ("p * v * (1 - exp(-k)) - k", "v * (1 - exp(-k))", {"k": STOCK}, 1),
    "two peaks": ("-(k^2 - 1)^2 + v * k", "k", {"k": FREE}, 1),
    "a root of a product": ("p * sqrt(v * k) - k", "sqrt(v * k)", {"k": POSITIVE}, 0),
    "coupled": ("p * k + j - k^2 - j^2 - k * j * v / 2", "k + j * a", {"k": POSITIVE, "j": BOX}, 2),
    "substitutes": ("p * (k + j) - (k + j)^2 - a * k^2 / 9 - v * j", "k", {"k": POSITIVE, "j": POSITIVE}, 2),
    "Cobb–Douglas": ("p * v * k^a * j^a - k - j", "v * k^a * j^a", {"k": POSITIVE, "j": POSITIVE}, 2),
}


def problem(case, key="profit"):
    profit, catch, controls, _ = CASES[case]
    return cf.Model(
        parameters={"a": 0.3, "p": 2},
        states={"v": {"rate": f"v * (1 - v) - ({catch})", "min": 0}},
        controls=controls,
        objective={"discount": 0.1, key: profit if key == "profit" else f"-({profit})"},
    )


def hamiltonian(model, v, costate, controls):
    known, spec = {**model.parameters, "v": v, **controls}, model.spec
    return evaluate(spec.objective.profits["domain"], known) + costate * evaluate(
        spec.states["v"].sources["domain"], known
    )


def controls_at(galerkin, u):
    values = Quantities(galerkin, np.array([u], float)).values()
    return {name: values[name][0] for name in galerkin.space.spec.controls}


def limits(control, v):
    return [evaluate(bound, {"v": v}) if bound else far for bound, far in ((control.min, -60), (control.max, 60))]


def places():
    return np.random.default_rng(1).uniform([0.1, 0.05], [2.5, 3], (25, 2))


@pytest.mark.parametrize("case", CASES)
def test_no_admissible_control_does_better(case):
    model = problem(case)
    galerkin = first_space(model.spec).at({})
    check_maxima(galerkin)
    assert galerkin.space.kernel.searched == (CASES[case][3],)
    shares = np.linspace(0, 1, 20_001 if len(model.spec.controls) == 1 else 301)
    for v, costate in places():
        best, grids = controls_at(galerkin, [v, costate]), []
        for name, control in model.spec.controls.items():
            low, high = limits(control, v)
            assert low <= best[name] <= (high if control.max else np.inf)
            grids.append(low + (high - low) * shares ** (3 if control.min else 1))
        rivals = hamiltonian(model, v, costate, dict(zip(best, np.meshgrid(*grids), strict=True)))
        assert hamiltonian(model, v, costate, best) >= np.nanmax(rivals) - 1e-12


@pytest.mark.parametrize("case", CASES)
def test_the_equations_are_those_of_the_maximized_hamiltonian(case):
    """v' = ∂H*/∂λ and λ' = ρλ − ∂H*/∂v, which holds the multiplier of a bound that moves."""
    model = problem(case)
    galerkin = first_space(model.spec).at({})

    def maximized(u):
        return hamiltonian(model, *u, controls_at(galerkin, u))

    for u in places():
        by_v, by_costate = ((maximized(u + h) - maximized(u - h)) / 2e-6 for h in 1e-6 * np.eye(2))
        assert galerkin.residual(u) == pytest.approx([by_costate, 0.1 * u[1] - by_v], rel=1e-6, abs=1e-7)
        columns = [(galerkin.residual(u + h) - galerkin.residual(u - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
        assert galerkin.jacobian(u).dense() == pytest.approx(np.column_stack(columns), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("case", ["two terms within bounds that move", "three powers"])
def test_a_cost_has_the_same_controls_and_the_opposite_costate(case):
    profit, cost = (first_space(problem(case, key).spec).at({}) for key in ("profit", "cost"))
    for u in places():
        assert controls_at(cost, u * [1, -1]) == pytest.approx(controls_at(profit, u))
        assert cost.residual(u * [1, -1]) == pytest.approx(profit.residual(u) * [1, -1])


def test_the_system_is_smooth_where_the_stock_is_zero():
    galerkin = first_space(problem("two terms").spec).at({})
    kappa = (0.7 * (2 - 0.5)) ** (1 / 0.3)  # k = κv, so the catch is κ^0.7 v
    u = np.array([0.0, 0.5])
    assert galerkin.residual(u) == pytest.approx([0, -0.9 * 0.5 - 1.5 * 0.3 * kappa**0.7])
    assert galerkin.jacobian(u).dense() == pytest.approx(galerkin.jacobian(u + np.array([1e-9, 0])).dense(), abs=1e-7)


@pytest.mark.parametrize("case", ["two terms", "three powers", "Cobb–Douglas"])
@pytest.mark.parametrize("v", [0.0, 0.4])
def test_a_stock_that_is_worth_more_than_its_price_is_left_alone(case, v):
    if case == "three powers":
        v += 0.1  # its cost has no value without a stock
    galerkin, u = first_space(problem(case).spec).at({}), np.array([v, 3.0])
    assert not any(controls_at(galerkin, u).values())
    assert galerkin.jacobian(u).dense() == pytest.approx(np.array([[1 - 2 * v, 0], [6, 0.1 - 1 + 2 * v]]))


@pytest.mark.parametrize(
    ("profit", "bounds", "message"),
    [
        ("k * v", POSITIVE, "linear in 'k', which has no max"),
        ("where(k < v, 2 * k, 0) - k^2", POSITIVE, "on a jump"),
        ("k^2", FREE, "unbounded in 'k'"),
        ("k^1.5", POSITIVE, "unbounded in 'k'"),
        ("exp(k) + k^4", POSITIVE, "unbounded in 'k'"),
    ],
)
def test_a_hamiltonian_without_a_proper_maximum_is_refused(profit, bounds, message):
    model = cf.Model(
        states={"v": {"rate": "1 - v - k", "min": 0}},
        controls={"k": bounds},
        objective={"discount": 0.1, "profit": profit},
    )
    with pytest.raises(cf.InputError, match=message):
        cf.steady_states(model)


def test_names_that_mean_something_to_python_or_sympy_are_the_users():
    model = cf.Model(
        parameters={"lambda": 0.8, "gamma": 2, "I": 1.5, "N": 3, "ρ": 0.1, "z": 1, "exp": 1},
        define={"S": "gamma * E^z * exp"},
        states={"x": {"rate": "lambda * x * (1 - x / N) - S", "min": 0}},
        controls={"E": {"min": 0}},
        objective={"discount": "ρ", "profit": "I * log(E)"},
    )
    best = cf.steady_states(model)[0]
    x = 3 * (1 - 0.1 / 0.8) / 2  # the golden rule: the marginal growth is ρ
    assert (best["x"], best["lambda_x"]) == pytest.approx((x, 1.5 / (0.8 * x * (1 - x / 3))))
    assert "gamma" in cf.check(model).text
    assert r"\gamma" in cf.check(model).latex


def test_a_searched_control_that_rests_at_0_is_exactly_0():
    model = cf.Model(
        parameters={"c": 0.2},
        states={"x": {"rate": "u - x", "guess": 0}},
        controls={"u": {}},
        objective={"discount": 1, "profit": "-x^2 / 2 - c * x * u - u^2 / 2 - u^4 / 4"},
    )
    branch = cf.trace(model, "c", (0.2, 0.5))
    assert branch.ends == ("range", "range")
    assert not branch["u"].any()
