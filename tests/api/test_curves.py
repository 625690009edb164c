"""The verb `curve` on the catalogue's models, its starts, its files and its refusals."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import contfish as cf

REACTOR = {"p1": (0, 0.3), "p2": (10, 25)}
CATALYST = {"q2": (0.5, 2.5), "k": (0.1, 2)}


def located(curve, kind):
    return np.array(sorted([event[name] for name in curve.varied] for event in curve.events if event.kind == kind))


def assert_reactor_folds(points):
    """With x = u1, the steady states have u2 = p2·x/4, and fold where x(1 − x)p2 = 4."""
    x, p1, p2 = (np.array([point[name] for point in points]) for name in ("u1", "p1", "p2"))
    assert x * (1 - x) * p2 == pytest.approx(4, rel=1e-9)
    assert p1 == pytest.approx(x / (1 - x) * np.exp(-p2 * x / 4), rel=1e-9)


@pytest.fixture(scope="module")
def reactor():
    (curve,) = cf.curve(cf.load("reactor"), "fold", REACTOR, at={"p2": 20, "p1": 0.1})
    return curve


@pytest.fixture(scope="module")
def coastal(tmp_path_factory):
    file = tmp_path_factory.mktemp("curves") / "coastal.h5"
    vary = {"rho": (0.001, 0.2), "c": (0.8, 1.3)}
    return cf.curve(cf.load("coastal_bistable"), "fold", vary, at={"c": 1.1}, file=file), file


def test_the_reactors_folds_meet_in_its_exact_cusp(reactor):
    assert_reactor_folds(reactor)
    assert located(reactor, "cusp") == pytest.approx(np.array([[np.exp(-2), 16]]), rel=1e-9)
    assert (reactor.varied, reactor.ends) == (("p1", "p2"), ("range", "range"))
    assert (reactor[0]["p2"], reactor[-1]["p2"]) == (25, 25)


def test_at_names_either_parameter(reactor):
    wanted = located(reactor, "at")
    assert ((wanted[:, 0] == 0.1).sum(), (wanted[:, 1] == 20).sum(), len(wanted)) == (2, 2, 4)
    for name, value in (("p1", 0.12), ("p2", 17.0)):
        points = reactor.at(**{name: value})
        assert [point[name] for point in points] == [value, value]
        assert_reactor_folds(points)


def test_the_catalysts_points_are_the_published_ones():
    """BifurcationKit's values, which hold to 1e-3."""
    (folds,), (hopfs,) = (cf.curve(cf.load("catalyst"), follow, CATALYST) for follow in ("fold", "hopf"))
    takens = np.array([[1.161199, 0.722339], [1.417628, 0.971397]])
    assert located(folds, "bogdanov-takens") == pytest.approx(takens, abs=2e-6)
    assert located(hopfs, "bogdanov-takens") == pytest.approx(located(folds, "bogdanov-takens"), rel=1e-9)
    assert hopfs.ends == ("bogdanov-takens", "bogdanov-takens")
    assert located(folds, "cusp")[:, 1] == pytest.approx([0.356654], abs=1e-3)
    assert located(hopfs, "bautin")[-1] == pytest.approx([0.924255, 0.305879], abs=2e-6)


def test_the_catalysts_cusp_is_an_inflection_of_its_steady_states():
    """With s = z/k the steady states are q2(z) in closed form; at the cusp q2' = q2'' = 0."""

    def q2(z, k):
        rest = 1 - z - z / k
        x = (10 * rest - np.sqrt(100 * rest**2 - 160 * z * z)) / 16
        return (rest - x) * (0.1 + 10 * x) / z

    def derivatives(point):
        circle = np.exp(2j * np.pi * np.arange(16) / 16)
        return np.fft.fft(q2(point[0] + 5e-3 * circle, point[1])).real[1:3] / [5e-3, 25e-6]

    (folds,) = cf.curve(cf.load("catalyst"), "fold", CATALYST)
    (cusp,) = (event for event in folds.events if event.kind == "cusp")
    z, k = fsolve(derivatives, [cusp["z"], 0.3566], xtol=1e-10)
    assert (cusp["q2"], cusp["k"]) == pytest.approx((q2(z, k), k), rel=1e-8)


def test_the_coastal_fold_curves_match_a_spectral_solution(coastal):
    curves, _ = coastal
    assert [curve.events[0]["rho"] for curve in curves] == pytest.approx([0.0799655157, 0.0051032806], abs=2e-10)
    assert [event["c"] for event in curves.events] == [1.1, 1.1]
    assert all(curve.ends == ("range", "range") and curve["error"].max() < 1e-7 for curve in curves)


def test_a_file_holds_the_curves_alone_and_they_can_be_solved_again(coastal):
    with cf.open(coastal[1]) as stored:
        upper, lower = stored.branches
    assert upper.at(rho=0.0799655157)[0]["c"] == pytest.approx(1.1, abs=2e-8)
    assert lower.at(c=1.0)[0]["rho"] == pytest.approx(0.0041098123, abs=2e-10)
    (fold,) = cf.trace(lower.events[0], "rho", (0.004, 0.006)).folds
    assert fold["rho"] == pytest.approx(0.0051032806, abs=2e-10)
    assert fold.defect == lower.events[0].defect


def test_the_brusselators_hopf_curves_have_their_closed_form():
    """Mode n has trace 0 at L = nπ√(0.012/(B − 5)), and then ω² is its determinant."""
    curves = cf.curve(cf.load("brusselator"), "hopf", {"L": (0.4, 1.1), "B": (5.3, 5.6)})
    assert len(curves) == 2
    for n, curve in enumerate(curves, 1):
        B, k2 = curve["B"], (n * np.pi / curve["L"]) ** 2
        assert curve["L"] == pytest.approx(n * np.pi * np.sqrt(0.012 / (B - 5)), rel=1e-7)
        assert curve["frequency"] ** 2 == pytest.approx(4 * B - (B - 1 - 0.008 * k2) * (4 + 0.004 * k2), rel=1e-7)
        assert set(curve["unstable"]) == {2 * (n - 1)}


def test_the_mesh_follows_a_layer_and_the_error_is_honest():
    """u'' + λe^u = 0 on (0, l) folds at λl² = 3.513830719125, whatever the tolerance."""
    model = cf.Model(
        parameters={"lambda": 0, "l": 1},
        domain={"shape": "interval", "x": [0, "l"], "degree": 2},
        states={"u": {"rate": "lambda * exp(u)", "diffusion": 1, "fixed": {"boundary": 0}, "guess": 0}},
    )
    (fold,) = cf.trace(model, "lambda", (0, 4), tolerance=1e-2, stop="u.max > 2").folds
    (curve,) = cf.curve(fold, "fold", {"lambda": (2, 5), "l": (0.9, 1.1)}, tolerance=1e-6)
    errors = np.abs(curve["lambda"] * curve["l"] ** 2 / 3.513830719125 - 1)
    assert (errors <= 2 * curve["error"]).all()
    assert curve["error"].max() < 1e-6 < fold.error
    assert sorted(curve["l"][[0, -1]]) == [0.9, 1.1]


def test_a_canonical_hopf_curve_obeys_dockners_condition():
    """With K the sum of minors and D the determinant, a Hopf point has D = (K/2)² + ρ²K/2 and ω² = K/2."""
    (curve,) = cf.curve(cf.load("pollution"), "hopf", {"rho": (0.3, 0.9), "gamma": (100, 1000)})
    rho, slope = curve["rho"], 2 * curve["z"] - 1
    assert curve["z"] == pytest.approx((1 + rho - 0.2 / (1 + rho)) / 2)
    half = slope * (rho - slope) / 2
    assert curve["frequency"] ** 2 == pytest.approx(half, rel=1e-8)
    assert 2 * np.abs(curve["lambda_z"]) / curve["gamma"] == pytest.approx(half**2 + rho**2 * half, rel=1e-8)


@pytest.mark.parametrize(
    ("rho", "vary"),
    [(0.03, {"b": (0.6, 1), "rho": (0, 0.1)}), (0.0, {"b": (0.6, 1), "gamma": (0.3, 1)})],
)
def test_an_eigenvalue_that_meets_its_partner_without_discounting_is_no_bogdanov_takens_point(rho, vary):
    (curve,) = cf.curve(cf.load("shallow_lake", rho=rho), "fold", vary)
    assert curve["rho"].min() == 0
    assert not len(located(curve, "bogdanov-takens"))


def test_a_growth_rate_of_zero_is_no_cusp():
    (curve,) = cf.curve(cf.load("logistic_quota"), "fold", {"u": (-1, 1), "r": (0, 2)})
    assert curve["u"] == pytest.approx(curve["r"] * curve["M"] / 4, abs=1e-9)
    assert not curve.events


def test_a_states_bound_ends_a_curve():
    model = cf.Model(parameters={"a": 1, "b": 1}, states={"x": {"rate": "a - (x - b)^2", "min": 0, "guess": 2}})
    (curve,) = cf.curve(model, "fold", {"a": (-1, 2), "b": (-1, 2)})
    assert curve.ends == ("state-bound", "range")
    assert curve[0]["b"] == pytest.approx(0, abs=1e-9)


def test_a_branch_gives_its_events_in_whichever_parameter_it_was_traced():
    branch = cf.trace(cf.load("reactor"), "p1", (0, 0.3))
    across = cf.trace(branch.at(p1=0.105)[0], "p2", (10, 25))
    for start in (branch, across):
        assert len(start.folds) == 2
        (curve,) = cf.curve(start, "fold", REACTOR)
        assert len(located(curve, "cusp")) == 1


def test_a_point_of_a_curve_is_followed_in_other_parameters(reactor):
    (curve,) = cf.curve(reactor.at(p2=20)[0], "fold", {"p1": (0, 0.3), "p3": (2.5, 5)})
    assert located(curve, "cusp") == pytest.approx(np.array([[np.exp(-2), 4]]), rel=1e-9)


def test_a_start_is_solved_again_at_the_parameters_that_are_set(reactor):
    (curve,) = cf.curve(reactor.at(p2=20)[0], "fold", REACTOR, parameters={"p3": 3.1})
    assert located(curve, "cusp") == pytest.approx(np.array([[np.exp(-2), 16.4]]), rel=1e-9)


def test_a_cusp_is_a_start(reactor):
    (curve,) = cf.curve(next(event for event in reactor.events if event.kind == "cusp"), "fold", REACTOR)
    assert located(curve, "cusp") == pytest.approx(located(reactor, "cusp"), rel=1e-9)
    assert (curve[0]["p2"], curve[-1]["p2"]) == (25, 25)


def test_a_curve_is_resumed_at_both_ends(reactor):
    (piece,) = cf.curve(reactor.at(p2=20)[0], "fold", REACTOR, max_points=12)
    assert piece.ends == ("max-points", "max-points")
    (curve,) = cf.curve(piece, "fold", REACTOR)
    assert curve.ends == ("range", "range")
    assert len(located(curve, "cusp")) == 1
    assert_reactor_folds(curve)


def test_a_condition_stops_a_curve():
    (curve,) = cf.curve(cf.load("reactor"), "fold", REACTOR, stop="p2 > 19")
    assert curve.ends == ("stop", "stop")
    assert curve["p2"][[0, -1]] == pytest.approx(19, rel=1e-8)


def test_a_branch_without_the_event_gives_no_curves_and_a_warning():
    with pytest.warns(cf.ResultWarning, match="no fold point"):
        curves = cf.curve(cf.load("reactor", p2=11), "fold", {**REACTOR, "p2": (8, 11.5)})
    assert (list(curves), len(curves.warnings)) == ([], 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"follow": "Hopf"}, "Did you mean 'hopf'"),
        ({"vary": {"p1": (0, 1)}}, "two parameters"),
        ({"vary": {"p1": (0, 1), "p9": (0, 1)}}, "unknown parameter 'p9'"),
        ({"vary": {"p1": (0, 1), "p2": (3, 2)}}, "range of p2"),
        ({"at": 20}, "by name"),
        ({"at": {"p3": 3}}, "p1 or p2"),
        ({"at": {"p2": 99}}, "outside the range"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(cf.InputError, match=message):
        cf.curve(cf.load("reactor"), **{"follow": "fold", "vary": REACTOR, **arguments})


def test_bad_starts_are_refused(reactor):
    with pytest.raises(cf.InputError, match="it is a fold curve"):
        cf.curve(reactor, "hopf", REACTOR)
    with pytest.raises(cf.InputError, match="outside the range"):
        cf.curve(reactor[0], "fold", {"p1": (0, 0.3), "p2": (10, 20)})


def test_a_hopf_point_on_another_branch_than_the_first_is_followed():
    """Rosenzweig and MacArthur's prey and predator, from the prey alone. They cycle beyond K = h(e + m)/(e − m)."""
    model = cf.Model(
        parameters={"K": 0.4, "m": 0.4, "e": 1.0, "h": 1.0},
        states={
            "x": {"rate": "x*(1 - x/K) - x*y/(h + x)", "guess": 0.4, "min": 0},
            "y": {"rate": "e*x*y/(h + x) - m*y", "guess": 0, "min": 0},
        },
    )
    (curve,) = cf.curve(model, "hopf", {"K": (0.2, 5), "m": (0.1, 0.6)})
    assert curve["K"] == pytest.approx((1 + curve["m"]) / (1 - curve["m"]), rel=1e-9)
    assert (curve["m"].min(), curve["m"].max()) == pytest.approx((0.1, 0.6))


def test_curves_that_the_first_line_does_not_cross_are_found():
    """The folds of p − (x − 1)² (x + 1)² − q lie on p = q and p = q + 1. At q = 0 the second is out of range."""
    model = cf.Model(parameters={"p": 0.3, "q": 0}, states={"x": {"rate": "p - q - (x^2 - 1)^2", "guess": 1.2}})
    curves = cf.curve(model, "fold", {"p": (-0.5, 0.6), "q": (-0.9, 0.4)})
    assert sorted(round(curve["x"].mean()) for curve in curves) == [-1, 0, 1]
    for curve in curves:
        assert curve["p"] - curve["q"] == pytest.approx((curve["x"] ** 2 - 1) ** 2, abs=1e-9)


@pytest.mark.slow
def test_each_bogdanov_takens_point_of_bazykins_model_has_its_hopf_curve():
    states = {
        "x": {"rate": "x - x * y / (1 + a * x) - 0.01 * x^2", "min": 0},
        "y": {"rate": "-y + x * y / (1 + a * x) - d * y^2", "min": 0},
    }
    model, ranges = cf.Model(parameters={"a": 0.3, "d": 0.1}, states=states), {"a": (0.01, 1.2), "d": (0.001, 0.6)}
    on_folds, on_hopfs = (
        sorted(event["a"] for event in cf.curve(model, kind, ranges).events if event.kind == "bogdanov-takens")
        for kind in ("fold", "hopf")
    )
    assert len(on_folds) == 2
    assert on_hopfs == pytest.approx(on_folds, rel=1e-7)


@pytest.mark.filterwarnings("error")
def test_a_side_is_searched_where_the_model_is_valid_on_a_part_of_it():
    states = {"x": {"rate": "r * x * (1 - x / K) - 0.1", "min": 0, "max": "K"}}
    (curve,) = cf.curve(cf.Model(parameters={"r": 0.5, "K": 1}, states=states), "fold", {"r": (0, 1), "K": (-1, 2)})
    assert curve["r"] * curve["K"] == pytest.approx(0.4)
