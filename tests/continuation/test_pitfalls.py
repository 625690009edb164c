"""Small systems on which continuation programs are known to go wrong. Every value is a closed form."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

import contfish as cf


def traced(residual, guess, p, ends, jacobian=None, **options):
    return cf.trace(cf.Equations(residual, guess, {"p": p}, jacobian), "p", ends, **options)


def events(branch):
    return [(event.kind, event["p"]) for event in branch.events]


def near(value, tolerance=1e-9):
    return pytest.approx(value, abs=tolerance)


def test_a_circle_is_one_lap_with_two_folds():
    circle = traced(lambda x, p: x**2 + p**2 - 1, [1], 0, (-2, 2))
    assert circle.ends == ("closed", "closed")
    assert events(circle) == [("fold", near(1)), ("fold", near(-1))]
    assert np.ptp(np.unwrap(np.arctan2(circle["p"], circle["u"]))) == near(2 * np.pi, 1e-3)


@pytest.mark.parametrize(("x", "p"), [(0.4, 0.5), (1e-3, 1e-3)])
def test_the_crossing_of_a_figure_of_eight_does_not_end_it(x, p):
    eight = traced(lambda x, p: x**2 - p**2 * (1 - p**2), [x], p, (-2, 2))
    assert eight.ends == ("closed", "closed")
    assert sorted(events(eight)) == [("branch", near(0))] * 2 + [("fold", near(-1)), ("fold", near(1))]


@pytest.mark.parametrize("gap", [1e-6, 1e-10])
def test_there_is_no_jump_to_a_close_branch(gap):
    branch = traced(lambda x, p: x**2 - p**2 - gap, [1], -1, (-1, 1))
    assert (branch["u"] > 0).all()
    assert (branch["p"][-1], branch.events) == (1, [])


@pytest.mark.parametrize("unit", [1, 1e9, 1e-9])
def test_an_s_shape_has_two_folds_in_any_unit(unit):
    branch = traced(lambda x, p: unit * p + x - x**3, [-1.3], -1 / unit, (-1 / unit, 1 / unit))
    fold = 2 / 27**0.5 / unit
    assert events(branch) == [("fold", pytest.approx(fold, rel=1e-9)), ("fold", pytest.approx(-fold, rel=1e-9))]


def test_idle_unknowns_hide_no_fold():
    def residual(u, p):
        return np.append(p + u[0] - u[0] ** 3, 1 - u[1:])

    def jacobian(u, p):
        return sp.diags_array(np.append(1 - 3 * u[0] ** 2, -np.ones(10_000)))

    branch = traced(residual, np.append(-1.3, np.ones(10_000)), -1, (-1, 1), jacobian)
    assert events(branch) == [("fold", near(2 / 27**0.5)), ("fold", near(-2 / 27**0.5))]


def test_a_neutral_saddle_is_no_hopf_point():
    assert traced(lambda u, p: [(1 + p) * u[0], -u[1]], [0, 0], -0.5, (-0.9, 1)).events == []


def test_nothing_is_evaluated_beyond_the_range():
    asked = []

    def residual(x, p):
        asked.append(p)
        return x - math.log(1 - p)

    branch = traced(residual, [0], 0, (0, 0.999))
    assert (branch.ends, branch["p"][-1], branch["u"][-1]) == (("range", "range"), 0.999, near(math.log(1e-3)))
    assert all(0 <= p <= 0.999 for p in asked if not isinstance(p, dict))


@pytest.mark.parametrize("start", [0, 1])
def test_a_start_on_one_end_reaches_the_other(start):
    branch = traced(lambda x, p: x - p, [start], start, (0, 1))
    assert branch["p"][[0, -1]].tolist() == [0, 1]
    assert (np.diff(branch["p"]) > 0).all()


def test_stored_values_keep_their_sign(tmp_path):
    traced(lambda x, p: x**2 - p, [-1], 1, (0.25, 4), file=tmp_path / "root.h5")
    with cf.open(tmp_path / "root.h5") as stored:
        assert stored["b1"]["u"] == near(-np.sqrt(stored["b1"]["p"]))


def test_fixed_boundary_values_add_no_eigenvalues():
    heat = {"u": {"rate": 0, "diffusion": "D", "fixed": {"right": 0}}}
    model = cf.Model(parameters={"D": 1}, domain={"shape": "interval", "x": [0, 1]}, states=heat)
    (point,) = cf.trace(model, "D", (0.5, 2), at=1).events
    assert point.eigenvalues[:2] == pytest.approx([-(np.pi**2) / 4, -9 * np.pi**2 / 4], rel=1e-8)


def test_a_system_without_solutions_fails_and_says_so():
    with pytest.raises(cf.ComputationError, match="no steady state was found"):
        traced(lambda x, p: x**2 + 1, [1], 0, (0, 1), lambda x, p: 2 * x)


def test_a_branch_that_leaves_the_domain_of_its_equations_stalls_with_a_warning():
    with pytest.warns(cf.ResultWarning, match="no step converged"):
        branch = traced(lambda x, p: x - p + 0 * math.sqrt(1 - p), [0], 0, (0, 2))
    assert (branch.ends[1], branch["p"][-1]) == ("stalled", near(1, 1e-4))
    assert branch["u"] == near(branch["p"])


def test_an_asymptote_ends_the_branch():
    assert traced(lambda x, p: p * x - 1, [1], 1, (-1, 2)).ends == ("unbounded", "range")


@pytest.mark.parametrize("width", [1e-1, 1e-2, 1e-3])
def test_a_close_pair_of_folds(width):
    branch = traced(lambda x, p: p + 3 * width**2 * x - x**3, [-1], -1, (-1, 1))
    assert [e["u"] for e in branch.folds] == pytest.approx([-width, width], rel=1e-4)


@pytest.mark.parametrize("width", [1e-1, 1e-2, 1e-4])
def test_a_close_pair_of_branch_points_that_cancel(width):
    branch = traced(lambda x, p: x * (width**2 - (p - 0.3) ** 2 - x), [0], -1, (-1, 1))
    assert events(branch) == [("branch", near(0.3 - width)), ("branch", near(0.3 + width))]


@pytest.mark.parametrize("gap", [1e-2, 1e-5])
def test_two_modes_that_cross_in_opposite_directions(gap):
    branch = traced(lambda u, p: u * [p - 0.3, 0.3 + gap - p] - u**2, [0, 0], -1, (-1, 1))
    assert events(branch) == [("branch", near(0.3)), ("branch", near(0.3 + gap))]


@pytest.mark.parametrize(("cubic", "criticality"), [(-0.3, "supercritical"), (-0.2, "subcritical")])
def test_criticality_weighs_quadratic_against_cubic_terms(cubic, criticality):
    """With x' = px − y + f and y' = x + py, the normal form has (f_xxx + f_xy·f_xx) / 16 = (6c + 1.5) / 16."""

    def residual(u, p):
        x, y = u
        return [p * x - y + x**2 + 0.75 * x * y + cubic * x**3, x + p * y]

    (hopf,) = traced(residual, [0, 0], -0.5, (-1, 1)).events
    assert (hopf.kind, hopf["p"], hopf.frequency, hopf.criticality) == ("hopf", near(0), near(1), criticality)
    assert hopf["lyapunov"] == pytest.approx((6 * cubic + 1.5) / 8, rel=1e-4)


@pytest.mark.parametrize(
    ("residual", "start", "kind"),
    [
        (lambda x, p: p - x**2, [0], "fold"),
        (lambda x, p: p * x - x**3, [0], "branch"),
        (lambda u, p: [p * u[0] - u[1], u[0] + p * u[1]], [0, 0], "hopf"),
    ],
)
def test_a_start_that_is_itself_an_event(residual, start, kind):
    branch = traced(residual, start, 0, (-1, 1))
    assert (events(branch), branch.ends) == ([(kind, near(0))], ("range", "range"))


def test_a_kink_is_passed():
    branch = traced(lambda x, p: p - np.maximum(x, 20 * x), [-1], -1, (-1, 1))
    assert branch["u"] == near(np.minimum(branch["p"], branch["p"] / 20))
    assert (branch.ends, branch.events) == (("range", "range"), [])


def test_a_kink_at_which_the_branch_turns_back_is_a_fold():
    branch = traced(lambda x, p: p - abs(x - 1), [0], 1, (-1, 2))
    assert events(branch) == [("fold", near(0, 1e-7))]
    assert sorted(branch["u"][[0, -1]]) == near([-1, 3])


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6])
@pytest.mark.parametrize("start", [1, 0.7, 1.3, 0.4])
def test_a_field_that_is_zero_but_for_rounding_does_not_slow_the_trace(unit, start):
    def residual(u, p):
        return [p - u[0] ** 2, unit * (0.1 * 3 * u[0] - 0.3 * u[0]) - u[1]]

    branch = traced(residual, [start**0.5, 0], start, (-1, 2))
    assert (events(branch), branch.ends) == ([("fold", near(0))], ("range", "range"))
    assert len(branch) < 200


def test_the_zero_eigenvalue_of_a_vertical_branch_makes_no_events():
    """Once the effort is 0 the state stands still, and the costate is an eigenfunction, of any size."""
    state = cf.steady_states(cf.load("coastal_bistable"))[4]
    assert [event.kind for event in cf.trace(state, "rho", (0.001, 0.2)).events] == ["branch", "fold"]


def test_a_branch_that_meets_a_kink_on_its_bound_does_not_turn_back():
    """Effort is capped at 1, where the stock dies out. Beyond, x = 0 is a double root."""
    model = cf.Model(
        parameters={"F": 0.3}, states={"x": {"rate": "x * (1 - x) - min(F, 1) * x", "min": 0, "guess": 0.7}}
    )
    branch = cf.trace(model, "F", (0, 2))
    assert not branch.folds
    assert branch.ends == ("range", "range")
    assert branch["x"] == pytest.approx(np.maximum(1 - branch["F"], 0), abs=1e-9)
    assert (np.diff(branch["F"]) > 0).all()


def test_a_branch_that_stalls_says_why():
    """Beyond p = 1 the root is that of a negative number."""
    equations = cf.Equations(lambda u, p: u - p - 0 * np.sqrt(1 - p), [0.0], {"p": 0.0}, lambda u, p: [[1.0]])
    with pytest.warns(cf.ResultWarning, match="ends at p = (1|0.99999).*not finite"):
        assert cf.trace(equations, "p", (0, 2)).ends == ("range", "stalled")


def test_a_fold_at_a_faint_kink_is_located_on_it():
    """The branch p = 1 − |u − 1|/100 turns by too little for a step to take notice."""
    equations = cf.Equations(
        lambda u, p: p - 1 + abs(u - 1) / 100, [0.0], {"p": 0.99}, lambda u, p: [np.where(u < 1, -0.01, 0.01)]
    )
    (fold,) = cf.trace(equations, "p", (0.98, 2)).events
    assert (fold.kind, fold["p"], fold["u"]) == ("fold", pytest.approx(1, abs=1e-10), pytest.approx(1, abs=1e-8))
