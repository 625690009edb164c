"""The options of `trace`, on systems with closed forms."""

import numpy as np
import pytest

import contfish as cf

approx = pytest.approx


def cubic():
    """An S from (−1.3247, −1) to (1.3247, 1), with folds at p = ±2/√27."""
    return cf.Equations(lambda x, p: p + x - x**3, [-1.2], {"p": -0.6}, lambda x, p: 1 - 3 * x**2)


def fishery():
    """Its optimal stock obeys the golden rule r(1 − 2x) = ρ."""
    return cf.Model(
        parameters={"rho": 0.1, "r": 1},
        states={"x": {"rate": "r * x * (1 - x) - h", "min": 0, "guess": 0.6}},
        controls={"h": {"min": 0}},
        objective={"discount": "rho", "profit": "h - h^2 / 2"},
    )


def is_the_whole_cubic(branch):
    rising = (np.diff(branch["u"]) > 0).all()
    return rising and branch.ends == ("range", "range") and [e.kind for e in branch.events] == ["fold", "fold"]


def test_stop_ends_the_branch_where_the_condition_comes_true():
    branch = cf.trace(cubic(), "p", (-1, 1), stop="u > 0.25")
    assert (branch.ends, branch["u"][-1]) == (("range", "stop"), approx(0.25, abs=1e-8))


def test_at_solves_at_each_passage():
    branch = cf.trace(cubic(), "p", (-1, 1), at=0)
    for points in ([event for event in branch.events if event.kind == "at"], branch.at(p=0)):
        assert [(point["p"], point["u"], point.unstable) for point in points] == [
            (0, approx(-1), 0),
            (0, approx(0), 1),
            (0, approx(1), 0),
        ]
    assert branch.at(p=5) == []


def test_at_just_short_of_a_fold():
    p = 2 / 27**0.5 - 1e-9
    roots = np.sort(np.roots([1, 0, -1, -p]).real)
    assert [point["u"] for point in cf.trace(cubic(), "p", (-1, 1)).at(p=p)] == approx(roots, abs=1e-8)


@pytest.mark.parametrize("count", [1, 2, 25])
def test_a_branch_that_was_cut_short_is_resumed(count):
    piece = cf.trace(cubic(), "p", (-1, 1), max_points=count)
    assert (len(piece), piece.ends[1]) == (count, "max-points")
    assert is_the_whole_cubic(cf.trace(piece, "p", (-1, 1)))


@pytest.mark.parametrize("ends", [(0, 1e5), (0, 1e6), (1e-3, 1e6)])
def test_a_range_that_is_far_too_wide_makes_no_event_of_a_hump(ends):
    branch = cf.trace(cf.Model(parameters={"p": 0.01}, states={"x": {"rate": "p / (1 + p^2) - x"}}), "p", ends)
    assert (branch.ends, list(branch.events), branch["x"].max()) == (("range", "range"), [], pytest.approx(0.5, 1e-2))


@pytest.mark.parametrize("high", [5, 1e4, 1e6])
def test_a_window_of_instability_near_the_start_is_found_in_any_range(high):
    model = cf.Model(parameters={"p": 0.5}, states={"x": {"rate": "(p - 1) * (3 - p) * x - x^3"}})
    assert [event["p"] for event in cf.trace(model, "p", (0, high)).events] == pytest.approx([1, 3])


def test_folds_are_folds_in_a_range_that_is_far_too_wide():
    budworm = cf.Model(parameters={"r": 0.3}, states={"x": {"rate": "r * (1 - x / 10) - x / (1 + x^2)", "min": 0}})
    x = np.sort(np.roots([2, -10, 0, 10]))[1:]  # where K = 2 x^3 / (x^2 - 1)
    events = cf.trace(budworm, "r", (0.01, 1e6)).events
    assert [(each.kind, each["r"]) for each in events] == [
        ("fold", pytest.approx(r)) for r in 2 * x**3 / (1 + x**2) ** 2
    ]


@pytest.mark.parametrize("first_end", [10, 1e4, 1e6])
def test_a_branch_is_resumed_onward_from_just_past_the_extreme_of_a_state(first_end):
    wave = cf.Model(parameters={"p": 0}, states={"x": {"rate": "sin(p) - x"}})
    for count in range(5, 60):
        piece = cf.trace(wave, "p", (0, first_end), max_points=count)
        assert (np.diff(cf.trace(piece, "p", (0, 1e4), max_points=5)["p"]) > 0).all()


def test_an_interrupted_trace_is_resumed_from_its_file(tmp_path):
    def interrupt(text):
        if "point 40:" in text:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cf.trace(cubic(), "p", (-1, 1), file=tmp_path / "s.h5", progress=interrupt)
    with cf.open(tmp_path / "s.h5") as stored:
        piece = stored["b1"]
    assert (len(piece), piece.ends) == (40, ("interrupted", "interrupted"))
    assert is_the_whole_cubic(cf.trace(cubic(), "p", (-1, 1), start=piece))


@pytest.mark.parametrize("guess", [0, 1])
def test_a_stored_branch_point_follows_the_branch_that_it_came_from(guess, tmp_path):
    model = cf.Model(parameters={"p": 0.9}, states={"x": {"rate": "p * x - x^3", "guess": guess}})
    (point,) = cf.trace(model, "p", (-1, 1), file=tmp_path / "fork.h5").events
    with cf.open(tmp_path / "fork.h5") as stored:
        again = cf.trace(stored[point.label], "p", (-2, 2))
    assert again.ends == ("range", "range")
    assert again["x"] ** 2 == approx(guess * again["p"], abs=1e-9)


def test_a_state_bound_ends_the_branch_on_it():
    model = cf.Model(parameters={"p": 0.5}, states={"x": {"rate": "p - x", "min": 0.1, "max": "2 - p"}})
    branch = cf.trace(model, "p", (0, 2))
    assert (branch.ends, branch["p"][[0, -1]]) == (("state-bound", "state-bound"), approx([0.1, 1]))


def test_a_control_that_reaches_its_bound_along_the_branch():
    """x' = h − x, with profit a·x − h²/2, has λ = a/(1 + ρ) and h = λ within its bounds."""
    model = cf.Model(
        parameters={"a": 0.5},
        states={"x": {"rate": "h - x"}},
        controls={"h": {"min": 0, "max": 1}},
        objective={"discount": 0.25, "profit": "a * x - h^2 / 2"},
    )
    branch = cf.trace(model, "a", (-1, 3))
    assert (branch.ends, branch.events) == (("range", "range"), [])
    assert branch["x"] == approx(np.clip(branch["a"] / 1.25, 0, 1), abs=1e-9)


def test_the_discount_rate_can_reach_zero():
    golden = cf.trace(fishery(), "rho", (0, 0.5))[0]
    assert (golden["rho"], golden["x"], golden.value, golden.defect) == (0, approx(0.5), None, 0)


def test_derivatives_are_those_of_the_closed_form():
    (point,) = cf.trace(fishery(), "rho", (0, 0.5)).at(rho=0.2)
    assert point["x"] == approx(0.4)
    assert (point.derivatives("rho")["x"], point.derivatives("r")["x"]) == approx((-0.5, 0.1))
    assert point.derivatives("rho")["h"] == approx(-0.1)


def test_a_fold_has_no_derivative_in_its_own_parameter():
    with pytest.raises(cf.ComputationError, match="found by varying p"):
        cf.trace(cubic(), "p", (-1, 1)).folds[0].derivatives("p")


@pytest.mark.parametrize(
    ("parameter", "ends", "options", "message"),
    [
        ("q", (0, 1), {}, "unknown parameter 'q'"),
        ("p", (1, 0), {}, "no range"),
        ("p", (0, np.nan), {}, "finite number"),
        ("p", 1, {}, r"expected \(low, high\)"),
        ("p", (-1, 1), {"at": 2}, "outside the range"),
        ("p", (-1, 1), {"stop": "w > 1"}, "unknown name 'w'"),
        ("p", (-1, 1), {"max_points": 0}, "max_points"),
        ("p", (-1, 1), {"tolerance": 2}, "tolerance"),
        ("p", (-1, 1), {"start": 1.0}, "start must be"),
        ("p", (-1, 1), {"all": True, "max_depth": -1}, "max_depth"),
        ("p", (-1, 1), {"all": True, "max_branches": 0}, "max_branches"),
        ("p", (-1, 1), {"all": True, "stability": False}, "needs stability"),
    ],
)
def test_bad_arguments(parameter, ends, options, message):
    with pytest.raises(cf.InputError, match=message):
        cf.trace(cubic(), parameter, ends, **options)


def test_a_fold_is_found_without_eigenvalues():
    branch = cf.trace(cf.load("bratu"), "lambda", (0, 4), stop="u.max > 2", stability=False)
    assert [fold["lambda"] for fold in branch.folds] == pytest.approx([3.513830719125], rel=1e-8)


def test_max_step_limits_the_change_between_points():
    circle = cf.Equations(lambda u, p: u**2 + p**2 - 1, [1.0], {"p": 0.0})
    branch = cf.trace(circle, "p", (-2, 2), max_step={"u": 0.02, "p": 0.05})
    assert 0.015 < abs(branch["u"][1:] - branch["u"][:-1]).max() <= 0.02
    assert abs(branch["p"][1:] - branch["p"][:-1]).max() <= 0.05
    assert [fold["p"] for fold in branch.folds] == pytest.approx([1, -1])
    for wrong, message in (({"v": 1}, "unknown name 'v'"), ({"u": 0}, "positive"), (0.1, "names and sizes")):
        with pytest.raises(cf.InputError, match=message):
            cf.trace(circle, "p", (-2, 2), max_step=wrong)


def test_without_a_guess_a_branch_starts_from_the_best_state():
    model = cf.load("coastal_bistable")
    start = cf.trace(model, "rho", (0.001, 0.2), max_points=1)[0]
    assert start["profit"] == pytest.approx(cf.steady_states(model)[0]["profit"], rel=1e-6)


def test_a_stop_on_a_count_ends_where_the_count_changes():
    branch = cf.trace(cf.load("bratu"), "lambda", (0, 4), stop="unstable > 0")
    assert "stop" in branch.ends
    assert branch[-1]["lambda"] == pytest.approx(3.513830719, abs=1e-6)
