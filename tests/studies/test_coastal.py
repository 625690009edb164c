"""The coastal study of Grass, Uecker and Upmann (2019), with default settings.

Reference values were recomputed with spectral methods in space; they are not the paper's printed ones.
"""

from functools import cache
from itertools import groupby

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import contfish as cf

KINKED = "min(0.2 + x/10, 1)"
DERIVED, PUBLISHED = "coastal_bistable", "coastal_bistable_published"


@cache
def states(name):
    return cf.steady_states(cf.load(name))


@cache
def s_shaped(name):
    return cf.trace(cf.load(name), "rho", (0.001, 0.2))


@cache
def named(name):
    upper, middle, lower = s_shaped(name).at(rho=cf.load(name).parameters["rho"])
    return {"upper": upper, "middle": middle, "lower": lower, "depleted": states(name)[-1]}


@cache
def along_cost(name, cost):
    return cf.trace(states(name)[0], cost, (0.1, 20))


def shore(state, *names):
    return [state[f"{name}.left"] for name in names]


@pytest.mark.parametrize(
    ("name", "c", "expected"),
    [
        ("coastal_linear", 0.1, (0.051648724, 1.508831919)),
        ("coastal_linear", 1, (0.418974130, 0.376638421)),
        ("coastal_linear", 2, (0.721080138, 0.121560957)),
        ("coastal_linear_published", 0.1, (0.069082049, 1.385463384)),
        ("coastal_linear_published", 1, (0.572700256, 0.221947806)),
        ("coastal_linear_published", 2, (0.846266301, 0.058991648)),
    ],
)
def test_linear_states(name, c, expected):
    (state,) = cf.steady_states(cf.load(name, c=c))
    assert shore(state, "v", "lambda_v") == pytest.approx(expected, rel=1e-7)


def test_linear_comparative_statics_have_the_signs_that_the_paper_proves():
    state = states("coastal_linear")[0]
    slopes = state.derivatives("c")
    assert slopes["v.left"] > 0 > max(slopes["k"], slopes["lambda_v.left"], slopes["h"])
    around = cf.trace(state, "c", (0.9999, 1.0001))["v.left"]
    assert slopes["v.left"] == pytest.approx((around[-1] - around[0]) / 2e-4, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "expected", "from_full", "from_depleted"),
    [
        ("coastal_logistic", (0.350631685, 0.424484179, 1.960933043), 3.165244, 0.447933),
        ("coastal_logistic_published", (0.523237710, 0.246088509, 2.078921933), 2.811043, 0.405466),
    ],
)
def test_logistic_state_and_paths(name, expected, from_full, from_depleted):
    state = states(name)[0]
    assert [*shore(state, "v", "lambda_v"), state.value] == pytest.approx(expected, rel=1e-7)
    full, depleted = (cf.canonical_path(state, {"v": start}) for start in (1, 0.1))
    assert [full.value, depleted.value] == pytest.approx([from_full, from_depleted], rel=2e-5)
    assert full["k"][0] > state["k"] > depleted["k"][0]


@pytest.mark.parametrize(
    ("name", "folds"), [(DERIVED, (0.0792863232, 0.0041098123)), (PUBLISHED, (0.1140788677, 0.0513923353))]
)
def test_bistable_folds(name, folds):
    assert [fold["rho"] for fold in s_shaped(name).folds] == pytest.approx(folds, abs=1e-9)


def defects(branch):
    return [defect for defect, _ in groupby(point.defect for point in branch if point.kind == "regular")]


def test_the_published_defects_are_0_1_0():
    assert defects(s_shaped(PUBLISHED)) == [0, 1, 0]


def test_the_derived_branch_has_defect_2_between_a_hopf_point_and_its_first_fold():
    branch = s_shaped(DERIVED)
    assert defects(branch) == [0, 2, 1, 0]
    (hopf,) = branch.hopf_points
    near = (hopf["rho"] - 1e-6, hopf["rho"] + 1e-6, 0.079)
    assert [collocated_defect(branch.at(rho=rho)[0]) for rho in near] == [0, 2, 2]


def collocated_defect(state, n=40):
    """The defect by Chebyshev collocation of the system as derived by hand, which shares no code with contfish."""
    rho, alpha, p, beta, delta = (state[name] for name in ("rho", "alpha", "p", "beta", "delta"))
    x = 5 - 5 * np.cos(np.pi * np.arange(n + 1) / n)
    weights = (-1.0) ** np.arange(n + 1) * np.r_[2, np.ones(n - 1), 2]
    d = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(n + 1))
    d -= np.diag(d.sum(axis=1))
    growth = -np.polynomial.Polynomial.fromroots([delta, beta, 1])

    def equations(u):
        v, costate = u.reshape(2, -1)
        catch = ((1 - alpha) * (p - costate[0])) ** ((1 - alpha) / alpha)
        rates = np.array([d @ d @ v + growth(v), rho * costate - d @ d @ costate - growth.deriv()(v) * costate])
        rates[:, 0] = d[0] @ v - catch * v[0], d[0] @ costate + (p - costate[0]) * alpha * catch
        rates[:, -1] = d[-1] @ v, d[-1] @ costate
        return rates.ravel()

    u = fsolve(equations, np.ravel([np.interp(x, state.profiles["x"], state.profiles[f]) for f in ("v", "lambda_v")]))
    jacobian = np.array([equations(u + 1e-30j * unit).imag for unit in np.eye(len(u))]).T * 1e30
    ends = np.isin(np.arange(len(u)) % (n + 1), (0, n))
    eliminated = np.linalg.solve(jacobian[ends][:, ends], jacobian[ends][:, ~ends])
    flow = jacobian[~ends][:, ~ends] - jacobian[~ends][:, ends] @ eliminated
    return n - 1 - (np.linalg.eigvals(flow).real < 0).sum()


@pytest.mark.parametrize(
    ("name", "which", "defect", "expected"),
    [
        (DERIVED, "upper", 0, (0.39568964, 6.99744064, 19.6432228)),
        (DERIVED, "middle", 1, (0.18716082, 6.89652985, 13.4826919)),
        (DERIVED, "lower", 0, (0.01080074, 5.90473630, 8.9865778)),
        (DERIVED, "depleted", 0, (0.00323650, 5.78110033, 3.3340056)),
        (PUBLISHED, "upper", 0, (0.42387640, 6.76208043, 15.0465683)),
        (PUBLISHED, "middle", 1, (0.15743117, 6.58942291, 9.2767714)),
        (PUBLISHED, "lower", 0, (0.05027034, 6.22974706, 7.1097194)),
        (PUBLISHED, "depleted", 0, (0.01110900, 6.05802869, 2.2389211)),
    ],
)
def test_bistable_states_lie_on_the_branch_and_are_found_without_a_guess(name, which, defect, expected):
    for state in (named(name)[which], min(states(name), key=lambda state: abs(state.value - expected[2]))):
        assert [*shore(state, "v", "lambda_v"), state.value] == pytest.approx(expected, rel=1e-7, abs=1e-8)
        assert state.defect == defect


@pytest.mark.parametrize(
    ("start", "target", "derived", "published"),
    [
        ("middle", "upper", 14.4784, 8.8171),
        ("middle", "lower", 15.5541, 9.7530),
        (KINKED, "upper", 10.952, 6.734),
        (KINKED, "lower", 12.962, 8.919),
        (0.4, "depleted", 7.47449, 5.73027),
        (0.51, "depleted", 9.8380, 7.4015),
        (0.51, "upper", 8.6818, 4.9532),
        (0.6, "upper", 16.0517, None),
        (1, "upper", 25.4846, 20.0335),
        (1, "lower", 26.0221, None),
        ("upper", "lower", 20.2158, None),
    ],
)
def test_bistable_paths(start, target, derived, published):
    for name, value in ((DERIVED, derived), (PUBLISHED, published)):
        if value:
            path = cf.canonical_path(named(name)[target], named(name).get(start, {"v": start}))
            assert path.value == pytest.approx(value, rel=1e-4)
            assert path.error < 1e-5
            assert path.distance < 1e-4


@pytest.mark.parametrize(("start", "target"), [("middle", "depleted"), (0.51, "lower")])
def test_published_targets_that_are_out_of_reach_have_a_share_and_no_value(start, target):
    path = cf.canonical_path(named(PUBLISHED)[target], named(PUBLISHED).get(start, {"v": start}))
    assert not path.reached
    assert path.value is None
    assert 0.3 < path.share < 0.9
    assert f"{int(100 * path.share)}." in path.reason


def test_the_effort_is_exactly_0_while_the_stock_recovers():
    path = cf.canonical_path(named(DERIVED)["upper"], {"v": 0.51})
    ((until, regime),) = path.switches["k"]
    assert (round(until), regime) == (11, "interior")
    assert not path["k"][path.t < until - 1e-6].any()
    assert np.interp(until, path.t, path["lambda_v.left"]) == pytest.approx(8, abs=1e-3)  # p = γλ


def test_the_middle_state_is_refused_as_a_target():
    with pytest.raises(cf.InputError, match="defect 1"):
        cf.canonical_path(named(DERIVED)["middle"], {"v": 1})


@pytest.mark.parametrize(("name", "factor", "slope"), [(DERIVED, 0.8, 0.2), (PUBLISHED, 0.64, 1.0)])
def test_delta_reaches_exactly_0_and_the_closed_form(name, factor, slope):
    """With v = 0, λ = c₁(e^(νx) + e^(ν(2l−x))) and ν² = ρ + β, so the shore has ν tanh(νl) λ = (p − λ) h_v."""
    end = cf.trace(named(name)["depleted"], "delta", (0, 0.05))[0]
    nu = np.sqrt(end["rho"] + 0.5)
    costate = brentq(lambda m: nu * np.tanh(10 * nu) * m - (8 - m) * slope * (factor * (8 - m)) ** 4, 0, 8, xtol=1e-14)
    assert (end["delta"], end["v.max"], end["v.min"], end["k"], end.defect) == (0, 0, 0, 0, 0)
    x = end.profiles["x"]
    assert end.profiles["lambda_v"] == pytest.approx(costate * np.cosh(nu * (10 - x)) / np.cosh(10 * nu), abs=1e-6)
    assert end["lambda_v.left"] == pytest.approx(costate, rel=1e-9)


@pytest.mark.parametrize(
    ("cost", "at", "expected", "profit", "value", "published"),
    [
        ("c1", 0.1, (0.2093771, 0.0308502, 181.376923, 52.927917), 180.898118, 6105.3, 179.686819),
        ("c1", 10, (1.2849608, 0.0756866, 19.7874669, 71.0652728), 58.517295, 1976.5, 55.327002),
        ("c2", 10, (0.1143811, 0.2368273, 176.782793, -56.3801737), 110.787990, 3760.9, 110.073017),
    ],
)
@pytest.mark.slow
def test_predator_and_prey(cost, at, expected, profit, value, published):
    branch, theirs = (along_cost(f"coastal_predator_prey{suffix}", cost) for suffix in ("", "_published"))
    (state,) = branch.at(**{cost: at})
    assert shore(state, "v1", "v2", "lambda_v1", "lambda_v2") == pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert [state["profit"], theirs.at(**{cost: at})[0]["profit"]] == pytest.approx([profit, published], rel=1e-7)
    assert not branch["defect"].any()
    assert cf.canonical_path(state).value == pytest.approx(value, rel=5e-5)


@pytest.mark.slow
def test_the_best_path_from_0_6_is_not_the_straight_one_to_the_upper_state():
    best = cf.optimal_path(cf.load(DERIVED), {"v": 0.6})
    assert best.value == pytest.approx(16.3594, rel=2e-5)
    assert best.target.value == pytest.approx(named(DERIVED)["lower"].value)
    assert (best.optimality, best.target.beaten) == ("local", False)
    assert cf.simulate(cf.load(DERIVED), {"v": 0.6}, policy=best).value == pytest.approx(best.value, rel=2e-5)
    upper = best.candidates[1]
    assert upper.value == pytest.approx(16.0517, rel=2e-5)
    assert upper.target.beaten


@pytest.mark.parametrize(
    ("start", "value", "target"), [(0.8, 22.4450, "lower"), (0.52, 10.6403, "lower"), (0.51, 9.8380, "depleted")]
)
@pytest.mark.slow
def test_best_known_values(start, value, target):
    best = cf.optimal_path(cf.load(DERIVED), {"v": start})
    assert best.value == pytest.approx(value, rel=2e-5)
    assert best.target.value == pytest.approx(named(DERIVED)[target].value)
    assert [name for name, check in best.checks.items() if check.passed] == [
        *("simulation", "hamiltonian", "conjugate_points", "bounds", "rival")
    ]
