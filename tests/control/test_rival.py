"""Best policies that no search among targets finds, against closed forms and the HJB equation as an ODE."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import contfish as cf
from contfish.control.best import comparison, search, verdict
from contfish.records.checks import checks

STOCK = {"min": 0}


def scalar(rate, discount, control=STOCK, state=STOCK, **objective):
    return cf.Model(
        states={"x": {"rate": rate, **state}}, controls={"h": control}, objective={"discount": discount, **objective}
    )


def pest(unit=1.0):
    return scalar(f"0.3 * x * (1 - x / {10 * unit}) - h", 0.05, cost=f"5 * x / ({2 * unit} + x) + 4 * (h / {unit})^2")


def eradication_cost(x):
    """ρV = damage + V'·growth − V'²/16, from the empty stock."""

    def slope(x, value):
        growth = 0.3 * x * (1 - x / 10)
        return 8 * growth + 4 * np.sqrt(4 * growth**2 + 5 * x / (2 + x) - 0.05 * value)

    return solve_ivp(slope, (0, x), [0.0], rtol=1e-11, atol=1e-14).y[0, -1]


@pytest.mark.parametrize("unit", [1, pytest.param(1e9, marks=pytest.mark.slow)])
def test_eradication_beats_a_saddle_point_that_passes_its_own_checks(unit):
    path = cf.optimal_path(pest(unit), {"x": 3 * unit})
    assert path.value == pytest.approx(eradication_cost(3), rel=1e-6)
    assert (path.target, path.reason, path.optimality) == (None, "it uses up x in a finite time", "local")
    assert path.checks["rival"].passed
    beaten = path.candidates[1]
    assert (beaten.optimality, beaten.checks["rival"].passed) == ("local", False)
    assert beaten.checks["rival"].figure == pytest.approx(beaten.value / path.value - 1, rel=1e-3)


def test_a_policy_that_cannot_be_refined_is_the_answer_with_its_own_error(monkeypatch, tmp_path):
    monkeypatch.setattr(verdict, "endless", lambda task, fate: None)
    model = scalar("0.1 * x - h", 0.05, profit="-1 / h")  # h = 0.075 x, and the value is −1/(0.075² x)
    path = cf.optimal_path(model, {"x": 40}, file=tmp_path / "growth.h5")
    assert (path.optimality, path.reason) == ("none", "it has no target: x grows without end")
    assert path.value == pytest.approx(-1 / (0.075**2 * 40), rel=path.error)
    assert path.error < 1e-5
    early = path.t < 50
    assert path["h"][early] == pytest.approx(0.075 * path["x"][early], rel=1e-3)
    with cf.open(tmp_path / "growth.h5") as stored:
        assert (stored[path.label].optimality, stored[path.label].value) == ("none", path.value)
        assert cf.simulate(model, {"x": 40}, policy=stored[path.label], time=50)["x"][-1] == pytest.approx(
            40 * np.exp(0.025 * 50), rel=1e-2
        )


def test_one_of_two_stocks_is_used_up_while_the_other_settles():
    """The two do not interact, so the value is the sum of theirs. The mine's follows Hotelling's rule."""
    both = cf.Model(
        states={"R": {"rate": "-q", "min": 0}, "y": {"rate": "u"}},
        controls={"q": {"min": 0, "max": 5}, "u": {}},
        objective={"discount": 0.1, "profit": "3 * q - y^2 - u^2"},
    )
    path = cf.optimal_path(both, {"R": 40, "y": 2})
    assert path.value == pytest.approx(150 * (1 - np.exp(-0.8)) - 4 * (np.sqrt(1.0025) - 0.05), rel=1e-5)
    assert path.switches["q"] == [(pytest.approx(8, rel=1e-3), "min")]


def test_a_fixed_cost_is_paid_in_pulses():
    """The best pulse takes 0.4 at a time, for a net price of 0.2, and the stock rests where it grows at ρ."""
    model = scalar("x * (1 - x) - h", 0.05, {"min": 0, "max": 2}, profit="h - h^2 - where(h > 0, 0.16, 0)")
    with pytest.warns(cf.ResultWarning, match="jump in 'h', so the best policy pulses") as warned:
        path = cf.optimal_path(model, {"x": 0.475})
    assert len(warned) == 1
    assert path.value == pytest.approx(0.2 * 0.475 * 0.525 / 0.05, rel=1e-6)
    assert [each.optimality for each in path.candidates if each.reached] == ["none", "none"]
    assert not path.candidates[1].checks["maximum"].passed


def test_two_peaks_of_the_hamiltonian_need_not_mean_pulses():
    """Zermelo's boat, whose heading enters by its sine and cosine."""
    model = cf.Model(
        states={"x": {"rate": "cos(a) + y", "initial": 0}, "y": {"rate": "sin(a)", "initial": 0, "final": 0}},
        controls={"a": {"min": -3.2, "max": 3.2}},
        objective={"discount": 0, "horizon": 2, "profit": 0, "salvage": "x"},
    )
    path = cf.optimal_path(model)
    assert path.value == pytest.approx(np.sqrt(2) + np.arcsinh(1), rel=1e-8)
    assert (path.optimality, path.checks["maximum"].passed) == ("local", True)


@pytest.mark.slow
def test_a_stock_is_built_up_to_rest_on_the_threshold_of_a_bonus():
    def slope(x, value):
        growth, rent = x * (1 - x), 0.05 * value[0]
        return [rent / growth if rent >= growth else 1 - 2 * growth + 2 * np.sqrt(growth**2 - growth + rent)]

    value = solve_ivp(slope, (0.7, 0.4), [(0.21 - 0.21**2 + 0.05) / 0.05], rtol=1e-11, atol=1e-13).y[0, -1]
    with pytest.warns(cf.ResultWarning, match="error of 1.0e-04 misses the tolerance"):
        path = cf.optimal_path(scalar("x * (1 - x) - h", 0.05, profit="h - h^2 + where(x > 0.7, 0.05, 0)"), {"x": 0.4})
    assert path.value == pytest.approx(value, rel=path.error)
    assert path.candidates[1].target["x"] == pytest.approx(0.475)


@pytest.mark.parametrize("horizon", [{}, {"horizon": 30}])
def test_a_bound_in_the_way_is_named_with_the_time_of_its_crossing(horizon):
    """On the stable manifold of x = 0.3, followed backward in time, 0.45 comes 2.634 after 0.9."""
    model = scalar("0.5 * x * (1 - x) - h", 0.2, state={"min": 0.45}, profit="h - h^2", **horizon)
    path = cf.optimal_path(model, {"x": 0.9})
    assert (path.reached, path.value) == (False, None)
    assert "the min of x, 0.45, is in the way" in path.reason
    assert "crosses its min at about t = 2.63" in path.reason


@pytest.mark.slow
def test_skiba_compares_eradication_with_a_target():
    model = pest()
    (point,) = cf.skiba(model, {"x": 4}, {"x": 9}).points
    (saddle,) = [state for state in cf.steady_states(model) if state.defect == 0 and state["x"] > 5]
    x = brentq(
        lambda x: eradication_cost(x) - cf.canonical_path(saddle, {"x": x}).value, 4, point["x"] + 0.1, xtol=1e-7
    )
    assert (point.kind, point["x"]) == ("skiba", pytest.approx(x, rel=1e-5))
    assert point.targets[0] is None
    assert point.targets[1]["x"] == pytest.approx(saddle["x"])


def test_a_search_that_its_budget_cuts_short_says_so(monkeypatch):
    monkeypatch.setattr(search, "WORK", 0)
    with pytest.warns(cf.ResultWarning, match="limit of work before it had examined all paths to s1/pt"):
        path = cf.optimal_path(cf.load("shallow_lake"), {"P": 0.9})
    assert path.value == pytest.approx(-77.03992, rel=1e-5)


def heat(domain, initial, **objective):
    """Each cosine mode with the eigenvalue −μ costs k a² ∫cos², with k = √((μ + ρ/2)² + 1) − μ − ρ/2."""
    return cf.Model(
        domain=domain,
        states={"v": {"rate": "u", "diffusion": 1, "initial": initial}},
        controls={"u": {}},
        objective={"discount": 0.1, "cost": "v^2 + u^2", **objective},
    )


def test_the_profiles_of_a_smooth_start_are_as_accurate_as_is_stated():
    path = cf.optimal_path(heat({"x": [0, 1]}, "1 + 0.5 * cos(3 * pi * x)"))
    flat, wave = (np.exp((0.05 - np.hypot(mu + 0.05, 1)) * path.t)[:, None] for mu in (0, 9 * np.pi**2))
    missed = np.abs(path.profiles["v"] - flat - 0.5 * wave * np.cos(3 * np.pi * path.profiles["x"])).max() / 1.5
    assert missed <= path.sample_error <= path.error <= 1e-5


@pytest.mark.filterwarnings("ignore:.*misses the tolerance")
@pytest.mark.parametrize(
    "domain",
    [{"x": [0, 2]}, pytest.param({"shape": "rectangle", "x": [0, 2], "y": [0, 1]}, marks=pytest.mark.slow)],
    ids=["interval", "region"],
)
def test_on_a_domain_the_rival_alone_finds_the_value(monkeypatch, domain):
    monkeypatch.setattr(comparison, "searched", lambda task, rival, say: [])
    path = cf.optimal_path(heat(domain, "1 + cos(pi * x / 2)", horizon=12))
    flat, wave = (np.hypot(mu + 0.05, 1) - mu - 0.05 for mu in (0, np.pi**2 / 4))
    assert path.optimality == "none"
    assert path.value == pytest.approx(2 * flat + wave, rel=path.error)
    assert path.error < 2e-3


def test_a_path_that_the_rival_beats_is_not_called_global():
    record = cf.optimal_path(scalar("-h", 0.1, {}, {}, cost="x^2 + h^2"), {"x": 1})._record
    assert (cf.Path(record).optimality, checks(record)["rival"].passed) == ("global", True)
    assert cf.Path(replace(record, measures={**record.measures, "check.rival": 1e-3})).optimality == "local"


def test_a_state_comes_to_rest_on_a_kink_at_0():
    """It falls at the rate √x, for a cost of 2√x for each unit."""
    model = scalar("h", 0, {}, {"initial": 2}, horizon=4, cost="abs(x) + h^2")
    assert cf.optimal_path(model).value == pytest.approx(4 * 2**1.5 / 3, rel=1e-5)


@pytest.mark.slow
def test_a_stock_that_is_gone_from_the_start_is_worth_nothing():
    path = cf.optimal_path(scalar("x * (1 - x) - h * x", 0.05, profit="h * x - h^2"), {"x": 0})
    assert path.value == pytest.approx(0, abs=1e-12)


def test_a_saver_may_borrow_but_not_for_ever():
    """With a logarithm, the share ρ of all wealth is consumed, and that grows at r − ρ."""
    path = cf.optimal_path(scalar("0.07 * x + 1 - h", 0.05, state={}, profit="log(h)"), {"x": 2})
    assert path.value == pytest.approx((np.log(0.05 * (2 + 1 / 0.07)) + 0.4) / 0.05, rel=1e-5)


def test_a_policy_that_only_its_mesh_allows_beats_no_path():
    """In one long step the collocation can take the pest from its capacity to none, at almost no cost."""
    pest = cf.Model(
        states={"x": {"rate": "0.3*x*(1 - x/10) - h", "min": 0}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.05, "cost": "5*x/(2 + x) + 4*h^2"},
    )
    assert cf.optimal_path(pest, {"x": 9}).value == pytest.approx(83.0613123, rel=1e-6)  # by the stable manifold


@pytest.mark.parametrize("unit", [1, pytest.param(1e4, marks=pytest.mark.slow)])
def test_no_scale_comes_from_simple_policies_that_run_away(unit):
    """Each costs over 1e27, and the kink at h = 0 has no size of its own. The value is that of the HJB equation."""
    model = scalar("0.1 * x + h", 0.05, {"min": -2 * unit, "max": 2 * unit}, {}, cost=f"x^2 + {3 * unit} * abs(h)")
    path = cf.optimal_path(model, {"x": 3 * unit}, tolerance=1e-3)
    assert path.value == pytest.approx(14.33729 * unit**2, rel=path.error)
    assert path.error < 1e-3


def test_the_rival_of_an_unstable_system_comes_close_to_its_path():
    path = cf.optimal_path(scalar("0.2 * x + h", 0.05, {}, {}, cost="x^2 + h^2"), {"x": 1})
    assert path.value == pytest.approx(0.175 + np.hypot(0.175, 1), rel=1e-5)
    assert -2e-3 < path.checks["rival"].figure <= 0


def test_a_rival_without_a_policy_says_why(monkeypatch):
    def ill_posed(*arguments):
        raise RuntimeError

    monkeypatch.setattr("contfish.control.direct.search.optimized", ill_posed)
    with pytest.warns(cf.ResultWarning, match="no policy to compare it with: its program is ill-posed"):
        cf.optimal_path(cf.load("shallow_lake"), {"P": 0.9})


def test_a_policy_on_a_domain_that_cannot_be_simulated_is_named_with_the_cause(monkeypatch):
    def blows_up(*arguments):
        raise cf.ComputationError("'v' blows up.")

    monkeypatch.setattr(search.BestPathSearch, "beaten", lambda self: [False])
    monkeypatch.setattr(search.BestPathSearch, "paths", lambda self, targets: [])
    monkeypatch.setattr(verdict, "endless", lambda task, fate: None)
    monkeypatch.setattr("contfish.control.rival.simulated.converged", blows_up)
    with pytest.warns(cf.ResultWarning, match="value 0.95. on a coarse mesh.*by simulation: 'v' blows up"):
        assert not cf.optimal_path(heat({"x": [0, 1]}, "1")).reached
