"""Linear controls in ODEs and at a shore, against Clark's most rapid approach and other closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar

import contfish as cf
from contfish.errors import InputError, ResultWarning

REAL_UNITS = {"K": 8e7, "q": 3e-6, "r": 0.71, "p": 0.4, "c": 20, "delta": 0.05, "E_max": 4e5}


def golden_rule(r, K, q, p, c, delta, E_max):
    """The singular stock and the effort that holds it (Clark 1990, section 2.5)."""
    a = c / (p * q * K) + 1 - delta / r
    stock = K / 4 * (a + np.sqrt(a**2 + 8 * c * delta / (p * q * K * r)))
    return stock, r * (1 - stock / K) / q


def most_rapid_approach(start, r, K, q, p, c, delta, E_max):
    """The time at which the singular stock is reached, and the value of holding it from then on."""
    stock, held = golden_rule(r, K, q, p, c, delta, E_max)
    effort = E_max if start > stock else 0.0

    def arrival(t, y):
        return y[0] - stock

    def rates(t, y):
        return y[0] * (r * (1 - y[0] / K) - q * effort), np.exp(-delta * t) * (p * q * y[0] - c) * effort

    arrival.terminal = True
    run = solve_ivp(rates, (0, 100), [start, 0], "DOP853", events=arrival, rtol=1e-12, atol=1e-14, first_step=1e-6)
    return run.t[-1], run.y[1, -1] + np.exp(-delta * run.t[-1]) * (p * q * stock - c) * held / delta


def passes(path):
    return len(path.checks) >= 3 and all(check.passed for check in path.checks.values())


@pytest.mark.parametrize("parameters", [{}, REAL_UNITS, {"c": 0}, {"E_max": 30}])
@pytest.mark.parametrize("share", [1.0, 0.1])
def test_the_best_path_is_the_most_rapid_approach_to_the_singular_stock(parameters, share):
    model = cf.load("clark", **parameters)
    start = share * model.parameters["K"]
    path = cf.optimal_path(model, {"x": start})
    arrival, value = most_rapid_approach(start, **model.parameters)
    assert (path.target["x"], path.target["E"]) == pytest.approx(golden_rule(**model.parameters), rel=1e-10)
    assert abs(path.value / value - 1) < path.error + 1e-8 < 1e-6
    assert path.switches == {"E": [(pytest.approx(arrival, rel=1e-4), "interior")]}
    assert path["E"][0] == (model.parameters["E_max"] if share == 1 else 0)
    assert passes(path)


def test_a_branch_passes_from_the_bound_to_the_singular_effort():
    model = cf.load("clark")
    branch = cf.trace(model, "E_max", (0.1, 2))
    effort = np.minimum(branch["E_max"], golden_rule(**model.parameters)[1])
    assert branch["E_max"][[0, -1]] == pytest.approx([0.1, 2])
    assert branch["E"] == pytest.approx(effort, rel=1e-9)
    assert branch["x"] == pytest.approx(1 - effort, rel=1e-9)
    assert not branch["defect"].any()


def test_a_cost_can_be_traced_from_zero():
    model = cf.load("clark", c=0)
    branch = cf.trace(model, "c", (0, 1.5))
    stocks = [min(golden_rule(**{**model.parameters, "c": c})[0], 1) for c in branch["c"]]
    assert branch["c"][-1] == 1.5
    assert branch["x"] == pytest.approx(stocks, rel=1e-9)


def test_a_fleet_that_is_too_small_jumps_to_its_max():
    path = cf.optimal_path(cf.load("clark", E_max=0.3), {"x": 0.1})

    def loss(t):
        def rates(t, y):
            return y[0] * (0.7 - y[0]), np.exp(-0.1 * t) * (y[0] - 0.2) * 0.3

        return -solve_ivp(rates, (t, 300), [1 / (1 + 9 * np.exp(-t)), 0], "DOP853", rtol=1e-12, atol=1e-14).y[1, -1]

    best = minimize_scalar(loss, bounds=(0, 5), options={"xatol": 1e-7})
    assert path.value == pytest.approx(-best.fun, rel=1e-7)
    assert path.switches == {"E": [(pytest.approx(best.x, rel=1e-4), "max")]}


def test_impatience_without_costs_exhausts_the_stock():
    # At full effort x' = −x − x², so x = 1/(2e^t − 1), and ∫ e^(−2t)·2x dt = 8 ln 2 − 5.
    path = cf.optimal_path(cf.load("clark", c=0, delta=2, E_max=2))
    assert (path.target["x"], path.target["E"]) == (0, 2)
    assert path.value == pytest.approx(8 * np.log(2) - 5, rel=1e-5)


def test_a_bound_that_depends_on_the_stock_gives_the_same_fishery():
    model = cf.Model(
        extends="clark",
        define={"h": False},
        controls={"E": False, "h": {"min": 0, "max": "q * E_max * x"}},
        objective={"profit": "(p - c / (q * x)) * h"},
    )
    path, (arrival, value) = cf.optimal_path(model), most_rapid_approach(1.0, **model.parameters)
    assert path.value == pytest.approx(value, rel=1e-6)
    assert path.switches["h"][0][0] == pytest.approx(arrival, rel=1e-4)


@pytest.mark.slow
def test_linear_and_concave_controls_of_separate_stocks_add_up():
    # y' = u with profit −y² − u² has the value −P y², where P² + δP = 1.
    model = cf.Model(
        extends="clark",
        states={"y": {"rate": "u"}},
        controls={"u": {}},
        objective={"profit": "p * h - c * E - y^2 - u^2"},
    )
    path = cf.optimal_path(model, {"x": 0.2, "y": 0.5})
    riccati = (np.sqrt(4.01) - 0.1) / 2
    assert path.value == pytest.approx(most_rapid_approach(0.2, **model.parameters)[1] - riccati / 4, rel=1e-6)
    assert path.target.eigenvalues == pytest.approx([-riccati], rel=1e-6)


def test_a_cost_that_lacks_the_control_is_minimized_at_full_speed():
    model = cf.Model(
        states={"x": {"rate": "u"}}, controls={"u": {"min": -1, "max": 1}}, objective={"discount": 0.1, "cost": "x^2"}
    )
    path = cf.optimal_path(model, {"x": 2})
    assert path.value == pytest.approx(2000 * (1 - np.exp(-0.2)) - 360, rel=1e-6)  # ∫₀² e^(−t/10) (2 − t)² dt
    assert path.switches == {"u": [(pytest.approx(2, rel=1e-4), "interior")]}


def test_a_singular_state_that_fails_kelleys_condition_has_a_defect():
    # With free effort, singular stocks have F'(x) = δ. They are worst where the growth F is convex.
    model = cf.Model(extends="clark", parameters={"c": 0}, states={"x": {"rate": "x^2 * (1 - x) - h"}})
    singular = {state.defect: state["x"] for state in cf.steady_states(model) if 0 < state["E"] < 1}
    assert singular == pytest.approx({0: (1 + np.sqrt(0.7)) / 3, 1: (1 - np.sqrt(0.7)) / 3}, rel=1e-10)
    (fold,) = cf.trace(model, "delta", (0.05, 0.5)).folds
    assert fold["delta"] == pytest.approx(1 / 3, rel=1e-7)


def test_a_final_state_is_met_by_leaving_the_singular_arc():
    model = cf.Model(extends="clark", objective={"horizon": 8}, states={"x": {"final": 0.8}})
    path, stock = cf.optimal_path(model, {"x": 0.2}), golden_rule(**model.parameters)[0]
    odds = stock / (1 - stock)  # without effort, they grow as e^t
    joins, leaves = np.log(odds / 0.25), 8 - np.log(4 / odds)
    assert path.switches == {"E": [(pytest.approx(joins, 1e-4), "interior"), (pytest.approx(leaves, 1e-4), "min")]}
    rent = (stock - 0.2) * (1 - stock)
    assert path.value == pytest.approx(rent * (np.exp(-joins / 10) - np.exp(-leaves / 10)) * 10, rel=1e-6)
    assert passes(path)


def test_chattering_is_named_and_still_valued():
    # Fuller's problem, whose cost from (1, 0) is 0.7640 (Fuller 1960).
    model = cf.Model(
        states={"x": {"rate": "v"}, "v": {"rate": "u"}},
        controls={"u": {"min": -1, "max": 1}},
        objective={"discount": 0, "cost": "x^2"},
    )
    with pytest.warns(ResultWarning, match="chatter"):
        path = cf.optimal_path(model, {"x": 1, "v": 0})
    assert np.trapezoid(path["x"] ** 2, path.t) == pytest.approx(0.7640, abs=1e-3)
    # It switches on x = −C v|v|, with 36 C⁴ + 3 C² = 2, and its arcs then shrink by a constant ratio.
    c = np.sqrt((np.sqrt(33) - 1) / 24)
    first, ratio = (0.5 + c) ** -0.5, np.sqrt((1 - 2 * c) / (1 + 2 * c))
    times = [pytest.approx(time, rel=1e-4) for time in (first, first * (2 + ratio))]
    assert path.switches == {"u": list(zip(times, ("max", "min"), strict=True))}


@pytest.mark.slow
def test_a_jump_that_moves_with_the_ease_is_not_taken_for_chattering():
    # Treatment of an SIS infection. Never treating is best; another path waits, and then jumps to its max.
    model = cf.Model(
        states={"I": {"rate": "0.6 * I * (1 - I) - (0.2 + 0.3 * f) * I", "min": 0, "max": 1}},
        controls={"f": {"min": 0, "max": 1}},
        objective={"discount": 0.1, "cost": "I + 1.6 * f * I"},
    )
    path = cf.optimal_path(model, {"I": 0.5})
    untreated = quad(lambda t: 2 * np.exp(-t / 10) / (3 + np.exp(-0.4 * t)), 0, np.inf)[0]
    assert path.value == pytest.approx(untreated, rel=1e-7)
    assert not any(candidate.warnings for candidate in path.candidates)


@pytest.mark.slow
def test_a_short_pulse_of_great_effort_passes_every_check():
    # Below its critical size the stock is lost anyway, so it is fished down to where a catch just pays.
    model = cf.Model(
        states={"B": {"rate": "0.33128 * B * (1 - B / 237371) * (B / 80000 - 1) - 2.693e-9 * E * B", "min": 0}},
        controls={"E": {"min": 0, "max": 1.5e8}},
        objective={"discount": 0.05, "profit": "(2500 * 2.693e-9 * B - 0.4) * E"},
    )

    def rates(t, y):
        growth = 0.33128 * (1 - y[0] / 237371) * (y[0] / 80000 - 1)
        return y[0] * (growth - 2.693e-9 * 1.5e8), np.exp(-0.05 * t) * margin(t, y) * 1.5e8

    def margin(t, y):
        return 2500 * 2.693e-9 * y[0] - 0.4

    run = solve_ivp(rates, (0, 1), [68825, 0], "DOP853", events=margin, rtol=1e-12)
    path = cf.optimal_path(model, {"B": 68825})
    assert path.value == pytest.approx(run.y_events[0][0, 1], rel=1e-7)
    assert path.switches == {"E": [(pytest.approx(run.t_events[0][0], rel=1e-5), "min")]}
    assert passes(path)


def test_an_effort_that_gains_from_the_stock_has_no_conjugate_points_on_its_singular_arc():
    # With u = (x' + 0.2x)/x², the profit is linear in x', so the best path is the most rapid approach to one stock.
    model = cf.Model(
        states={"x": {"rate": "u * x^2 - 0.2 * x", "min": 0}},
        controls={"u": {"min": 0, "max": 2}},
        objective={"discount": 0.1, "profit": "2 * x - x^2 - 0.3 * u"},
    )
    path = cf.optimal_path(model, {"x": 0.5})
    stock = max(np.roots([-2, 2, 0, 0.03]).real)  # 2 − 2x + 0.3·(0.2 − 0.1)/x² = 0
    assert path.target["x"] == pytest.approx(stock, rel=1e-9)
    assert passes(path)


@pytest.mark.slow
def test_a_very_distant_bound_gives_an_impulse():
    model = cf.load("clark", E_max=1e7)
    stock, effort = golden_rule(**model.parameters)
    path = cf.optimal_path(model, {"x": 1})
    assert path.value == pytest.approx(1 - stock + 0.2 * np.log(stock) + (stock - 0.2) * effort / 0.1, rel=1e-5)
    assert passes(path)


@pytest.mark.slow
def test_two_shores_of_a_well_mixed_stock_are_clarks_fishery():
    model = cf.Model(
        domain={"shape": "interval", "x": [0, 1]},
        states={"v": {"rate": "v * (1 - v)", "diffusion": 1e3, "flux": {"boundary": "-k * v"}, "min": 0}},
        controls={"k": {"on": "boundary", "min": 0, "max": 0.5}},
        objective={"discount": 0.1, "profit": {"boundary": "k * (v - 0.2)"}},
    )
    best, clark = cf.steady_states(model)[0], cf.load("clark").parameters
    stock, effort = golden_rule(**clark)
    assert (best["v"], best["k.left"], best["k.right"]) == pytest.approx((stock, effort / 2, effort / 2), rel=1e-3)
    path = cf.canonical_path(best, {"v": 0.1}, check=True)
    assert path.value == pytest.approx(most_rapid_approach(0.1, **clark)[1], rel=1e-3)
    assert passes(path)


def test_stored_results_hold_the_model_alone_and_serve_again(tmp_path):
    model = cf.load("clark")
    cf.optimal_path(model, file=tmp_path / "clark.h5")
    assert b"<ease>" not in (tmp_path / "clark.h5").read_bytes()
    with cf.open(tmp_path / "clark.h5") as stored:
        point = stored["s1/pt1"]
        assert point.parameters == stored["p1"].parameters == model.parameters
        assert list(point.values) == ["x", "lambda_x", "E", "h", "profit"]
        (moved,) = cf.trace(point, "delta", (0.05, 0.3)).at(delta=0.2)
    assert moved["x"] == pytest.approx(golden_rule(**moved.parameters)[0], rel=1e-9)


def test_check_prints_the_switching_function():
    report = cf.check(cf.load("clark"))
    assert "sigma_E = -c - lambda_x*q*x + p*q*x" in report.text
    assert "<" not in report.latex


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"controls": {"E": {"max": False}}}, "has no max"),
        ({"controls": {"a": {"min": 0}}, "objective": {"profit": "(p + a) * h - a^2"}}, "depends on 'a'"),
    ],
)
def test_what_has_no_law_is_refused(tables, words):
    with pytest.raises(InputError, match=words):
        cf.steady_states(cf.Model(extends="clark", **tables))
