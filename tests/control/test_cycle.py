"""Paths to canonical cycles, free and forced."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad, solve_bvp

import contfish as cf
from contfish.control.checks import canonical as checks
from contfish.periodic.families.search import CycleFamilies

FAR = {"y": 0.27, "z": 0.6}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("cycles") / "pollution.h5"


@pytest.fixture(scope="module")
def family(file):
    return cf.cycles(cf.load("pollution"), "rho", (0.5, 0.595), at=0.57, file=file)[0]


@pytest.fixture(scope="module")
def large(family):
    return next(point for point in family if point.kind == "at" and point.defect == 0)


def pollution_value(rho, y, z):
    """H(0)/ρ, from SciPy's solution of the canonical system as written by hand. Its end is too far off to matter."""

    def rates(t, u):
        y, z, a, b = u
        return np.array([(1 + a) / 300, y - z * (1 - z), rho * a - 1 - b, rho * b + 0.2 + b * (1 - 2 * z)])

    t, rest = np.linspace(0, 35, 100), np.array([y, z, -1, -1 - rho])
    found = solve_bvp(
        rates,
        lambda a, b: np.append(a[:2], b[2:]) - rest,
        t,
        np.tile([[0.2], [0.6], [-1], [-1.6]], 100),
        tol=1e-7,
        max_nodes=9999,
    )
    assert found.success
    u = found.y[:, 0]
    k = -(1 + u[2]) / 300
    return (y - 0.2 * z - k - 150 * k**2 + u[2:] @ rates(0, u)[:2]) / rho


def confirmed(path):
    return {"simulation", "hamiltonian"} <= path.checks.keys() and all(check.passed for check in path.checks.values())


def test_a_path_has_the_value_of_an_independent_solution_and_ends_on_the_cycle(large):
    path = cf.canonical_path(large, FAR, check=True)
    assert path.value == pytest.approx(pollution_value(0.57, **FAR), rel=1e-6)
    assert confirmed(path)
    assert path.distance < 1e-4
    for name in FAR:
        on_cycle = np.interp(path.phase, large.profiles["t"], large.profiles[name])
        assert path.final[name] == pytest.approx(on_cycle, abs=3e-4)


def test_from_its_own_state_a_cycle_earns_its_own_value(large):
    path = cf.canonical_path(large, {name: large.profiles[name][0] for name in FAR})
    assert path.value == pytest.approx(large.value, rel=1e-6)


def test_cycles_that_are_no_saddles_are_refused(family):
    with pytest.raises(cf.InputError, match="defect 1"):
        cf.canonical_path(next(point for point in family if point.kind == "at"), FAR)
    with pytest.raises(cf.InputError, match="fold point"):
        cf.canonical_path(family.folds[0], FAR)


def test_the_command_takes_a_stored_cycle(large, file):
    words = ["path", "--to", f"{file}:{large.label}", "--from", "y=0.27", "--from", "z=0.6", "--json"]
    done = subprocess.run([sys.executable, "-m", "contfish", *words], capture_output=True, text=True, check=True)
    (path,) = json.loads(done.stdout)["paths"]
    assert path["value"] == pytest.approx(pollution_value(0.57, **FAR), rel=1e-6)


@pytest.mark.slow
def test_near_the_saddle_point_it_is_best_and_the_cycle_is_out_of_reach():
    best, other = cf.optimal_path(cf.load("pollution", rho=0.57), {"y": 0.205, "z": 0.72}).candidates
    assert best.target.period is None
    assert best.value == pytest.approx(pollution_value(0.57, 0.205, 0.72), rel=1e-5)
    assert confirmed(best)
    assert other.target.period == pytest.approx(39.3666, rel=1e-5)
    assert other.value is None
    assert 0 < other.share < 1


@pytest.mark.slow
def test_past_the_hopf_point_a_path_winds_out_to_the_cycle_in_any_units():
    """It is `pollution` at ρ = 0.59 as a cost, with y in millionths, z in thousands, and time in units of 365."""
    model = cf.Model(
        states={"Y": {"rate": "-365e6 * k"}, "Z": {"rate": "0.365 * (Y / 1e6 - 1e3 * Z * (1 - 1e3 * Z))"}},
        controls={"k": {}},
        objective={"discount": "0.59 * 365", "cost": "-365 * (Y / 1e6 - 200 * Z - k - 150 * k^2)"},
    )
    best = cf.optimal_path(model, {"Y": 0.2e6, "Z": 0.72e-3})
    assert best.t[-1] > 15 * best.target.period
    assert best.value == pytest.approx(-pollution_value(0.59, 0.2, 0.72), rel=1e-6)
    assert confirmed(best)


def test_a_failed_search_for_cycles_keeps_the_other_paths(monkeypatch):
    def fail(*arguments, **settings):
        raise cf.ComputationError("no cycles leave the Hopf point.")

    monkeypatch.setattr(CycleFamilies, "add_born_at", fail)
    monkeypatch.setattr(checks, "is_concave", lambda *path: False)  # a global optimum would leave no doubt
    with pytest.warns(cf.ResultWarning, match="search for them failed"):
        best = cf.optimal_path(cf.load("pollution"), FAR)
    assert best.value == pytest.approx(pollution_value(0.5, **FAR), rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*misses the tolerance")
def test_on_an_interval_the_rival_follows_a_cycle_that_is_not_sought():
    model = cf.Model(
        extends=cf.load("pollution", rho=0.59),
        domain={"shape": "interval", "x": [0, 1]},
        states={"y": {"diffusion": 0.5}, "z": {"diffusion": 1}},
    )
    with pytest.warns(cf.ResultWarning, match="not sought on a domain"):
        best = cf.optimal_path(model, FAR)
    assert (best.target, best.optimality) == (None, "local")
    assert best.value == pytest.approx(pollution_value(0.59, **FAR), rel=best.error)


@pytest.mark.parametrize("interval", [False, True])
@pytest.mark.slow
def test_a_forced_regulator_has_its_closed_form(interval):
    """The cost from v is P v²/2 + q(t) v + r(t), with P² + ρP = 1, q' = (ρ + P) q − P f and r' = ρr + q²/2 − qf."""
    rho, p = 0.05, (np.sqrt(0.05**2 + 4) - 0.05) / 2

    def q(t):
        return (p * np.exp(1j * np.pi * t) / (rho + p - 1j * np.pi)).imag

    r = quad(lambda t: np.exp(-rho * t) * q(t) * (np.sin(np.pi * t) - q(t) / 2), 0, 2)[0] / -np.expm1(-2 * rho)
    model = cf.Model(
        period=2,
        domain={"shape": "interval", "x": [0, 1], "elements": 1, "degree": 2} if interval else None,
        states={"v": {"rate": "k + sin(pi * t)"} | ({"diffusion": 1} if interval else {})},
        controls={"k": {}},
        objective={"discount": rho, "cost": "(v^2 + k^2) / 2"},
    )
    assert cf.optimal_path(model, {"v": 1}).value == pytest.approx(p / 2 + q(0) + r, rel=1e-5)


def fishery(profit, discount=0.05):
    return cf.Model(
        period=4,
        states={"x": {"rate": "0.8 * x * (1 - x / 1e6) - h", "min": 0, "guess": 5e5}},
        controls={"h": {"min": 0, "max": 1e6}},
        objective={"discount": discount, "profit": profit},
    )


def test_a_fishery_with_a_jump_in_price_is_confirmed_by_simulation():
    best = cf.optimal_path(fishery("where(mod(t, 4) < 1.7, 2, 0.1) * h - 2e-6 * h^2"), {"x": 9e5})
    assert best.checks["simulation"].passed
    assert best["h"].min() == 0


def test_seasons_without_discounting_are_refused_by_name():
    with pytest.raises(cf.InputError, match="without discounting"):
        cf.optimal_path(fishery("(2 + sin(pi * t / 2)) * h - h^2", 0), {"x": 9e5})
